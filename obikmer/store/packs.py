"""Packs: many separately checksummed pieces in one Zarr array.

The words of a pack are its pieces, then a directory: (start, length, XXH3-64) of each piece, and last
the XXH3-64 of the array's `zarr.json`. The manifest holds the checksum of the directory.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import TracebackType
from typing import Any

import numpy as np
from xxhash import xxh3_64_intdigest

from obikmer.errors import DamagedIndexError, StoreError
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path, word_bytes
from obikmer.store.cache import Cache, MappedPack
from obikmer.store.manifest import PackRef, SetRef, check_still_live
from obikmer.store.mapping import PADDING, FileMap
from obikmer.store.store import MissingObjectError, Store, concurrently, digest

__all__ = ["PADDING", "PackReader", "PackRef", "PackWriter"]

_REQUEST_BYTES = 4 << 20
_REQUESTS_AT_ONCE = 16
_MAX_DOCUMENT_BYTES = 16 << 20


class PackWriter:
    """Streams pieces into a new pack. An exception before `close` leaves nothing under `path`."""

    def __init__(self, store: Store, path: str, *, attributes: Mapping[str, Any] | None = None) -> None:
        self._store, self._path, self._attributes = store, path, attributes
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
                document = array_document(length, self._attributes)
                directory = np.array([*self._directory, xxh3_64_intdigest(document)], "<u8").tobytes()
                self._file.write(directory)
            # The commit flushes these small documents, many at once.
            self._store.write(document_path(self._path), document, durable=False)
            self._ref = PackRef(self._path, length * WORD, len(self._directory) // 3, digest(directory))
        return self._ref


class PackReader:
    """Gives out the pieces of a pack, each checked before its first use. Thread-safe; opens lazily."""

    def __init__(self, store: Store, ref: PackRef, cache: Cache, *, member_of: SetRef | None = None) -> None:
        self._member_of = member_of
        self.store, self.ref, self._cache = store, PackRef(*ref), cache
        self._chunk = chunk_path(self.ref.path)
        self._key = (store.location, self.ref.path, self.ref.checksum)
        self._loaded: _Directory | None = None
        self._next_in_scan = -1

    def sizes(self) -> np.ndarray:
        """Return the words in each piece, as a read-only `int64` array."""
        return self._directory.sizes

    def piece(self, number: int) -> np.ndarray:
        """Return a private copy of a piece, with `PADDING` readable words after its end."""
        if not 0 <= number < self.ref.pieces:
            raise IndexError(f"{self.ref.path} has no piece {number}")
        if self.store.is_local:
            return self._read_pieces(range(number, number + 1))[0]
        words = self._cache.get((self._key, number))
        if words is None:
            ahead = min(_REQUEST_BYTES, self._cache.max_bytes // 16) if number == self._next_in_scan else 0
            words = self._fetch(next(self._requests(range(number, self.ref.pieces), ahead)))[0]
        self._next_in_scan = number + 1
        return np.concatenate([words, np.zeros(PADDING, np.uint64)])[: words.size]

    def view(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return read-only `words` and `int64` `starts`: piece `ids[j]` begins at `words[starts[j]]`."""
        if not self.store.is_local:
            return self._gather(ids)
        starts = self._directory.starts[ids]
        pack = self._cache.mapped(self._key, self._map)
        if not pack.resident[ids].all():
            self._touch(pack, np.unique(ids))
        return pack.words, starts

    def verify(self) -> list[str]:
        """Read every byte of the pack afresh, and return a message for each of its damaged objects."""
        problems = []
        self._loaded = None
        try:
            for numbers in self._requests(range(self.ref.pieces), _REQUEST_BYTES):
                self._read_pieces(numbers)
            with self._reading():
                if self.store.read_into(self._chunk, self.ref.size - 1, memoryview(bytearray(2))) > 1:
                    raise self._damaged(f"it is longer than the {self.ref.size:,} bytes that were written")
        except DamagedIndexError as error:
            problems.append(str(error))
        try:
            with self._reading():
                document = self.store.read(document_path(self.ref.path), _MAX_DOCUMENT_BYTES)
            if self._loaded is not None and xxh3_64_intdigest(document) != self._loaded.document_checksum:
                where = self.store.describe(document_path(self.ref.path))
                problems.append(f"{where}: the object is damaged: it does not match its checksum.")
        except DamagedIndexError as error:
            problems.append(str(error))
        return problems

    @property
    def _directory(self) -> _Directory:
        if (directory := self._loaded) is None:
            words = np.empty(3 * self.ref.pieces + 1, np.uint64)
            self._read(self.ref.size - words.nbytes, words)
            if digest(words.data) != self.ref.checksum:
                raise self._damaged("its directory does not match its checksum")
            directory = self._loaded = _Directory(words)
        return directory

    def _damaged(self, cause: str) -> DamagedIndexError:
        return DamagedIndexError(f"{self.store.describe(self._chunk)}: the object is damaged: {cause}.")

    def _check(self, number: int, words: np.ndarray) -> None:
        if xxh3_64_intdigest(words.data) != int(self._directory.checksums[number]):
            raise self._damaged(f"piece {number} does not match its checksum")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._cache.descriptors:
            try:
                yield
            except MissingObjectError:
                check_still_live(self.store, self.ref.path, self._member_of)
                raise

    def _read(self, offset: int, out: np.ndarray) -> None:
        with self._reading():
            self.store.read_ranges([(self._chunk, offset, out)])

    def _requests(self, numbers: Sequence[int], max_bytes: int) -> Iterator[range]:
        """Cut ascending piece numbers into runs of neighbours, each worth one request."""
        sizes = self._directory.sizes
        run, total = range(0), 0
        for number in numbers:
            size = int(sizes[number]) * WORD
            if run and (number != run.stop or total + size > max_bytes):
                yield run
                run, total = range(0), 0
            run, total = range(run.start if run else number, number + 1), total + size
        if run:
            yield run

    def _read_pieces(self, numbers: range) -> list[np.ndarray]:
        """Read and check neighbouring pieces, as slices of one padded buffer."""
        starts, sizes = self._directory.starts, self._directory.sizes
        first = int(starts[numbers[0]])
        buffer = np.empty(int(starts[numbers[-1]] + sizes[numbers[-1]]) - first + PADDING, np.uint64)
        buffer[-PADDING:] = 0
        self._read(first * WORD, buffer[:-PADDING])
        pieces = [buffer[starts[number] - first :][: sizes[number]] for number in numbers]
        for number, words in zip(numbers, pieces, strict=True):
            self._check(number, words)
        return pieces

    def _fetch(self, numbers: range) -> list[np.ndarray]:
        pieces = self._read_pieces(numbers)
        for number, words in zip(numbers, pieces, strict=True):
            # A slice would keep its neighbours alive after the cache had let them go.
            self._cache.put((self._key, number), words.copy() if len(pieces) > 1 else words)
        return pieces

    def _gather(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wanted, places = np.unique(ids, return_inverse=True)
        sizes = self._directory.sizes[wanted]
        starts = np.cumsum(sizes) - sizes
        start_of = dict(zip(wanted.tolist(), starts.tolist(), strict=True))
        words = np.zeros(int(sizes.sum()) + PADDING, np.uint64)
        missing = []
        for number, start in start_of.items():
            if (cached := self._cache.get((self._key, number))) is None:
                missing.append(number)
            else:
                words[start : start + cached.size] = cached

        def fetch(numbers: range) -> None:
            for number, piece in zip(numbers, self._fetch(numbers), strict=True):
                words[start_of[number] :][: piece.size] = piece

        concurrently(fetch, list(self._requests(missing, _REQUEST_BYTES)), _REQUESTS_AT_ONCE)
        words.flags.writeable = False
        return words, starts[places]

    def _map(self) -> MappedPack:
        with self._reading(), self.store.explained("read", self._chunk):
            return MappedPack(FileMap(self._file, self.ref.size), self.ref.pieces)

    @property
    def _file(self) -> str:
        return f"{self.store.location}/{self._chunk}"

    def _touch(self, pack: MappedPack, ids: np.ndarray) -> None:
        """Check the mapped pieces that have not been used yet, and count their pages as resident."""
        # Reading a map past the end of its file kills the process. A deleted file stays readable.
        with suppress(OSError):
            if os.stat(self._file).st_size < self.ref.size:
                raise self._damaged(f"it is truncated: it had {self.ref.size:,} bytes")
        starts, sizes = self._directory.starts, self._directory.sizes
        self._cache.charge(pack, ids, sizes[ids] * WORD)
        for number in ids[~pack.checked[ids]].tolist():
            self._check(number, pack.words[starts[number] :][: sizes[number]])
            pack.checked[number] = True
        pack.resident[ids] = True


class _Directory:
    """The checked directory of a pack, by column."""

    def __init__(self, words: np.ndarray) -> None:
        self.starts = words[0:-1:3].astype(np.int64)
        self.sizes = words[1:-1:3].astype(np.int64)
        self.sizes.flags.writeable = False
        self.checksums = words[2:-1:3].copy()
        self.document_checksum = int(words[-1])
