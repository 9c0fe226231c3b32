"""Bringing fragments of equal key together, through blocks in scratch.

A block is sorted into 256 bins by the highest byte of the key. A bin that is too much for one task is
regrouped by the next byte, so a block is read in at most 256 requests, however many tasks there are.
"""

import functools
import uuid
from dataclasses import dataclass, replace

import numpy as np

from obikmer.kernels.graph.fragments import WORDS, sort_fragments
from obikmer.kernels.jit import I64Matrix, U64Array, U64View
from obikmer.pipeline.binned.blocks import Bins, runs_of, write_block
from obikmer.pipeline.binned.regrouping import regroup
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.store.store import Store

_BIN_BITS = 8
_ALL_KEYS = range(1 << 32)
# Tasks are of this many words at least, if memory allows, and otherwise as small as makes this many tasks.
_LEAST_TASK = 1 << 21
_TASKS = 1024


def words_in(parts: list[Bins]) -> int:
    return sum(int(part.sizes.sum()) for part in parts)


def sorted_by_key(words: U64View, keys: range, bits: int) -> tuple[range, U64Array, I64Matrix]:
    """Sort fragments into up to 2^bits equal bins of `keys`. Return their keys, words and sums."""
    shift = max((keys.stop - keys.start - 1).bit_length() - bits, 0)
    bins = range(keys.start, keys.stop, 1 << shift)
    out, sums = np.empty(words.size, np.uint64), np.zeros((3, len(bins) + 1), np.int64)
    sort_fragments(words, keys.start, shift, sums, out)
    return bins, out, sums


@dataclass(frozen=True)
class Exchange:
    """Blocks and tasks hold at most about `limit` words."""

    scratch: Store
    limit: int

    def task_size(self, total: int) -> int:
        return min(max(_LEAST_TASK, total // _TASKS), self.limit)

    def read(self, bins: Bins) -> U64Array:
        words = bins.read(self.scratch)
        advance(words.nbytes)
        return words

    def divide(
        self, blocks: list[Bins], measure: int, executor: Executor
    ) -> tuple[list[Bins], list[Bins], list[Bins]]:
        """Cut the keys into tasks, regrouping where needed. `measure` is that of the blocks' loads.

        Return the ranges that fit a task, the single keys that do not, and the blocks that were written.
        """
        size = self.task_size(sum(int(block.loads[0, -1]) for block in blocks))
        ranges = [Bins.joined(blocks)] if blocks else []
        written: list[Bins] = []
        fitting: list[Bins] = []
        while True:
            large: list[Bins] = []
            for bins in ranges:
                loads = np.diff(bins.loads.sum(axis=0))
                for run in runs_of(loads, size):
                    (large if loads[run[0]] > self.limit else fitting).append(
                        bins.between(run.start, run.stop)
                    )
            if not large or large[0].keys.step == 1:
                return fitting, large, written
            ranges = regroup(large, functools.partial(self._by_next_byte, measure), self.limit, executor)
            written += ranges

    def _by_next_byte(self, measure: int, given: Bins) -> list[Bins]:
        writer = FragmentWriter(self, measure, given.keys)
        for group in given.in_groups(self.limit):
            writer.add(self.read(group))
        return writer.finish()


class FragmentWriter:
    """One task's blocks, of fragments with some `keys`. Their loads are the row `measure` of the sums.

    Blocks have random names, so a task that Dask runs twice does not write over what is being read.
    """

    def __init__(self, exchange: Exchange, measure: int, keys: range = _ALL_KEYS) -> None:
        self._exchange, self._measure, self._keys = exchange, measure, keys
        self._waiting: list[U64Array] = []
        self._size = 0
        self._blocks: list[Bins] = []

    def add(self, words: U64View) -> None:
        """The array may be reused at once."""
        if self._size + words.size > self._exchange.limit:
            self._flush()
        self._waiting.append(words.copy())
        self._size += words.size

    def finish(self) -> list[Bins]:
        self._flush()
        return self._blocks

    def _flush(self) -> None:
        if self._size:
            words, self._waiting, self._size = np.concatenate(self._waiting), [], 0
            keys, words, sums = sorted_by_key(words, self._keys, _BIN_BITS)
            block = write_block(
                self._exchange.scratch, f"fragments_{uuid.uuid4().hex}", keys, words, sums[WORDS]
            )
            self._blocks.append(replace(block, loads=sums[[self._measure]]))
