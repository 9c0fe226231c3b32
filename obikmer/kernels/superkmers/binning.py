"""Sort staged super-k-mers into the bins of a block."""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits, table_slot
from obikmer.kernels.intrinsics import move_items, prefetch, select, warm
from obikmer.kernels.jit import (
    I64Array,
    I64Matrix,
    KmerArray,
    U32Array,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import bits_of, fold, load, low_word, store
from obikmer.kernels.superkmers.packed import (
    PACKED_ITEMS,
    SPARE_BITS,
    UNIQUE_ITEMS,
    Staged,
    load_packed,
    store_packed,
)

_TRIAL_BINS = 128
# Repeats are merged if that saves one super-k-mer in so many.
_LEAST_SAVED = 16
_WARMED = 4096


class Portion(NamedTuple):
    """Super-k-mers of `stride` items each. Section s of block b is `offsets[s, b]` to `offsets[s + 1, b]`.

    `samples` has a row for each block: its first sample, and the bits of the spare byte that number its
    samples. The other bits of that byte count repeats. Uniques count their samples from the first too.
    """

    items: KmerArray
    stride: int
    offsets: I64Matrix
    samples: I64Matrix


@inline
def _sort(staged: Staged, stride: int, offsets: I64Array, out: KmerArray) -> None:
    items, bins = staged
    # While it is filled, each bin has its cursor in the place of its end.
    offsets[:] = 0
    cursors, total = offsets[1:], 0
    for i in range(bins.size):
        cursors[bins[i]] += 1
    for number in range(cursors.size):
        cursors[number], total = total, total + cursors[number]
    for i in range(bins.size):
        at = stride * cursors[bins[i]]
        cursors[bins[i]] += 1
        for item in range(stride):
            store(out, at + item, load(items, stride * i + item))
        prefetch(out, bits_of(out) // 8 * at + 64)


@kernel
def bin_uniques(staged: Staged, offsets: I64Array, out: KmerArray) -> None:
    """Sort uniques by bin, stably. `offsets` gets the number before each bin, and before the end."""
    _sort(staged, UNIQUE_ITEMS, offsets, out)


@kernel
def bin_packed(staged: Staged, sample_bits: int, latest: U32Array, offsets: I64Array, out: KmerArray) -> None:
    """The same for packed super-k-mers, whose repeats are merged.

    `latest` is a hash table that keeps one super-k-mer a slot, so some repeats stay apart. If the first bins
    have too few repeats to pay for the search, only the unusually large ones of the others are searched.
    """
    _sort(staged, PACKED_ITEMS, offsets, out)
    latest[:] = 0
    start, size, least = i64(0), i64(0), 0
    for row in range(1, offsets.size):
        if row == _TRIAL_BINS and _LEAST_SAVED * (start - size) < start:
            least = 3 * staged.bins.size // (2 * offsets.size)
        end = offsets[row]
        warm(out[PACKED_ITEMS * start : PACKED_ITEMS * min(end, start + _WARMED)])
        if end - start > least:
            size = _merge_repeats(out, (start, end), size, sample_bits, latest)
        else:
            move_items(out, PACKED_ITEMS * size, PACKED_ITEMS * start, PACKED_ITEMS * (end - start))
            size += end - start
        start, offsets[row] = end, size


@routine
def _merge_repeats(
    items: KmerArray, span: tuple[int, int], to: int, sample_bits: int, latest: U32Array
) -> int:
    """Move the super-k-mers of a `span` back `to` an earlier place, and return where they end."""
    once, repeats = u64(1) << u64(sample_bits), low_bits(SPARE_BITS) & ~low_bits(sample_bits)
    first = size = u64(to)
    for i in range(span[0], span[1]):
        high, low = load_packed(items, i)
        slot = table_slot(fold(high, u64(0)) ^ fold(high, u64(0)) >> u64(32) ^ fold(low, u64(0)), latest.size)
        other = u64(latest[slot])
        other_high, other_low = load_packed(items, other)
        so_far = low_word(other_low) & repeats
        differs = (other_high ^ high) | (other_low ^ so_far ^ low)
        folds = (differs == u64(0)) & (so_far != repeats) & (other - first < size - first)
        at = select(folds, other, size)
        store_packed(items, at, high, low | select(folds, so_far + once, u64(0)))
        latest[slot] = at
        size += u64(not folds)
    return i64(size)
