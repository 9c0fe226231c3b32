"""The version of the package. That of the storage format is in `store.manifest`."""

__version__ = "0.2.0"
