"""The bytes of a pack as the store has them, and the directory by which they are checked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from obikmer.errors import DamagedIndexError, StoreError
from obikmer.store.arrays import WORD, chunk_path
from obikmer.store.cache import Cache
from obikmer.store.manifest import PackRef, SetRef, check_still_live
from obikmer.store.mapping import PADDING
from obikmer.store.store import MissingObjectError, Store, digest

Words = NDArray[np.uint64]
Numbers = NDArray[np.int64]


def padded(size: int) -> Words:
    """Return room for `size` words, followed by `PADDING` zeros."""
    words = np.empty(size + PADDING, np.uint64)
    words[size:] = 0
    return words


class Directory:
    """The checked directory of a pack, by column. Piece i lies from `bounds[i]` to `bounds[i + 1]`."""

    def __init__(self, words: Words) -> None:
        self.sizes = words[1:-1:3].astype(np.int64)
        self.sizes.flags.writeable = False
        self.bounds = np.append(0, np.cumsum(self.sizes))
        self.checksums = words[2:-1:3].copy()
        self.document_checksum = int(words[-1])

    def intact(self, numbers: Numbers, words: Words, starts: Numbers) -> NDArray[np.bool_]:
        """Say which of these pieces, which begin at `starts` in `words`, match their checksums."""
        data, ends = words.data, starts + self.sizes[numbers]
        found = [xxh3_64_intdigest(data[a:b]) for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]
        matches: NDArray[np.bool_] = np.array(found, np.uint64) == self.checksums[numbers]
        return matches


class StoredPack:
    """Reads ranges of a pack from its store, and explains why it cannot."""

    def __init__(self, store: Store, ref: PackRef, cache: Cache, member_of: SetRef | None) -> None:
        self.store, self.ref, self.cache, self._member_of = store, ref, cache, member_of
        self.chunk = chunk_path(ref.path)
        self.directory_words = 3 * ref.pieces + 1
        self._directory: Directory | None = None
        self.is_too_long = False
        """Whether `read_end` found more than was written."""

    def read(self, first_word: int, out: Words) -> None:
        with self.reading():
            self.store.read_ranges([(self.chunk, first_word * WORD, out)])

    def read_end(self, size: int) -> tuple[Words, Directory]:
        """Return the last `size` words, padded, and the directory with which they end."""
        words = padded(size)
        with self.reading():
            room = words.data.cast("B")[: size * WORD + 1]
            got = self.store.read_into(self.chunk, self.ref.size - size * WORD, room)
        if got < size * WORD:
            raise self.truncated()
        self.is_too_long = got > size * WORD
        if (directory := self.directory_in(words[size - self.directory_words : size])) is None:
            raise self.damaged("its directory does not match its checksum")
        return words, directory

    @property
    def directory(self) -> Directory:
        if self._directory is None:
            self._directory = self.read_end(self.directory_words)[1]
        return self._directory

    def directory_in(self, words: Words) -> Directory | None:
        return Directory(words) if digest(words.data) == self.ref.checksum else None

    def check(self, numbers: Numbers, intact: NDArray[np.bool_]) -> None:
        if not intact.all():
            raise self.damaged(f"piece {numbers[intact.argmin()]} does not match its checksum")

    def damaged(self, cause: str) -> DamagedIndexError:
        return DamagedIndexError(f"{self.store.describe(self.chunk)}: the object is damaged: {cause}.")

    def truncated(self) -> DamagedIndexError:
        return self.damaged(f"it is truncated: it had {self.ref.size:,} bytes")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Take a descriptor, and say so if a failure is due to a later commit."""
        with self.cache.descriptors:
            try:
                yield
            except StoreError as error:
                # On NFS, a file that another machine deleted may be stale rather than missing.
                if self.store.is_local or isinstance(error, MissingObjectError):
                    check_still_live(self.store, self.ref.path, self._member_of)
                raise
