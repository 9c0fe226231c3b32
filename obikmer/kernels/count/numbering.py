"""Number k-mers in order of arrival, through a hash table that is searched eight slots at a time.

A slot holds a k-mer's number and, above it, some bits of its hash. One comparison of vectors finds the
first slot that is free or has the same bits, which is nearly always the right one.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from obikmer.kernels.bits import GOLDEN, NONE, bit_length, low_bits, table_size
from obikmer.kernels.intrinsics import address_of, prefetch, spread, trailing_zeros
from obikmer.kernels.jit import I64Array, KmerArray, KmerView, U32Array, i64, kernel, routine, u32, u64
from obikmer.kernels.kmers import fold, lesser, load, revcomp, store
from obikmer.kernels.work import WorkArrays

TILE = 1024
# The items that a tile and a table have to spare.
SPARE = 64
_LANES = 8
_AHEAD = 16


class KmerSet(NamedTuple):
    """K-mers numbered in order of arrival, each on the strand it came on: neighbours stay together.

    The table has a power of two of slots, and SPARE more.
    """

    kmers: KmerArray
    table: U32Array


class Arrivals(NamedTuple):
    """Work arrays for a TILE of k-mers."""

    forward: KmerArray
    reverse: KmerArray
    hashes: U32Array
    marks: U32Array


def arrivals(dtype: DTypeLike, work: WorkArrays) -> Arrivals:
    size = TILE + SPARE
    return Arrivals(work.empty(size, dtype), work.empty(size, dtype), work.u32(size), work.u32(size))


def new_table(least: int, work: WorkArrays) -> U32Array:
    return work.u32((1 << max(least - 1, 1).bit_length()) + SPARE)


def number_kmers(kmers: KmerView, bounds: I64Array, k: int, numbers: U32Array, work: WorkArrays) -> KmerArray:
    """Each bucket's distinct `kmers`, to which `bounds` then refer. All get their `numbers` among those."""
    distinct = work.empty(kmers.size, kmers.dtype)
    with work.scope():
        known = KmerSet(distinct, new_table(2 * int(np.diff(bounds).max()), work))
        _number_kmers(kmers, bounds, k, arrivals(kmers.dtype, work), known, numbers)
    return distinct[: bounds[-1]]


@intrinsic
def _free_or_marked(_: Any, table: Any, byte: Any, mark: Any, ignored: Any) -> Any:
    """Bit i says whether the i-th slot is NONE, or is `mark` apart from the `ignored` bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), _LANES)
        slots = builder.load(address_of(context, builder, table, args[0], args[1], vector), align=1)
        others = builder.xor(slots, spread(builder, args[2], _LANES))
        marked = builder.icmp_unsigned("<=", others, spread(builder, args[3], _LANES))
        either = builder.or_(marked, builder.icmp_unsigned("==", slots, vector([-1] * _LANES)))
        return builder.zext(builder.bitcast(either, ir.IntType(_LANES)), ir.IntType(64))

    return types.uint64(table, types.int64, types.uint32, types.uint32), generate


@routine
def number_tile(tile: Arrivals, k: int, known: KmerSet, first: int, n_known: int, numbers: U32Array) -> int:
    """Write the number of each of `tile.forward`, and return how many are known then.

    The table has the k-mers from the `first` on, which with those of the tile are fewer than its slots.
    """
    (forward, reverse, hashes, marks), (kmers, table) = tile, known
    bits = bit_length(table.size - SPARE) - 1
    ignored, size, own = u32(low_bits(bits)), u64(n_known - first), kmers[first:]
    for i in range(numbers.size):
        store(reverse, i, revcomp(load(forward, i), k))
        mixed = fold(lesser(load(forward, i), load(reverse, i)), u64(0)) * GOLDEN
        hashes[i], marks[i] = mixed >> u64(64 - bits), u32(mixed >> u64(32)) << u32(bits)
    for i in range(numbers.size):
        prefetch(table, 4 * i64(hashes[i + _AHEAD]) + 12)
        slot = u64(hashes[i])
        while True:
            slot += u64(
                trailing_zeros(_free_or_marked(table, 4 * slot, marks[i], ignored) | u64(1 << _LANES))
            )
            if table[slot] == NONE:
                store(own, size, load(forward, i))
                table[slot], numbers[i], size = marks[i] | size, size, size + u64(1)
                break
            numbers[i] = number = table[slot] & ignored
            other = load(own, number)
            if lesser(other ^ load(forward, i), other ^ load(reverse, i)) == u64(0):
                break
            slot = (slot + u64(1)) & u64(ignored)
    for i in range(numbers.size):
        numbers[i] += u32(first)
    return first + i64(size)


@kernel
def _number_kmers(
    kmers: KmerView, bounds: I64Array, k: int, tile: Arrivals, out: KmerSet, numbers: U32Array
) -> None:
    n_kmers, start = 0, 0
    for bucket in range(1, bounds.size):
        known, first = (
            KmerSet(out.kmers, out.table[: table_size(2 * (bounds[bucket] - start)) + SPARE]),
            n_kmers,
        )
        known.table[:] = NONE
        for at in range(start, bounds[bucket], TILE):
            own = numbers[at : min(at + TILE, bounds[bucket])]
            for i in range(own.size):
                store(tile.forward, i, load(kmers, at + i))
            n_kmers = number_tile(tile, k, known, first, n_kmers, own)
        start, bounds[bucket] = bounds[bucket], n_kmers
