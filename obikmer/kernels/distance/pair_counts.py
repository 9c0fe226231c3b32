"""How many rows each pair of columns shares.

A light row adds one to each of its pairs. A heavy row becomes a bit in each of its columns, and 4,096 such
rows are counted together with popcounts, 512 rows an instruction. A column that few of them have is
counted by its words instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from obikmer.kernels.intrinsics import popcount
from obikmer.kernels.jit import I64Array, U32Array, U64Array, i64, inline, kernel, routine, u64

_WORDS = 64
# One cache line more than a column, or all columns would compete for a few cache sets.
_STRIDE = _WORDS + 8
_COLUMNS_IN_CACHE = 32
# A column with so few words is quicker to count word by word, while all the columns fit in cache.
_FEW_WORDS, _FEW_COLUMNS = 4, 512
# What a pair of a light row costs, in pairs of columns of a heavy row.
_LIGHT_COST = 512


class PairCounts(NamedTuple):
    """A count in progress. `shared` is complete after `flush`."""

    shared: U64Array  # at pair_at(i, j)
    tile: U64Array  # the heavy rows not yet counted
    pending: I64Array  # one item: their number
    row: U32Array  # the ascending columns of the row to add
    full: U32Array  # the columns that have many words of the tile
    heavy: int  # the least length of a heavy row


def new_pair_counts(columns: int) -> PairCounts:
    """A count of no rows."""
    return PairCounts(
        np.zeros(n_pairs(columns), np.uint64),
        np.zeros(columns * _STRIDE, np.uint64),
        np.zeros(1, np.int64),
        np.empty(columns + 1, np.uint32),
        np.empty(columns, np.uint32),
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
    tile, columns, n_full = counts.tile, counts.full.size, 0
    for column in range(columns):
        own = tile[column * _STRIDE :][:_WORDS]
        n_words = 0
        for word in range(_WORDS):
            n_words += own[word] != 0
        if n_words > (_FEW_WORDS if columns <= _FEW_COLUMNS else 0):
            counts.full[n_full], n_full = column, n_full + 1
        elif n_words:
            _count_sparse_column(counts, column)
    full = counts.full[:n_full]
    for first in range(0, n_full, _COLUMNS_IN_CACHE):
        for at in range(first, n_full):
            high = i64(full[at])
            for low in full[first : min(first + _COLUMNS_IN_CACHE, at + 1)]:
                both = 0
                for word in range(_WORDS):
                    both += popcount(tile[u64(i64(low) * _STRIDE + word)] & tile[u64(high * _STRIDE + word)])
                counts.shared[pair_at(low, high)] += u64(both)
    for column in full:
        tile[i64(column) * _STRIDE :][:_WORDS] = 0
    counts.pending[0] = 0


@routine
def _count_sparse_column(counts: PairCounts, column: int) -> None:
    """Count all its pairs by the few words that it has. It is cleared, so that no pair counts twice."""
    for word in range(_WORDS):
        bits = counts.tile[u64(column * _STRIDE + word)]
        if bits:
            for other in range(counts.full.size):
                both = popcount(bits & counts.tile[u64(other * _STRIDE + word)])
                counts.shared[pair_at(min(other, column), max(other, column))] += u64(both)
            counts.tile[u64(column * _STRIDE + word)] = 0


@kernel
def flush(counts: PairCounts) -> None:
    """Count the heavy rows that wait for their tile to fill."""
    if counts.pending[0]:
        _count_tile(counts)
