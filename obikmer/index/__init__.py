"""What an index is, and how it answers queries. Needs no Dask."""
