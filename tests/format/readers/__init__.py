"""Readers of every format version. They follow docs/format*.md and docs/storage.md, and use only Zarr."""

from .dense import DenseReader
from .mphf import MphfReader
from .stored import Stored


def read(folder):
    """The reader of an index in a folder. It asserts every rule of the pages that it meets."""
    stored = Stored(folder)
    return {"dense": DenseReader, "mphf": MphfReader}[stored.layout](stored)
