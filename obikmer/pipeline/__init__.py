"""The Dask graphs that make and compare indexes, and the cluster they run on."""
