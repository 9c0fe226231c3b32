"""The budget that the readers of one index share: fetched extents, mapped pages and descriptors."""

from __future__ import annotations

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.store.disk import CacheFolder, Overflow
from obikmer.store.manifest import PackRef
from obikmer.store.mapping import PADDING, FileMap

NOWHERE = -1
# Linux allows a process 65,530 maps unless told otherwise.
MAX_MAPS = 16_384
# Touching one page maps its neighbours too.
_FAULT_AROUND = 64 << 10
_ENTRY_OVERHEAD = 512


class MappedPack:
    """The map of a local pack, and which of its pieces count as resident."""

    def __init__(self, file: FileMap, pieces: int) -> None:
        self.file = file
        self.words = np.asarray(file)
        self.resident = np.zeros(pieces, bool)
        self.charged = 0

    def release(self) -> None:
        """Give back the pages."""
        self.resident[:] = False
        self.charged = 0
        self.file.release_pages()


class PieceLocations:
    """Where each piece of a fetched pack is kept."""

    def __init__(self, ref: PackRef, overflows: bool) -> None:
        self.ref, self.overflows = ref, overflows
        self.holders = np.full(ref.pieces, NOWHERE, np.int64)
        """The key in the cache of the extent that has it."""
        self.overflowed = np.zeros(ref.pieces, bool)
        self.in_folder = np.zeros(ref.pieces, bool)

    def is_near(self, pieces: NDArray[np.int64] | slice) -> NDArray[np.bool_]:
        near: NDArray[np.bool_] = self.holders[pieces] != NOWHERE
        return near | self.overflowed[pieces] | self.in_folder[pieces]


class Extent(NamedTuple):
    """Some words of a pack, with padding, and the intact pieces among them."""

    where: PieceLocations
    numbers: NDArray[np.int64]
    first_word: int
    words: NDArray[np.uint64]

    @property
    def cost(self) -> int:
        return self.words.nbytes + self.numbers.nbytes + _ENTRY_OVERHEAD


class CacheLimits(NamedTuple):
    """What a cache may take, and how it serves the work at hand."""

    max_bytes: int
    max_open_files: int = 32
    counts_mapped: bool = True
    """Whether a limit counts mapped pages. If not, they are left for the system to drop."""
    overflows: bool = False
    """Whether pieces will be needed again, so that they go to local disk when memory is full."""
    reads_ahead: bool = True
    """False where the next pieces of a scan go to another process."""
    is_one_of_many: bool = False
    """Whether it serves one task, and the other partitions of a joined pack go to other caches."""
    view_words: int = 3 << 20
    """The most of a `dense` pack that is in view at once, but for one larger piece."""


class Cache:
    """Holds fetched extents and resident mapped pages to `max_bytes`. Thread-safe, with fixed limits."""

    def __init__(self, limits: CacheLimits, folder: CacheFolder | None = None) -> None:
        self.limits, self.max_bytes = limits, limits.max_bytes
        self.folder, self.overflow = folder, Overflow()
        self.descriptors = threading.BoundedSemaphore(max(1, limits.max_open_files))
        """Held by a reader for as long as it has a file or a connection in use."""
        self.round_bytes = limits.max_bytes // 4
        """The most that is fetched ahead of its use."""
        self.request_bytes = min(max(limits.max_bytes // 64, 1 << 20), 8 << 20)
        self.ahead_bytes = min(self.request_bytes, self.round_bytes // 4) if limits.reads_ahead else 0
        """What a scan fetches beyond what it asks for. Readers lower it if that is dropped before its use."""
        self.extent_bytes = 4 * self.request_bytes
        self._lock, self._evicting = threading.Lock(), threading.Lock()
        self._extents: OrderedDict[int, Extent] = OrderedDict()
        self._keys = itertools.count()
        self._fetched_bytes = 0
        self._maps: dict[Hashable, MappedPack] = {}
        self._mapped_bytes = 0

    @property
    def used_bytes(self) -> int:
        """The part of the budget that is taken."""
        return self._fetched_bytes + self._mapped_bytes

    def get(self, key: int) -> Extent | None:
        """Return an extent if it is still here."""
        with self._lock:
            if (extent := self._extents.get(key)) is not None:
                self._extents.move_to_end(key)
            return extent

    def put(self, extent: Extent) -> None:
        """Keep an extent, at the expense of those least recently used."""
        with self._lock:
            extent.where.holders[extent.numbers] = key = next(self._keys)
            self._extents[key] = extent
            self._fetched_bytes += extent.cost
        self._evict(self.max_bytes)

    @contextmanager
    def reserved(self, size: int) -> Iterator[None]:
        """Make room for bytes that are on their way."""
        with self._lock:
            self._fetched_bytes += size
        try:
            self._evict(self.max_bytes)
            yield
        finally:
            with self._lock:
                self._fetched_bytes -= size

    def trim(self, most_bytes: int) -> None:
        """Forget the extents least recently used, down to `most_bytes`, without moving them to disk."""
        self._evict(most_bytes, to_disk=False)

    def _evict(self, most_bytes: int, *, to_disk: bool = True) -> None:
        with self._evicting:
            while self._extents and self.used_bytes > most_bytes:
                with self._lock:
                    key, extent = next(iter(self._extents.items()))
                # It stays in memory until it is on disk, lest another thread fetch it meanwhile.
                if to_disk:
                    self._overflow(extent)
                with self._lock:
                    holders = extent.where.holders
                    holders[extent.numbers[holders[extent.numbers] == key]] = NOWHERE
                    self._fetched_bytes -= self._extents.pop(key).cost

    def _overflow(self, extent: Extent) -> None:
        where = extent.where
        is_safe = self.folder and not self.folder.is_tight and where.in_folder[extent.numbers].all()
        if self.limits.overflows and where.overflows and not is_safe:
            written = self.overflow.write(where.ref, extent.first_word, extent.words[:-PADDING])
            where.overflowed[extent.numbers] = written

    def mapped(self, key: Hashable, make: Callable[[], MappedPack]) -> MappedPack:
        """Return the map known as `key`, making it if need be."""
        if (pack := self._maps.get(key)) is not None:
            return pack
        pack = make()
        with self._lock:
            if len(self._maps) >= MAX_MAPS:
                oldest = self._maps.pop(next(iter(self._maps)))
                self._mapped_bytes -= oldest.charged
                oldest.release()
            return self._maps.setdefault(key, pack)

    def charge(self, pack: MappedPack, ids: np.ndarray, piece_bytes: np.ndarray) -> None:
        """Count these pieces as resident, releasing all other pages first if they do not fit."""

        def cost() -> int:
            new = piece_bytes[~pack.resident[ids]]
            return min(int(new.sum()) + new.size * _FAULT_AROUND, pack.file.size - pack.charged)

        with self._lock:
            if self.limits.counts_mapped and self.used_bytes + cost() > self.max_bytes:
                # Every map, charged or not: a reader may have gone on using one after its last release.
                for other in self._maps.values():
                    other.release()
                self._mapped_bytes = 0
            added = cost()
            pack.charged += added
            self._mapped_bytes += added
