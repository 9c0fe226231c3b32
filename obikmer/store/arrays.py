"""The Zarr v3 documents of an index: groups, and one-dimensional `uint64` arrays of a single raw chunk.

They are written directly: the `zarr` package is slow to import and spends many requests on each array.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from obikmer.store.store import Store, concurrently

if TYPE_CHECKING:
    import numpy as np

DOCUMENT = "zarr.json"
GROUP_DOCUMENT = b'{"zarr_format":3,"node_type":"group"}\n'
WORD = 8


def chunk_path(path: str) -> str:
    """Return the object that holds an array's words, little-endian and uncompressed."""
    return f"{path}/c.0"


def document_path(path: str) -> str:
    """Return the object that describes an array or a group."""
    return f"{path}/{DOCUMENT}"


def array_document(length: int) -> bytes:
    """Return the description of an array of `length` words."""
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [length],
        "data_type": "uint64",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(length, 1)]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "attributes": {},
    }
    return json.dumps(document, separators=(",", ":")).encode() + b"\n"


def word_bytes(words: np.ndarray) -> memoryview:
    """Return the bytes of an array that fills whole words, without a copy if it is contiguous."""
    if words.nbytes % WORD:
        raise ValueError(f"{words.nbytes} bytes are not a whole number of words")
    return words.ravel().view("u1").data


def groups_above(arrays: Iterable[str]) -> set[str]:
    """Return the groups that lead to these arrays, the root excepted."""
    groups: set[str] = set()
    for path in arrays:
        while (path := path.rpartition("/")[0]) and path not in groups:
            groups.add(path)
    return groups


def objects_of(arrays: Collection[str]) -> set[str]:
    """Return the objects of these arrays and of the groups that lead to them, the root excepted."""
    return {*map(document_path, [*arrays, *groups_above(arrays)]), *map(chunk_path, arrays)}


def write_groups(store: Store, groups: Iterable[str]) -> None:
    """Describe these groups, so that Zarr readers can walk through them. Nothing is flushed."""
    concurrently(lambda path: store.write(document_path(path), GROUP_DOCUMENT, durable=False), list(groups))
