"""Readers of every format version. They follow the format pages of docs/reference, and use only Zarr."""

from .dense import DenseReader
from .mphf import MphfReader
from .stored import Stored


def read(folder):
    """The reader of an index in a folder. It asserts every rule of the pages that it meets."""
    stored = Stored(folder)
    return {"dense": DenseReader, "mphf": MphfReader}[stored.layout](stored)
