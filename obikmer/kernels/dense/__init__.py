"""The k-mers of the `dense` layout: super-k-mers, stored under their minimizer."""
