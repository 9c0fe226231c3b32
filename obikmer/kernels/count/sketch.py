"""A fixed-size sample of the distinct k-mers of a stream: those of least hash, with their exact counts.

A k-mer that ends in the sample was never above the falling threshold, so none of its occurrences was
missed. The sample depends on the k-mers alone, not on their order or on how tasks shared them.
"""

from typing import Any, NamedTuple

import numpy as np

from obikmer.kernels.count.sketch_hashes import SketchTile, sample_hashes
from obikmer.kernels.intrinsics import prefetch
from obikmer.kernels.jit import (
    I64Array,
    U8View,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.packing import TILE
from obikmer.kernels.superkmers.scanner import packed
from obikmer.kernels.work import WorkArrays

# The relative standard error of the number of distinct k-mers is 1 / sqrt(SKETCH_SIZE), or 0.2%.
SKETCH_SIZE = 1 << 18
_CAPACITY = 2 * SKETCH_SIZE
_HOMES = 3 * SKETCH_SIZE
_BATCH = 1 << 18
_AHEAD = 16
_THRESHOLD, _FILLED = range(2)


class Sketch(NamedTuple):
    """The least hashes in ascending order, their counts, and the occurrences of all k-mers."""

    hashes: U64Array
    counts: I64Array
    occurrences: int

    @property
    def distinct(self) -> int:
        """The number of distinct k-mers: exact until the sketch is full, then an unbiased estimate."""
        if self.hashes.size < SKETCH_SIZE:
            return self.hashes.size
        return min(self.occurrences, (SKETCH_SIZE - 1) * 2**64 // int(self.hashes[-1]))

    def spectrum(self) -> tuple[I64Array, I64Array]:
        """The counts that occur, and how many distinct k-mers of the whole stream have each."""
        counts, sampled = np.unique(self.counts, return_counts=True)
        return counts, np.rint(sampled * (self.distinct / max(1, self.hashes.size))).astype(np.int64)


def merge_sketches(first: Sketch, second: Sketch) -> Sketch:
    """The sketch of two streams together."""
    hashes, counts = (
        np.concatenate((first.hashes, second.hashes)),
        np.concatenate((first.counts, second.counts)),
    )
    order = np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    starts = np.flatnonzero(np.concatenate(([hashes.size > 0], hashes[1:] != hashes[:-1])))
    counts = np.add.reduceat(counts[order], starts)[:SKETCH_SIZE].copy()
    return Sketch(hashes[starts[:SKETCH_SIZE]], counts, first.occurrences + second.occurrences)


class Sketcher:
    """Sketches the canonical k-mers of pages of letters, for one thread."""

    def __init__(self, k: int) -> None:
        self._k, self._like = k, np.empty(0, kmer_dtype(k))
        self._occurrences = 0
        self._tile = SketchTile(
            np.empty(TILE, np.uint64), np.empty(TILE, np.uint8), np.empty(TILE // 32, np.uint64)
        )
        self._work = WorkArrays()
        self._sampled = np.empty(_BATCH, np.uint64)
        self._table = _SortedHashes(
            np.zeros((_HOMES + _CAPACITY, 2), np.uint64),
            np.empty((SKETCH_SIZE, 2), np.uint64),
            np.array([2**64 - 1, 0], np.uint64),
        )

    def add(self, letters: U8View) -> None:
        """Take in every window of k bases. Any letter but A, C, G, T and U cuts the sequence."""
        for start in range(0, letters.size, _BATCH):
            batch = letters[start : start + _BATCH + self._k - 1]
            threshold = self._table.state[_THRESHOLD]
            self._work.reset()
            sampled, seen = sample_hashes(
                self._like,
                packed(batch, self._work),
                batch.size,
                self._k,
                threshold,
                self._tile,
                self._sampled,
            )
            _count(self._sampled[:sampled], self._table)
            self._occurrences += seen

    def sketch(self) -> Sketch:
        """The sketch of all that was added."""
        slots = self._table.slots
        least = np.flatnonzero(slots[:, 1])[:SKETCH_SIZE]
        return Sketch(slots[least, 0], slots[least, 1].astype(np.int64), self._occurrences)


class _SortedHashes(NamedTuple):
    """A hash table that is also sorted: a hash's home slot grows with it, and collisions keep their order."""

    slots: U64Matrix  # a hash and its count, which is 0 in a free slot
    kept: U64Matrix  # the slots that outlive a fall of the threshold
    state: U64Array


@inline
def _home(value: Any, scale: float) -> Any:
    return u64(int((value >> 1) * scale))


@inline
def _scale(table: _SortedHashes) -> float:
    return (_HOMES - 1) / ((table.state[_THRESHOLD] >> 1) + 1.0)


@inline
def _insert(table: _SortedHashes, value: Any, count: Any, scale: float) -> None:
    slots, at = table.slots, _home(value, scale)
    while slots[at, 1] and slots[at, 0] < value:
        at += u64(1)
    if slots[at, 1] and slots[at, 0] == value:
        slots[at, 1] += count
        return
    table.state[_FILLED] += u64(1)
    while count:
        slots[at, 0], slots[at, 1], value, count = value, count, slots[at, 0], slots[at, 1]
        at += u64(1)


@routine
def _lower_threshold(table: _SortedHashes) -> None:
    """Keep only the least `SKETCH_SIZE` hashes, and spread them over the table."""
    slots, kept = table.slots, table.kept
    at = found = 0
    while found < _CAPACITY:
        if found < SKETCH_SIZE:
            kept[found, 0], kept[found, 1] = slots[at, 0], slots[at, 1]
        found += slots[at, 1] != 0
        slots[at, 1] = 0
        at += 1
    table.state[_THRESHOLD], table.state[_FILLED] = kept[SKETCH_SIZE - 1, 0], u64(0)
    scale = _scale(table)
    for i in range(SKETCH_SIZE):
        _insert(table, kept[i, 0], kept[i, 1], scale)


@kernel
def _count(hashes: U64View, table: _SortedHashes) -> None:
    scale = _scale(table)
    for i in range(hashes.size):
        prefetch(table.slots, 16 * i64(_home(hashes[min(i + _AHEAD, hashes.size - 1)], scale)))
        if hashes[i] <= table.state[_THRESHOLD]:
            _insert(table, hashes[i], u64(1), scale)
            if table.state[_FILLED] == _CAPACITY:
                _lower_threshold(table)
                scale = _scale(table)
