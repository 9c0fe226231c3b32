"""Sort what is staged into the bins of a block, and check it when it comes back.

A block's table has two words for each bin and for the end: the super-k-mers before it, and the sum of their
checksums. Any range of bins can thus be found and checked alone.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, MIX_1, MIX_2, low_bits, table_slot
from obikmer.kernels.intrinsics import prefetch, select
from obikmer.kernels.jit import (
    U64,
    I64Matrix,
    KmerArray,
    KmerView,
    U32Array,
    U64Array,
    U64Matrix,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import Kmer, bits_of, fold, load, low_word, store, top_word
from obikmer.kernels.superkmers.packed import (
    PACKED_ITEMS,
    SPARE_BITS,
    UNIQUE_ITEMS,
    Staged,
    load_packed,
    store_packed,
)


class Portion(NamedTuple):
    """Super-k-mers of `stride` items each. Section s of block b is `offsets[s, b]` to `offsets[s + 1, b]`.

    `samples` has a row for each block: its first sample, and the bits of the spare byte that number its
    samples. The other bits of that byte count repeats. Uniques have no need of either.
    """

    items: KmerArray
    stride: int
    offsets: I64Matrix
    samples: I64Matrix


@inline
def _checksum(high: Kmer, low: Kmer) -> U64:
    """What is added to the spare byte is added to this."""
    word = fold(high, u64(0))
    upper = top_word(low) if bits_of(low) > 64 else u64(0)
    return (word ^ (word >> u64(29))) * GOLDEN + (upper ^ (upper >> u64(29))) * MIX_1 + low_word(low)


@routine
def _sum(items: KmerView, stride: int, start: int, end: int) -> U64:
    total = u64(0)
    if stride == PACKED_ITEMS:
        for i in range(start, end):
            total += _checksum(*load_packed(items, i))
    else:
        for at in range(UNIQUE_ITEMS * start, UNIQUE_ITEMS * end, UNIQUE_ITEMS):
            total += _checksum(load(items, at), load(items, at + 1)) + low_word(load(items, at + 2)) * MIX_2
    return total


@inline
def _sort(staged: Staged, stride: int, table: U64Array, out: KmerArray) -> None:
    items, bins = staged
    table[:] = 0
    for i in range(bins.size):
        table[u64(2) * u64(bins[i]) + u64(2)] += u64(1)
    # While it is filled, each bin has its cursor in the next row.
    total = u64(0)
    for row in range(1, table.size >> 1):
        table[2 * row], total = total, total + table[2 * row]
    for i in range(bins.size):
        cursor = u64(2) * u64(bins[i]) + u64(2)
        at = stride * i64(table[cursor])
        table[cursor] += u64(1)
        for item in range(stride):
            store(out, at + item, load(items, stride * i + item))
        prefetch(out, bits_of(out) // 8 * at + 64)


@kernel
def bin_uniques(staged: Staged, table: U64Array, out: KmerArray) -> None:
    """Sort uniques by bin, stably, and fill `table`."""
    _sort(staged, UNIQUE_ITEMS, table, out)
    for row in range(1, table.size >> 1):
        own = _sum(out, UNIQUE_ITEMS, i64(table[2 * row - 2]), i64(table[2 * row]))
        table[2 * row + 1] = table[2 * row - 1] + own


@kernel
def bin_packed(staged: Staged, sample_bits: int, latest: U32Array, table: U64Array, out: KmerArray) -> None:
    """Sort packed super-k-mers by bin, stably, merge repeats, and fill `table`.

    `latest` is a hash table that keeps one super-k-mer a slot, so some repeats stay apart.
    """
    _sort(staged, PACKED_ITEMS, table, out)
    once, repeats = u64(1) << u64(sample_bits), low_bits(SPARE_BITS) & ~low_bits(sample_bits)
    latest[:] = 0
    start = size = total = u64(0)
    for row in range(1, table.size >> 1):
        first, end = size, table[2 * row]
        for i in range(i64(start), i64(end)):
            high, low = load_packed(out, i)
            checksum = _checksum(high, low)
            slot = table_slot(checksum ^ (checksum >> u64(32)), latest.size)
            other = u64(latest[slot])
            other_high, other_low = load_packed(out, other)
            so_far = low_word(other_low) & repeats
            differs = (other_high ^ high) | (other_low ^ so_far ^ low)
            folds = (differs == u64(0)) & (so_far != repeats) & (other - first < size - first)
            at = select(folds, other, size)
            store_packed(out, at, high, low | select(folds, so_far + once, u64(0)))
            latest[slot] = at
            total += select(folds, once, checksum)
            size += u64(not folds)
        start, table[2 * row], table[2 * row + 1] = end, size, total


@kernel
def first_damaged(portion: Portion, checksums: U64Matrix) -> int:
    """The first block with a section that does not add up to its step in `checksums`, or -1."""
    offsets = portion.offsets
    for block in range(offsets.shape[1]):
        for row in range(offsets.shape[0] - 1):
            own = _sum(portion.items, portion.stride, offsets[row, block], offsets[row + 1, block])
            if own != checksums[row + 1, block] - checksums[row, block]:
                return block
    return -1
