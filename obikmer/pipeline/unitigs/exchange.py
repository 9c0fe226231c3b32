"""Bringing fragments of equal key together, through blocks in scratch.

A block is sorted into 256 bins by the highest byte of the key. A bin that is too much for one task is
regrouped by the next byte, so a block is read in at most 256 requests, however many tasks there are.
"""

import functools
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from obikmer.errors import StoreError
from obikmer.kernels.graph.fragments import SLACK, WORDS, sort_fragments
from obikmer.kernels.jit import I64Array, I64Matrix, U64Array, U64View
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD, chunk_path, document_path, write_array
from obikmer.store.store import Store

_BIN_BITS = 8
_KEY_BITS = 32
# Tasks are of this many words at least, if memory allows, and otherwise as small as makes this many tasks.
_LEAST_TASK = 1 << 21
_TASKS = 1024


class BinSpan(NamedTuple):
    """Consecutive bins of a block: the word at which each starts, and the end; and their checksums."""

    path: str
    offsets: I64Array
    checksums: U64Array

    @property
    def size(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])


class FragmentBlock(NamedTuple):
    """`loads[b]` is the work that the bins before b stand for, in the measure that its writer was given."""

    whole: BinSpan
    loads: I64Array

    def extent(self, first: int, stop: int) -> BinSpan:
        path, offsets, checksums = self.whole
        return BinSpan(path, offsets[first : stop + 1], checksums[first:stop])


class Consignment(NamedTuple):
    """The fragments of a range of keys."""

    keys: range
    extents: list[BinSpan]


class BinRange(NamedTuple):
    """Some bins of the blocks that hold a range of keys."""

    blocks: list[FragmentBlock]
    keys: range
    bins: range

    def consignment(self) -> Consignment:
        extents = (block.extent(self.bins.start, self.bins.stop) for block in self.blocks)
        return Consignment(self.keys, [extent for extent in extents if extent.size])


def words_in(blocks: Iterable[FragmentBlock]) -> int:
    return sum(block.whole.size for block in blocks)


def padded(size: int) -> U64Array:
    """Room for fragments, with their slack behind it."""
    return np.empty(size + SLACK, np.uint64)[:size]


def sorted_by_key(words: U64View, keys: range, bits: int) -> tuple[U64Array, I64Matrix]:
    """Fragments in up to 2^bits equal bins of `keys`, and the sums before each bin."""
    shift = max((len(keys) - 1).bit_length() - bits, 0)
    out, sums = padded(words.size), np.zeros((3, (len(keys) - 1 >> shift) + 2), np.int64)
    sort_fragments(words, keys.start, shift, sums, out)
    return out, sums


