"""Zarr arrays, the manifest and its atomic commit. Knows nothing of k-mers."""
