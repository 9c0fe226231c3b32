"""Sums over k-mers for each pair of samples, from which every distance follows.

Only k-mers that both samples hold add to a sum. Each sum is a triangle (see `pair_counts.pair_at`) whose
diagonal holds what a sample shares with itself. All are exact integers, frequencies being in fixed point,
so that they do not depend on the order of rows and cancel without error.

Most values are small. Each small value of each sample is a column of its own, for which rows are merely
counted, and the sums take each pair of such columns once, at the end. Only pairs with a larger value are
summed row by row.
"""

import enum
import math
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from obikmer.kernels.distance.pair_counts import (
    PairCounts,
    add_row,
    flush,
    n_pairs,
    new_pair_counts,
    pair_at,
    pair_counts_bytes,
)
from obikmer.kernels.jit import U64, F64Array, U32Array, U32View, U64Array, i64, inline, kernel, routine, u64
from obikmer.kernels.rows import Rows

# A frequency of 1, and its square root, in fixed point.
UNIT = 2**62
_SMALL_GAP = 0.05


class Sum(enum.Enum):
    """For counts a and b, and frequencies p and q."""

    SHARED = "1 where both reach the threshold"
    MIN_COUNT = "min(a, b)"
    MIN_FREQUENCY = "min(p, q)"
    COUNT_PRODUCT = "a b"
    ROOT_PRODUCT = "sqrt(p q)"
    MIXED_ENTROPY = "p log2((p + q) / p) + q log2((p + q) / q)"

    @property
    def words(self) -> int:
        """Products take 128 bits, the low word first."""
        return 2 if self in (Sum.COUNT_PRODUCT, Sum.ROOT_PRODUCT) else 1


# Each array has the shape (n_pairs, words).
Sums: TypeAlias = dict[Sum, NDArray[np.uint64]]
_WEIGHTED = (Sum.MIN_COUNT, Sum.MIN_FREQUENCY, Sum.COUNT_PRODUCT, Sum.ROOT_PRODUCT, Sum.MIXED_ENTROPY)


class PairSummer:
    """Accumulates the `wanted` sums over blocks of rows, for one thread. `totals` are the column sums."""

    def __init__(self, wanted: Collection[Sum], totals: ArrayLike, threshold: int) -> None:
        scales = UNIT / np.maximum(np.asarray(totals, np.float64), 1)
        samples = scales.size
        self._threshold = threshold
        self._present = new_pair_counts(samples) if Sum.SHARED in wanted else None
        self._sums = {s: np.zeros((n_pairs(samples), s.words), np.uint64) for s in _WEIGHTED if s in wanted}
        self._small = new_pair_counts(samples * _levels(samples)) if self._sums else None
        triangles = [self._sums[s].ravel() if s in wanted else np.empty(0, np.uint64) for s in _WEIGHTED]
        entries = np.empty(4 * samples * _levels(samples), np.uint64)
        self._weighted = _Weighted._make([*triangles, scales, entries, _levels(samples)])

    def add(self, rows: Rows, repeats: U32View | None = None) -> None:
        """Take in some rows, each of which stands for one k-mer or for as many as `repeats` says."""
        repeats = np.ones(rows.starts.size - 1, np.uint32) if repeats is None else repeats
        if self._present is not None:
            _add_presence(rows, repeats, self._threshold, self._present)
        if self._small is not None:
            _add_values(rows, repeats, self._small, self._weighted)

    def finish(self) -> Sums:
        """The sums. Call it once, after the last block."""
        if self._small is not None:
            flush(self._small)
            _add_small_values(self._small.shared, self._weighted)
        if self._present is not None:
            flush(self._present)
            self._sums[Sum.SHARED] = self._present.shared[:, None]
        return self._sums


def add_sums(first: Sums, second: Sums) -> Sums:
    """The sums over two disjoint sets of k-mers."""
    result = {name: first[name] + second[name] for name in first}
    for name, triangle in result.items():
        if name.words == 2:
            triangle[:, 1] += triangle[:, 0] < first[name][:, 0]
    return result


def sums_bytes(wanted: Collection[Sum], samples: int) -> int:
    """The memory of one set of sums."""
    return 8 * n_pairs(samples) * sum(name.words for name in wanted)


def summer_bytes(wanted: Collection[Sum], samples: int) -> int:
    """The most memory that a `PairSummer` takes, its sums included."""
    return sums_bytes(wanted, samples) + pair_counts_bytes(samples * _levels(samples)) + 640 * samples