@dataclass(frozen=True)
class Exchange:
    """Blocks and tasks hold at most about `limit` words."""

    scratch: Store
    limit: int

    def task_size(self, total: int) -> int:
        return min(max(_LEAST_TASK, total // _TASKS), self.limit)

    def read(self, extents: list[BinSpan]) -> U64Array:
        starts = [0, *itertools.accumulate(extent.size for extent in extents)]
        words = padded(starts[-1])
        parts = [words[start:stop] for start, stop in itertools.pairwise(starts)]
        self.scratch.read_ranges(
            (chunk_path(extent.path), WORD * extent.offsets[0], part)
            for extent, part in zip(extents, parts, strict=True)
        )
        for extent, part in zip(extents, parts, strict=True):
            if _checksums(part, extent.offsets - extent.offsets[0]) != extent.checksums.tolist():
                where = self.scratch.describe(extent.path)
                raise StoreError(f"{where}: an intermediate file is damaged. Try again.")
        advance(words.nbytes)
        return words

    def delete(self, blocks: Iterable[FragmentBlock]) -> None:
        paths = [block.whole.path for block in blocks]
        self.scratch.delete([*map(chunk_path, paths), *map(document_path, paths)])

    def divide(
        self, blocks: list[FragmentBlock], measure: int, stream: Callable[..., Iterable[Any]]
    ) -> tuple[list[BinRange], list[BinRange], list[FragmentBlock]]:
        """Cut the keys into tasks, regrouping where needed. `measure` is that of the blocks' loads.

        Return the ranges that fit a task, the single keys that do not, and the blocks that were written.
        """
        size = self.task_size(sum(int(block.loads[-1]) for block in blocks))
        groups = {range(1 << _KEY_BITS): blocks} if blocks else {}
        written: list[FragmentBlock] = []
        fitting: list[BinRange] = []
        while True:
            large: list[BinRange] = []
            for keys, own in groups.items():
                for bins, load in _cut(sum(block.loads for block in own), size):
                    step = len(keys) >> _BIN_BITS
                    part = BinRange(own, keys[bins.start * step : bins.stop * step], bins)
                    (large if load > self.limit else fitting).append(part)
            if not large or len(large[0].keys) == 1:
                return fitting, large, written
            groups = {part.keys: [] for part in large}
            total = sum(extent.size for part in large for extent in part.consignment().extents)
            jobs = (job for part in large for job in self._portions(part.consignment()))
            for keys, new in stream(functools.partial(regroup, self, measure), jobs, "regroup", WORD * total):
                groups[keys] += new
                written += new

    def _portions(self, whole: Consignment) -> Iterator[Consignment]:
        for extents in batched_by(whole.extents, [extent.size for extent in whole.extents], self.limit):
            yield Consignment(whole.keys, extents)


def batched_by(items: list[Any], sizes: Iterable[int], most: int) -> Iterator[list[Any]]:
    """Consecutive items whose sizes add up to at most `most`, or a single one."""
    for numbers, _ in _cut(np.cumsum([0, *sizes]), most):
        yield items[numbers.start : numbers.stop]


def _cut(sums: Any, most: int) -> Iterator[tuple[range, int]]:
    """Ranges of items with their sizes, none zero, given the `sums` of the sizes before each item."""
    first = 0
    while first < sums.size - 1:
        stop = max(first + 1, int(np.searchsorted(sums, sums[first] + most, "right")) - 1)
        if sums[stop] > sums[first]:
            yield range(first, stop), int(sums[stop] - sums[first])
        first = stop


def _checksums(words: U64View, offsets: I64Array) -> list[int]:
    data = words.data
    return [xxh3_64_intdigest(data[start:stop]) for start, stop in itertools.pairwise(offsets.tolist())]


class FragmentWriter:
    """One task's blocks, of fragments with some `keys`. `measure` is a row of `sort_fragments`'s sums.

    Blocks have random names, so a task that Dask runs twice does not write over what is being read.
    """

    def __init__(self, exchange: Exchange, measure: int, keys: range = range(1 << _KEY_BITS)) -> None:
        self._exchange, self._measure, self._keys = exchange, measure, keys
        self._waiting: list[U64Array] = []
        self._size = 0
        self._blocks: list[FragmentBlock] = []

    def add(self, words: U64View) -> None:
        """The array may be reused at once."""
        if self._size + words.size > self._exchange.limit:
            self._flush()
        self._waiting.append(words.copy())
        self._size += words.size

    def finish(self) -> list[FragmentBlock]:
        self._flush()
        return self._blocks

    def _flush(self) -> None:
        if self._size:
            words, self._waiting, self._size = np.concatenate(self._waiting), [], 0
            words, sums = sorted_by_key(words, self._keys, _BIN_BITS)
            path, offsets = f"fragments_{uuid.uuid4().hex}", sums[WORDS].copy()
            write_array(self._exchange.scratch, path, words, durable=False)
            whole = BinSpan(path, offsets, np.array(_checksums(words, offsets), np.uint64))
            self._blocks.append(FragmentBlock(whole, sums[self._measure].copy()))


def regroup(exchange: Exchange, measure: int, given: Consignment) -> tuple[range, list[FragmentBlock]]:
    writer = FragmentWriter(exchange, measure, given.keys)
    writer.add(exchange.read(given.extents))
    return given.keys, writer.finish()
