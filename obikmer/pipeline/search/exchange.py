"""Bins that many tasks write and many others read, regrouped when that would take too many requests."""

import math

from obikmer.pipeline.binned.blocks import Bins, StoredBlock
from obikmer.pipeline.binned.regrouping import merging, regroup
from obikmer.runtime.executor import Executor
from obikmer.store.arrays import WORD
from obikmer.store.store import Store

# A request costs as much as writing and reading this many words once more: on a disk, and in a bucket.
_REQUEST_WORDS = {True: 4 << 10, False: 64 << 10}
# Fewer requests than this are not worth a phase.
_FEW_REQUESTS = 4096


class BinExchange:
    """Takes blocks that have the same bins, of which each reader gets `bins_per_reader` in a row.

    It regroups them whenever it holds the places of more than `most_bins`, so any number may come.
    """

    def __init__(self, scratch: Store, executor: Executor, most_bins: int, bins_per_reader: int = 1) -> None:
        self._scratch, self._executor, self._most_bins, self._step = (
            scratch,
            executor,
            most_bins,
            bins_per_reader,
        )
        self._task_words = min(executor.task_memory // 4, 256 << 20) // WORD
        self._waiting: list[Bins] = []
        self._regrouped: list[list[Bins]] = []
        self.blocks: list[StoredBlock] = []
        """All that were given or written."""

    def add(self, bins: Bins) -> None:
        self._waiting.append(bins)
        self.blocks += bins.blocks
        if len(self._waiting) * len(bins.keys) > self._most_bins:
            self._regroup()

    def by_reader(self) -> list[Bins]:
        """The bins of each reader, with their content in the order in which it was added."""
        if self._waiting and (self._regrouped or self._is_worth_regrouping()):
            self._regroup()
        ranges = map(Bins.joined, zip(*self._regrouped, strict=True) if self._regrouped else [self._waiting])
        return [
            bins.between(n, n + self._step) for bins in ranges for n in range(0, len(bins.keys), self._step)
        ]

    def _is_worth_regrouping(self) -> bool:
        n_blocks, n_readers = len(self._waiting), len(self._waiting[0].keys) // self._step
        words, n_ranges = sum(int(bins.sizes.sum()) for bins in self._waiting), math.isqrt(n_readers)
        blocks_by_range = max(words / self._task_words / n_ranges, 1)
        saved = n_blocks * n_readers - n_blocks * n_ranges - blocks_by_range * n_readers
        return saved > max(_FEW_REQUESTS, words / _REQUEST_WORDS[self._scratch.is_local])

    def _regroup(self) -> None:
        bins, self._waiting = Bins.joined(self._waiting), []
        size = self._step * math.isqrt(len(bins.keys) // self._step)
        parts = [bins.between(first, first + size) for first in range(0, len(bins.keys), size)]
        merged = regroup(parts, merging(self._scratch, self._task_words), self._task_words, self._executor)
        self._regrouped.append(merged)
        self.blocks += (block for part in merged for block in part.blocks)
