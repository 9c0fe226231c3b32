"""Counting super-k-mers and k-mers, exactly or from a sample."""