def _levels(samples: int) -> int:
    """The largest small value: as large as leaves the counts of pairs in the cache."""
    return max(1, min(12, 256 // max(1, samples)))


class _Weighted(NamedTuple):
    """A sum that is not wanted is empty."""

    min_count: U64Array
    min_frequency: U64Array
    count_product: U64Array
    root_product: U64Array
    mixed_entropy: U64Array
    scales: F64Array  # from a count to its frequency, by sample
    entries: U64Array  # four words each: sample, count, frequency, root of the frequency
    levels: int


@intrinsic
def _add_product(_: Any, array: Any, index: Any, left: Any, right: Any, times: Any) -> Any:
    """Add left * right * times to the 128-bit integer number `index` of an array of words."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        wide = ir.IntType(128)
        data = context.make_array(array)(context, builder, args[0]).data
        place = builder.gep(builder.bitcast(data, wide.as_pointer()), [args[1]], source_etype=wide)
        first, second, third = (builder.zext(factor, wide) for factor in args[2:])
        product = builder.mul(builder.mul(first, second), third)
        builder.store(builder.add(builder.load(place, align=8, typ=wide), product), place, align=8)

    return types.void(array, types.uint64, types.uint64, types.uint64, types.uint64), generate


@inline
def _set_entry(sums: _Weighted, number: int, sample: Any, count: Any) -> None:
    at = u64(4 * number)
    # A small value that a sample does not have may exceed its total.
    frequency = min(count * sums.scales[u64(sample)], float(UNIT))
    sums.entries[at] = sample
    sums.entries[at + u64(1)] = count
    sums.entries[at + u64(2)] = int(frequency + 0.5)
    sums.entries[at + u64(3)] = int(math.sqrt(frequency * UNIT))


@inline
def _entry(sums: _Weighted, number: int) -> Any:
    at, entries = u64(4 * number), sums.entries
    return entries[at], entries[at + u64(1)], entries[at + u64(2)], entries[at + u64(3)]


@routine
def _mixed_entropy(low: U64, high: U64) -> U64:
    """The term of `Sum.MIXED_ENTROPY`, as low + high less what their difference takes from it."""
    if low == high or not low:
        return low + low
    total = float(low + high)
    gap = float(high - low) / total
    if gap < _SMALL_GAP:
        # The two logarithms would cancel. This is their series.
        x = gap * gap
        loss = total * x * (1 / 2 + x * (1 / 12 + x * (1 / 30 + x * (1 / 56 + x / 90))))
    else:
        loss = high * math.log(1 + gap) + low * math.log(2.0 * low / total)
    return low + high - min(low + high, u64(loss / math.log(2) + 0.5))


@inline
def _add_pair(sums: _Weighted, left: Any, right: Any, times: Any) -> None:
    at = pair_at(min(left[0], right[0]), max(left[0], right[0]))
    if sums.min_count.size:
        sums.min_count[at] += min(left[1], right[1]) * times
    if sums.min_frequency.size:
        sums.min_frequency[at] += min(left[2], right[2]) * times
    if sums.count_product.size:
        _add_product(sums.count_product, at, left[1], right[1], times)
    if sums.root_product.size:
        _add_product(sums.root_product, at, left[3], right[3], times)
    if sums.mixed_entropy.size and times:
        sums.mixed_entropy[at] += _mixed_entropy(min(left[2], right[2]), max(left[2], right[2])) * times


@routine
def _add_large_values(samples: U32Array, values: U32Array, large: int, times: Any, sums: _Weighted) -> None:
    """Sum the pairs of a row in which either value is one of its `large` large ones."""
    next_large, next_small = 0, large
    for i in range(values.size):
        is_large = values[i] > sums.levels
        _set_entry(sums, next_large if is_large else next_small, samples[i], values[i])
        next_large += is_large
        next_small += not is_large
    for i in range(large):
        left = _entry(sums, i)
        for j in range(i, values.size):
            _add_pair(sums, left, _entry(sums, j), times)


@kernel
def _add_values(rows: Rows, repeats: U32View, small: PairCounts, sums: _Weighted) -> None:
    levels = u64(sums.levels)
    for row in range(rows.starts.size - 1):
        start, stop = rows.starts[row], rows.starts[row + 1]
        size = 0
        for i in range(start, stop):
            value = rows.values[u64(i)]
            small.row[u64(size)] = rows.samples[u64(i)] * levels + value - u64(1)
            size += value <= levels
        add_row(small, size, i64(repeats[row]))
        if size < stop - start:
            _add_large_values(
                rows.samples[start:stop],
                rows.values[start:stop],
                stop - start - size,
                u64(repeats[row]),
                sums,
            )


@kernel
def _add_small_values(shared: U64Array, sums: _Weighted) -> None:
    columns = sums.scales.size * sums.levels
    for column in range(columns):
        _set_entry(sums, column, column // sums.levels, column % sums.levels + 1)
    for high in range(columns):
        for low in range(high + 1):
            _add_pair(sums, _entry(sums, low), _entry(sums, high), shared[pair_at(low, high)])


@kernel
def _add_presence(rows: Rows, repeats: U32View, threshold: int, present: PairCounts) -> None:
    for row in range(rows.starts.size - 1):
        size = 0
        for i in range(rows.starts[row], rows.starts[row + 1]):
            present.row[u64(size)] = rows.samples[u64(i)]
            size += rows.values[u64(i)] >= threshold
        add_row(present, size, i64(repeats[row]))
