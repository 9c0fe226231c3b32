"""How many rows each pair of columns shares.

A light row adds one to each of its pairs. A heavy row becomes a bit in each of its columns, and 4,096 such
rows are counted together with popcounts, 512 rows an instruction.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from obikmer.kernels.intrinsics import popcount
from obikmer.kernels.jit import I64Array, U32Array, U64Array, inline, kernel, routine, u64

_WORDS = 64
# One cache line more than a column, or all columns would compete for a few cache sets.
_STRIDE = _WORDS + 8
_COLUMNS_IN_CACHE = 32
# What a pair of a light row costs, in pairs of columns of a heavy row.
_LIGHT_COST = 512


class PairCounts(NamedTuple):
    """A count in progress. `shared` is complete after `flush`."""

    shared: U64Array  # at pair_at(i, j)
    tile: U64Array  # the heavy rows not yet counted
    pending: I64Array  # one item: their number
    row: U32Array  # the ascending columns of the row to add
    heavy: int  # the least length of a heavy row


def new_pair_counts(columns: int) -> PairCounts:
    """A count of no rows."""
    return PairCounts(
        np.zeros(n_pairs(columns), np.uint64),
        np.zeros(columns * _STRIDE, np.uint64),
        np.zeros(1, np.int64),
        np.empty(columns + 1, np.uint32),
        max(2, int(columns / math.sqrt(_LIGHT_COST)) - 8),
    )


def pair_counts_bytes(columns: int) -> int:
    """The memory that `new_pair_counts` takes."""
    return 8 * (n_pairs(columns) + columns * (_STRIDE + 1))


def n_pairs(columns: int) -> int:
    """The size of a triangle with its diagonal, and so where the line of column `columns` starts in one."""
    return columns * (columns + 1) // 2


@inline
def pair_at(low: Any, high: Any) -> Any:
    """Where the pair of columns `low` <= `high` is in a triangle."""
    return (u64(high) * (u64(high) + u64(1)) >> 1) + u64(low)


@inline
def add_row(counts: PairCounts, size: int, times: int) -> None:
    """Count the first `size` columns of `counts.row` as a row, some `times` over."""
    row = counts.row
    if size < counts.heavy:
        for j in range(size):
            line = pair_at(0, row[j])
            for i in range(j + 1):
                counts.shared[line + row[i]] += u64(times)
        return
    while times:
        place = counts.pending[0]
        taken = min(times, 64 - (place & 63))
        word, bits = u64(place >> 6), ~u64(0) >> u64(64 - taken) << u64(place & 63)
        for i in range(size):
            counts.tile[row[i] * u64(_STRIDE) + word] |= bits
        counts.pending[0], times = place + taken, times - taken
        if place + taken == 64 * _WORDS:
            _count_tile(counts)


@routine
def _count_tile(counts: PairCounts) -> None:
    tile = counts.tile
    columns = tile.size // _STRIDE
    for first in range(0, columns, _COLUMNS_IN_CACHE):
        for high in range(first, columns):
            for low in range(first, min(first + _COLUMNS_IN_CACHE, high + 1)):
                both = 0
                for word in range(_WORDS):
                    both += popcount(tile[u64(low * _STRIDE + word)] & tile[u64(high * _STRIDE + word)])
                counts.shared[pair_at(low, high)] += u64(both)
    for i in range(tile.size):
        tile[i] = 0
    counts.pending[0] = 0


@kernel
def flush(counts: PairCounts) -> None:
    """Count the heavy rows that wait for their tile to fill."""
    if counts.pending[0]:
        _count_tile(counts)
