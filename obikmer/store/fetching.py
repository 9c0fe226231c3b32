"""Reading packs that cannot be mapped: each byte once, in as few requests as pay.

A piece is looked for in memory, then on local disk, then in the store. What one request or several
neighbouring ones bring is kept as an extent.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from obikmer.store.arrays import WORD
from obikmer.store.cache import NOWHERE, Extent, PieceLocations
from obikmer.store.mapping import PADDING
from obikmer.store.store import concurrently
from obikmer.store.stored import Directory, Numbers, StoredPack, Words, padded

AT_ONCE = 32
# At 30 ms and 100 MB/s a request costs as much as 3 MB, which those in flight share.
GAP_BYTES = 128 << 10
SMALL_PACK_BYTES = 256 << 10


def stretches(keys: NDArray[np.integer]) -> Iterator[tuple[int, int]]:
    """Return the start and the end of each stretch of equal keys."""
    cuts = (np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist()
    return itertools.pairwise([0, *cuts, keys.size] if keys.size else [])


class _Gathered:
    """Some distinct, ascending pieces, put end to end as they are found."""

    def __init__(self, directory: Directory, numbers: Numbers) -> None:
        self.numbers, self._directory = numbers, directory
        self.bounds = np.append(0, np.cumsum(directory.sizes[numbers]))
        self.words = padded(int(self.bounds[-1]))
        self.missing = directory.sizes[numbers] > 0

    def slices(self, places: Numbers) -> Iterator[tuple[int, Words]]:
        """Yield the first word in the pack, and the room here, of each stretch of neighbours in `places`."""
        firsts = self._directory.bounds[self.numbers[places]]
        skipped = np.cumsum(np.append(False, self.bounds[places[1:]] != self.bounds[places[:-1] + 1]))
        for a, b in stretches(firsts - self.bounds[places] + skipped):
            yield int(firsts[a]), self.words[self.bounds[places[a]] : self.bounds[places[b - 1] + 1]]

    def copy(self, extent: Extent, places: Numbers) -> None:
        for first_word, room in self.slices(places):
            room[:] = extent.words[first_word - extent.first_word :][: room.size]
        self.missing[places] = False


class FetchedPack:
    """Thread-safe. Two threads never fetch the same piece at once."""

    def __init__(self, stored: StoredPack) -> None:
        self.stored, self.cache, self._ref = stored, stored.cache, stored.ref
        self.lock = threading.Lock()
        self.loaded: Directory | None = None
        self.checked = np.zeros(self._ref.pieces, bool)
        """The pieces that came intact from the store itself."""
        self.is_frugal = False
        """Whether to fetch nothing outside the pieces that are asked for."""
        self._where = PieceLocations(self._ref, overflows=not stored.store.is_local)
        self._folder = None if stored.store.is_local else self.cache.folder

    def open(self, n_wanted: int = 0) -> Directory:
        """Return the directory. If it must be fetched, the rest may come too, for `n_wanted` pieces."""
        if self.loaded is None:
            with self.lock:
                self.loaded = self.loaded or self._kept_directory() or self._fetch_directory(n_wanted)
        return self.loaded

    def opening_bytes(self, n_wanted: int) -> int:
        """What `open` fetches: the whole pack, if that is cheaper than asking again."""
        worth = min(SMALL_PACK_BYTES + max(n_wanted - 1, 0) * GAP_BYTES, self.cache.request_bytes)
        is_whole = not self.is_frugal and self._ref.size <= min(worth, self.cache.round_bytes)
        return self._ref.size if is_whole else self.stored.directory_words * WORD

    def view(self, ids: Numbers) -> tuple[Words, Numbers]:
        numbers, places = np.unique(ids, return_inverse=True)
        directory = self.open(numbers.size)
        holders = self._where.holders[numbers]
        if holders.size and (holders == holders[0]).all() and (extent := self.cache.get(int(holders[0]))):
            return extent.words, directory.bounds[ids] - extent.first_word
        gathered = _Gathered(directory, numbers)
        self._from_memory(gathered)
        if gathered.missing.any():
            with self.lock:
                self._from_memory(gathered)
                self._from_disk(gathered)
                self._from_store(gathered)
        gathered.words.flags.writeable = False
        return gathered.words, gathered.bounds[places]

    def absent(self, ids: Numbers) -> Numbers:
        """Return the pieces among `ids`, distinct and ascending, that are not known to be near."""
        numbers = np.unique(ids)
        return numbers[~self._where.is_near(numbers) & (self.open().sizes[numbers] > 0)]

    def not_in_folder(self, numbers: Numbers) -> Numbers:
        """Look for pieces in the cache folder, and return the others."""
        if self._folder is None:
            return numbers
        gathered = _Gathered(self.open(), numbers)
        self._from_disk(gathered)
        return numbers[gathered.missing]

    def plan(self, missing: Numbers) -> list[range]:
        """Return ranges of pieces that cover `missing`, joined across small gaps where nothing is held."""
        if not missing.size:
            return []
        bounds, before = self.open().bounds * WORD, np.cumsum(self._where.is_near(slice(None)))
        left, right = missing[:-1], missing[1:]
        apart = (bounds[right] - bounds[left + 1] > GAP_BYTES) | (before[right - 1] > before[left])
        groups = np.cumsum(np.append(False, apart))
        # An extent is dropped whole, so it must be a small part of the cache.
        firsts = missing[np.searchsorted(groups, groups)]
        groups += np.cumsum(
            np.diff((bounds[missing] - bounds[firsts]) // self.cache.extent_bytes, prepend=0) > 0
        )
        return [range(missing[a], missing[b - 1] + 1) for a, b in stretches(groups)]

    def bytes_of(self, pieces: range) -> int:
        bounds = self.open().bounds
        return int(bounds[pieces.stop] - bounds[pieces.start]) * WORD

    def keep(self, directory: Directory, pieces: range, words: Words) -> Extent:
        """Check what has come from the store, and put it in the cache."""
        numbers, first_word = np.arange(pieces.start, pieces.stop), int(directory.bounds[pieces.start])
        intact = directory.intact(numbers, words, directory.bounds[numbers] - first_word)
        self.checked[numbers] = intact
        words.flags.writeable = False
        extent = Extent(self._where, numbers[intact], first_word, words)
        if self._folder is not None and self._folder.write(self._ref, first_word, words[:-PADDING]):
            self._where.in_folder[extent.numbers] = True
        self.cache.put(extent)
        return extent

    def _kept_directory(self) -> Directory | None:
        words = np.empty(self.stored.directory_words, np.uint64)
        if self._folder and self._folder.read(self._ref, [(self._ref.size // WORD - words.size, words)]):
            return self.stored.directory_in(words)
        return None

    def _fetch_directory(self, n_wanted: int) -> Directory:
        size, total = self.opening_bytes(n_wanted) // WORD, self._ref.size // WORD
        words, directory = self.stored.read_end(size)
        if size == total:
            self.keep(directory, range(self._ref.pieces), words)
        elif self._folder is not None:
            self._folder.write(self._ref, total - size, words[:size])
        return directory

    def _from_memory(self, gathered: _Gathered) -> None:
        places = np.flatnonzero(gathered.missing)
        holders = self._where.holders[gathered.numbers[places]]
        for a, b in stretches(holders):
            if holders[a] != NOWHERE and (extent := self.cache.get(int(holders[a]))):
                gathered.copy(extent, places[a:b])

    def _from_disk(self, gathered: _Gathered) -> None:
        directory, numbers, where = self.open(), gathered.numbers, self._where
        for disk, chosen in ((self.cache.overflow, where.overflowed[numbers]), (self._folder, True)):
            places = np.flatnonzero(gathered.missing & chosen)
            if disk and places.size and disk.read(self._ref, list(gathered.slices(places))):
                intact = directory.intact(numbers[places], gathered.words, gathered.bounds[places])
                gathered.missing[places] = ~intact
                if disk is self._folder:
                    where.in_folder[numbers[places]] = intact
                    self._promote(gathered, places[intact])
        where.overflowed[numbers[gathered.missing]] = where.in_folder[numbers[gathered.missing]] = False

    def _promote(self, gathered: _Gathered, places: Numbers) -> None:
        """Keep in memory what was read from the folder, while that pushes nothing out."""
        for a, b in stretches(gathered.numbers[places] - np.arange(places.size)):
            words = gathered.words[gathered.bounds[places[a]] : gathered.bounds[places[b - 1] + 1] + PADDING]
            if self.cache.used_bytes + words.nbytes < self.cache.max_bytes - self.cache.round_bytes:
                numbers, copy = gathered.numbers[places[a:b]], words.copy()
                copy.flags.writeable = False
                self.cache.put(Extent(self._where, numbers, int(self.open().bounds[numbers[0]]), copy))

    def _from_store(self, gathered: _Gathered) -> None:
        numbers = gathered.numbers
        ranges = self.plan(numbers[gathered.missing])
        if ranges and not self.is_frugal and self._is_scanned(numbers, ranges[0].start):
            if self.checked[ranges[0].start]:
                self.cache.ahead_bytes //= 2
            ranges[-1] = self._with_more(ranges[-1])
        sizes = np.array([self.bytes_of(pieces) for pieces in ranges], np.int64)
        for a, b in stretches((np.cumsum(sizes) - sizes) // self.cache.extent_bytes):
            for pieces, extent in zip(ranges[a:b], fetch([(self, r) for r in ranges[a:b]]), strict=True):
                places = np.arange(*np.searchsorted(numbers, [pieces.start, pieces.stop]))
                places = places[gathered.missing[places]]
                self.stored.check(numbers[places], self.checked[numbers[places]])
                gathered.copy(extent, places)

    def _is_scanned(self, numbers: Numbers, first_missing: int) -> bool:
        """Say whether these pieces are close together, and start the pack or follow what was fetched."""
        bounds = self.open().bounds * WORD
        if (bounds[numbers[1:]] - bounds[numbers[:-1] + 1] > GAP_BYTES).any():
            return False
        if numbers.size == 1:
            return bool(first_missing and self.checked[first_missing - 1])
        near = int(np.searchsorted(bounds[1:], bounds[first_missing] - GAP_BYTES))
        return bool(numbers[0] == 0 or self.checked[near:first_missing].any())

    def _with_more(self, pieces: range) -> range:
        bounds = self.open().bounds * WORD
        reach = bounds[pieces.stop] + self.cache.ahead_bytes
        near = self._where.is_near(slice(pieces.stop, int(np.searchsorted(bounds, reach, "right")) - 1))
        return range(pieces.start, pieces.stop + int(np.append(near, True).argmax()))


def fetch(ranges: list[tuple[FetchedPack, range]]) -> list[Extent]:
    """Fetch ranges of packs whose locks are held, all at once."""
    if not ranges:
        return []
    cache = ranges[0][0].cache
    sizes = [pack.bytes_of(pieces) for pack, pieces in ranges]
    with cache.reserved(sum(sizes)):
        rooms, requests = [padded(size // WORD) for size in sizes], []
        for (pack, pieces), words in zip(ranges, rooms, strict=True):
            first_word = int(pack.open().bounds[pieces.start])
            for part in np.array_split(words[:-PADDING], max(1, round(words.nbytes / cache.request_bytes))):
                requests.append((pack.stored, first_word, part))
                first_word += part.size
        concurrently(lambda request: request[0].read(*request[1:]), requests, AT_ONCE)
    return [
        pack.keep(pack.open(), pieces, words) for (pack, pieces), words in zip(ranges, rooms, strict=True)
    ]
