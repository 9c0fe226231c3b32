"""Intermediate arrays that many tasks each take a part of, in one request.

A parcel is some integer arrays, and checks itself: its words are its checksum, the number of arrays, the
item size and length of each, and then their bytes, each array filled up to a word. Unlike a pack, a bundle of
parcels has no directory to fetch, since the writer hands on their places.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64, xxh3_64_intdigest

from obikmer.errors import StoreError
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path
from obikmer.store.store import Store

Parcel = Sequence[NDArray[Any]]


class Address(NamedTuple):
    """A parcel's words in its bundle."""

    path: str
    start: int
    stop: int


class Bundle(NamedTuple):
    """Parcel i is the words from `bounds[i]` to `bounds[i + 1]` of the array at `path`."""

    path: str
    bounds: NDArray[np.int64]

    def address(self, number: int) -> Address:
        return Address(self.path, int(self.bounds[number]), int(self.bounds[number + 1]))


def write_bundle(store: Store, path: str, parcels: Iterable[Parcel]) -> Bundle:
    """Store parcels as they come. One of no arrays takes no room."""
    bounds = [0]
    with store.writing(chunk_path(path), durable=False) as file:
        for arrays in parcels:
            size = 0
            for part in _parts(arrays) if arrays else ():
                size += file.write(part)
            bounds.append(bounds[-1] + size // WORD)
    store.write(document_path(path), array_document(bounds[-1], None), durable=False)
    return Bundle(path, np.array(bounds, np.int64))


def read_parcel(store: Store, address: Address) -> Parcel:
    """Return the arrays of a parcel, flat and unsigned."""
    if address.start == address.stop:
        return []
    words = np.empty(address.stop - address.start, np.uint64)
    store.read_ranges([(chunk_path(address.path), address.start * WORD, words)])
    if xxh3_64_intdigest(words[1:].data) != int(words[0]):
        raise StoreError(f"{store.describe(address.path)}: an intermediate file is damaged. Try again.")
    at, arrays = 2 + 2 * int(words[1]), []
    for item_size, length in words[2:at].reshape(-1, 2).tolist():
        arrays.append(words[at:].view(f"u{item_size}")[:length])
        at += -(-item_size * length // WORD)
    return arrays


def _parts(arrays: Parcel) -> list[bytes | memoryview]:
    shapes = [number for array in arrays for number in (array.itemsize, array.size)]
    parts: list[bytes | memoryview] = [np.array([len(arrays), *shapes], np.uint64).tobytes()]
    for array in arrays:
        parts += [array.ravel().view(np.uint8).data, bytes(-array.nbytes % WORD)]
    checksum = xxh3_64()
    for part in parts:
        checksum.update(part)
    return [checksum.intdigest().to_bytes(WORD, "little"), *parts]
