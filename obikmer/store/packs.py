"""Packs: many separately checksummed pieces in one Zarr array.

The words of a pack are its pieces, then a directory: (start, length, XXH3-64) of each piece, and last
the XXH3-64 of the array's `zarr.json`. The manifest holds the checksum of the directory.
"""

from __future__ import annotations

import copy
import itertools
import json
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from obikmer.errors import DamagedIndexError, StoreError
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path, word_bytes
from obikmer.store.cache import Cache, MappedPack
from obikmer.store.fetching import FetchedPack, stretches
from obikmer.store.manifest import PackRef, SetRef
from obikmer.store.mapping import PADDING, FileMap, is_safe_to_map
from obikmer.store.prefetch import prefetch
from obikmer.store.store import Store, digest
from obikmer.store.stored import Directory, Numbers, StoredPack, Words, padded

__all__ = ["PADDING", "PackReader", "PackRef", "PackWriter", "is_mapped", "prefetch_packs"]

_MAX_DOCUMENT_BYTES = 16 << 20


class PackWriter:
    """Streams pieces into a new pack. An exception before `close` leaves nothing under `path`."""

    def __init__(self, store: Store, path: str) -> None:
        self._store, self._path = store, path
        self._directory: list[int] = []
        self._length = 0
        self._ref: PackRef | None = None
        self._open = ExitStack()
        self._file = self._open.enter_context(store.writing(chunk_path(path)))

    def __enter__(self) -> PackWriter:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
            return
        # The caller's own error goes on as it is, even where the store would explain it as a failed write.
        with suppress(StoreError):
            self._open.__exit__(kind, error, trace)
        # A finished pack is never deleted here: Dask may have run this task twice, and it may be live.
        self._store.prune(self._path)

    def add(self, words: np.ndarray) -> int:
        """Append a piece and return its number. The array may be reused at once."""
        self.add_all(words, [0, words.nbytes // WORD])
        return len(self._directory) // 3 - 1

    def add_json(self, value: Any) -> None:
        """Append a piece of JSON, padded with spaces to whole words."""
        text = json.dumps(value, separators=(",", ":")).encode()
        self.add(np.frombuffer(text + b" " * (-len(text) % WORD), np.uint64))

    def add_all(self, words: np.ndarray, bounds: Sequence[int]) -> None:
        """Append the pieces that lie between `bounds`, from 0, in one write."""
        data = word_bytes(words)[: bounds[-1] * WORD]
        with self._store.explained("write", chunk_path(self._path)):
            self._file.write(data)
        for start, end in itertools.pairwise(bounds):
            checksum = xxh3_64_intdigest(data[start * WORD : end * WORD])
            self._directory += (self._length + start, end - start, checksum)
        self._length += bounds[-1]

    def close(self) -> PackRef:
        """Finish the pack, if that is not done yet, and return its entry for the manifest."""
        if self._ref is None:
            length = self._length + len(self._directory) + 1
            with self._open:
                document = array_document(length)
                directory = np.array([*self._directory, xxh3_64_intdigest(document)], "<u8").tobytes()
                self._file.write(directory)
            # The commit flushes these small documents, many at once.
            self._store.write(document_path(self._path), document, durable=False)
            self._ref = PackRef(self._path, length * WORD, len(self._directory) // 3, digest(directory))
        return self._ref


class PackReader:
    """Gives out the pieces of a pack, each checked before its first use. Thread-safe; opens lazily."""

    def __init__(self, store: Store, ref: PackRef, cache: Cache, *, member_of: SetRef | None = None) -> None:
        self.store, self.ref, self._cache = store, PackRef(*ref), cache
        self._stored = StoredPack(store, self.ref, cache, member_of)
        self._file = store.file(self._stored.chunk)
        self._fetched = None if is_mapped(store) else FetchedPack(self._stored)
        self._first = 0
        self._checked = self._fetched.checked if self._fetched else np.zeros(self.ref.pieces, bool)

    def part(self, first: int, length: int) -> PackReader:
        """Return a reader of some neighbouring pieces, numbered from 0, that shares all with this one."""
        part = copy.copy(self)
        part.ref, part._first = self.ref._replace(pieces=length), first
        if self._fetched is not None and length < self.ref.pieces:
            self._fetched.is_frugal = self._cache.limits.is_one_of_many
        return part

    def sizes(self) -> Numbers:
        """Return the words in each piece, as a read-only `int64` array."""
        return self._directory.sizes[self._first :][: self.ref.pieces]

    def piece(self, number: int) -> Words:
        """Return a private copy of a piece, with `PADDING` readable words after its end."""
        if not 0 <= number < self.ref.pieces:
            raise IndexError(f"{self.ref.path} has no piece {number}")
        size = int(self.sizes()[number])
        if self._fetched is None:
            return self._read(np.array([self._first + number]))[:size]
        words, starts = self.view(np.array([number]))
        return words[starts[0] :][: size + PADDING].copy()[:size]

    def view(self, ids: Numbers) -> tuple[Words, Numbers]:
        """Return read-only `words` and `int64` `starts`: piece `ids[j]` begins at `words[starts[j]]`."""
        ids = ids + self._first if self._first else ids
        if self._fetched is not None:
            return self._fetched.view(ids)
        starts = self._directory.bounds[ids]
        pack = self._cache.mapped((self._file, self.ref.checksum), self._map)
        if not (pack.resident[ids].all() and self._checked[ids].all()):
            self._touch(pack, np.unique(ids))
        return pack.words, starts

    def verify(self) -> list[str]:
        """Check the bytes that this reader has not, and return a message for each damaged object."""
        problems, directory = [], None
        try:
            directory = self._fetched.open(self.ref.pieces) if self._fetched else self._directory
            left = self._first + np.flatnonzero(~self._checked[self._first :][: self.ref.pieces])
            apart = np.cumsum(np.diff(left, prepend=0) > 1)
            for a, b in stretches(apart + directory.bounds[left] * WORD // self._cache.request_bytes):
                self._read(left[a:b])
            if self._stored.is_too_long:
                raise self._stored.damaged(f"it is longer than the {self.ref.size:,} bytes that were written")
        except DamagedIndexError as error:
            problems.append(str(error))
        if self._first:  # The document is checked with the first part.
            return problems
        try:
            with self._stored.reading():
                document = self.store.read(document_path(self.ref.path), _MAX_DOCUMENT_BYTES)
            if directory is not None and xxh3_64_intdigest(document) != directory.document_checksum:
                where = self.store.describe(document_path(self.ref.path))
                problems.append(f"{where}: the object is damaged: it does not match its checksum.")
        except DamagedIndexError as error:
            problems.append(str(error))
        return problems

    @property
    def _directory(self) -> Directory:
        return self._stored.directory if self._fetched is None else self._fetched.open()

    def _read(self, numbers: Numbers) -> Words:
        """Read and check neighbouring pieces, past the cache."""
        bounds = self._directory.bounds
        first = int(bounds[numbers[0]])
        words = padded(int(bounds[numbers[-1] + 1]) - first)
        self._stored.read(first, words[:-PADDING])
        self._stored.check(numbers, self._directory.intact(numbers, words, bounds[numbers] - first))
        return words

    def _map(self) -> MappedPack:
        with self._stored.reading(), self.store.explained("read", self._stored.chunk):
            return MappedPack(FileMap(self._file, self.ref.size), self._checked.size)

    def _touch(self, pack: MappedPack, ids: Numbers) -> None:
        """Check the mapped pieces that have not been used yet, and count their pages as resident."""
        # Reading a map past the end of its file kills the process. A deleted file stays readable.
        with suppress(OSError):
            if os.stat(self._file).st_size < self.ref.size:
                raise self._stored.truncated()
        directory, new = self._directory, ids[~self._checked[ids]]
        self._cache.charge(pack, ids, directory.sizes[ids] * WORD)
        self._stored.check(new, directory.intact(new, pack.words, directory.bounds[new]))
        self._checked[new] = pack.resident[ids] = True


def is_mapped(store: Store) -> bool:
    """Say whether the packs of a store are mapped into memory, rather than fetched by range."""
    return store.is_local and is_safe_to_map(store.location)


def prefetch_packs(wanted: Iterable[tuple[PackReader, Numbers | None]]) -> None:
    """Fetch together the given pieces of packs that share a cache, or for None just a pack's directory."""
    none = np.empty(0, np.int64)
    prefetch(
        [(pack._fetched, none if ids is None else ids + pack._first) for pack, ids in wanted if pack._fetched]
    )
