"""The `dense` layout: super-k-mers stored under their minimizer, with their values along them."""
