"""Taking all that an index holds out of it: as text, as a Zarr group or as Dask arrays."""
