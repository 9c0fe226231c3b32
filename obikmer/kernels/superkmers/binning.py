"""Collect super-k-mers in the bins of a block, and read them out in order, with their repeats merged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from obikmer.kernels.bits import table_size, table_slot
from obikmer.kernels.intrinsics import prefetch, select
from obikmer.kernels.jit import (
    I64Array,
    I64Matrix,
    KmerArray,
    KmerView,
    U32Array,
    U32View,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import bits_of, fold, load, store
from obikmer.kernels.ordering import order_by
from obikmer.kernels.superkmers.packed import (
    PACKED_ITEMS,
    SPARE_BITS,
    UNIQUE_ITEMS,
    Staged,
    load_packed,
    pack_tile,
    store_packed,
)
from obikmer.kernels.superkmers.packing import Strands
from obikmer.kernels.work import WorkArrays

# The super-k-mers of a chunk, and how many chunks ahead a reader fetches.
_CHUNK, _AHEAD = 32, 4
# Repeats are looked for among this many super-k-mers of a bin at a time.
_WINDOW = 1 << 13
_SLOTS_PER_SUPERKMER = 8
# They are merged if that saves one in `_LEAST_SAVED` of the first `_TRIAL`.
_TRIAL, _LEAST_SAVED = 8192, 16


class Portion(NamedTuple):
    """Super-k-mers of `stride` items each. Section s of block b is `offsets[s, b]` to `offsets[s + 1, b]`.

    `samples` has a row for each block: its first sample, and the bits of the spare byte that number its
    samples. The other bits of that byte count repeats. Uniques count their samples from the first too.
    """

    items: KmerArray
    stride: int
    offsets: I64Matrix
    samples: I64Matrix


class BinnedChunks(NamedTuple):
    """Each bin takes chunks of `items` as it grows, so that super-k-mers need no sorting, but only chunks."""

    items: KmerArray
    owners: U32Array
    """The bin of each chunk in use."""
    n_chunks: I64Array
    """Its one item is the number of those."""
    ends: U32Array
    """By bin, the place of its next super-k-mer. Its last chunk is never full."""


def new_bins(n_bins: int, capacity: int, stride: int, dtype: DTypeLike) -> BinnedChunks:
    """Empty bins, with room for `capacity` super-k-mers in all."""
    most, work = n_bins + capacity // _CHUNK, WorkArrays()
    bins = BinnedChunks(
        work.empty(most * _CHUNK * stride, dtype), work.u32(most), work.i64(1), work.u32(n_bins)
    )
    empty_bins(bins)
    return bins


def empty_bins(bins: BinnedChunks) -> None:
    first = np.arange(bins.ends.size)
    bins.n_chunks[0], bins.owners[: first.size], bins.ends[:] = first.size, first, _CHUNK * first


def chunks_by_bin(bins: BinnedChunks) -> tuple[U32Array, I64Array, I64Array]:
    """The chunks in the order of their bins, and how many chunks and super-k-mers come before each bin."""
    chunks, firsts = np.empty(bins.n_chunks[0], np.uint32), np.empty(bins.ends.size + 1, np.int64)
    order_by(bins.owners[: chunks.size], firsts, chunks)
    return (
        chunks,
        firsts,
        _CHUNK * firsts - np.append(0, np.cumsum(_CHUNK - bins.ends % _CHUNK, dtype=np.int64)),
    )


@inline
def _append(staged: Staged, stride: int, out: BinnedChunks) -> None:
    items, bins = staged
    for i in range(bins.size):
        at = u64(out.ends[bins[i]])
        for item in range(stride):
            store(out.items, u64(stride) * at + u64(item), load(items, stride * i + item))
        at += u64(1)
        if at % u64(_CHUNK) == 0:
            out.owners[out.n_chunks[0]], at = bins[i], u64(_CHUNK * out.n_chunks[0])
            out.n_chunks[0] += 1
        out.ends[bins[i]] = at
        prefetch(out.items, bits_of(items) // 8 * stride * i64(at + u64(1)) - 1)


@kernel
def append_uniques(staged: Staged, out: BinnedChunks) -> None:
    _append(staged, UNIQUE_ITEMS, out)


@kernel
def append_found(
    strands: Strands, found: U64View, k: int, sample: int, tile: Staged, out: BinnedChunks
) -> int:
    """Pack what `Routing.scan` found, a `tile` at a time, and append it. Return the number of k-mers."""
    n_kmers = 0
    for first in range(0, found.size, tile.bins.size):
        own = found[first : first + tile.bins.size]
        n_kmers += pack_tile(strands, own, k, sample, tile)
        _append(Staged(tile.items, tile.bins[: own.size]), PACKED_ITEMS, out)
    return n_kmers


@inline
def _copy_chunks(items: KmerView, stride: int, chunks: U32View, size: int, out: KmerArray) -> None:
    """Copy the first `size` super-k-mers of `chunks`."""
    step, chunk_bytes = stride * _CHUNK, bits_of(out) // 8 * stride * _CHUNK
    for number in range(-(-size // _CHUNK)):
        later = i64(chunks[min(number + _AHEAD, chunks.size - 1)])
        for byte in range(0, chunk_bytes, 64):
            prefetch(items, chunk_bytes * later + byte)
        given, own = (
            items[step * i64(chunks[number]) :],
            out[step * number : min(step * (number + 1), stride * size)],
        )
        for i in range(own.size):
            store(own, i, load(given, i))


@kernel
def read_uniques(items: KmerView, chunks: U32View, offsets: I64Array, out: KmerArray) -> None:
    """Copy the bins whose `chunks` come first. `offsets` has the uniques before each, and the end."""
    first = 0
    for row in range(offsets.size - 1):
        size = offsets[row + 1] - offsets[row]
        _copy_chunks(items, UNIQUE_ITEMS, chunks[first:], size, out[UNIQUE_ITEMS * offsets[row] :])
        first += size // _CHUNK + 1


class Merging(NamedTuple):
    """A window of one bin, a hash table of its super-k-mers, and the slot and the count of each."""

    window: KmerArray
    table: U32Array
    slots: U32Array
    counts: U32Array


def merging_work(dtype: DTypeLike, work: WorkArrays) -> Merging:
    window, table = work.empty(PACKED_ITEMS * _WINDOW, dtype), work.u32(_SLOTS_PER_SUPERKMER * _WINDOW)
    return Merging(window, table, work.u32(_WINDOW), work.u32(_WINDOW))


@kernel
def read_packed(
    items: KmerView, chunks: U32View, sample_bits: int, work: Merging, offsets: I64Array, out: KmerArray
) -> None:
    """The same for packed super-k-mers. Most of their repeats are merged, and `offsets` are corrected.

    If the first bins have too few repeats to pay for the search, only unusually large ones are searched.
    """
    first = start = size = least = i64(0)
    for row in range(1, offsets.size):
        if start >= _TRIAL and not least and _LEAST_SAVED * (start - size) < start:
            least = 3 * start // (2 * (row - 1))
        own = offsets[row] - start
        merges = own > least and sample_bits < SPARE_BITS
        for at in range(0, own, _WINDOW):
            n, rest = min(own - at, _WINDOW), out[PACKED_ITEMS * size :]
            _copy_chunks(
                items, PACKED_ITEMS, chunks[first + at // _CHUNK :], n, work.window if merges else rest
            )
            size += _merge_repeats(work, n, sample_bits, rest) if merges else n
        first, start, offsets[row] = first + own // _CHUNK + 1, start + own, size


@routine
def _merge_repeats(work: Merging, n: int, sample_bits: int, out: KmerArray) -> int:
    """Write the window's `n` super-k-mers, with counts in their spare byte, and return how many they become.

    Only the first to have a slot takes in its repeats. In four loops, no step waits for the one before.
    """
    window, table, slots, counts = work
    n_slots, most = table_size(_SLOTS_PER_SUPERKMER * n), u64(1) << u64(SPARE_BITS - sample_bits)
    for i in range(n):
        high, low = load_packed(window, i)
        word = fold(high, u64(0))
        slots[i], counts[i] = table_slot(word ^ word >> u64(32) ^ fold(low, u64(0)), n_slots), 0
    for i in range(n - 1, -1, -1):
        table[slots[u64(i)]] = i
    for i in range(n):
        other = u64(table[slots[i]])
        (high, low), (other_high, other_low) = load_packed(window, i), load_packed(window, other)
        counts[select((other_high ^ high) | (other_low ^ low) == u64(0), other, u64(i))] += 1
    size = u64(0)
    for i in range(n):
        (high, low), count = load_packed(window, i), u64(counts[i])
        while count > most:
            store_packed(out, size, high, low | (most - u64(1)) << u64(sample_bits))
            size, count = size + u64(1), count - most
        store_packed(out, size, high, low | (count - u64(1)) << u64(sample_bits))
        size += u64(count != 0)
    return i64(size)
