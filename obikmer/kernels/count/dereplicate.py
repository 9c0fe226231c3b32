"""Merge identical super-k-mers of a sample into uniques, so that later work does not grow with coverage.

A section is what is merged in one hash table: a bucket, or a bin of several.
"""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.bits import MIX_1, MIX_2, NONE, low_bits, table_size, table_slot
from obikmer.kernels.intrinsics import prefetch
from obikmer.kernels.jit import (
    U64,
    I64Array,
    KmerArray,
    KmerView,
    U32Array,
    U32View,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.kmers import Kmer, bits_of, fold, leading, load, low_word, store
from obikmer.kernels.superkmers.binning import Portion
from obikmer.kernels.superkmers.packed import (
    CARRIED_BITS,
    COUNT_BITS,
    FINE_BITS,
    PACKED_ITEMS,
    SPARE_BITS,
    UNIQUE_ITEMS,
    fine_route,
    load_packed,
    load_unique,
    store_count,
    store_unique,
)
from obikmer.kernels.work import WorkArrays

# The bits of a route that a unique can hold, once `extend_routes` has filled its spare byte.
EXTENDED_BITS = CARRIED_BITS + SPARE_BITS
_TILE = 512
_AHEAD = 8


class Uniques(NamedTuple):
    """Those of section or bucket i are numbered `bounds[i]` to `bounds[i + 1]`."""

    items: KmerArray
    bounds: I64Array


class FineRoutes(NamedTuple):
    start: int
    stop: int


@inline
def _slot(high: Kmer, low: Kmer, sample: U64, table: U32Array) -> U64:
    word = fold(high, u64(0))
    key = (word ^ (word >> u64(32))) * MIX_1 + (fold(low >> u64(16), u64(0)) + sample) * MIX_2
    return table_slot(key ^ (key >> u64(32)), table.size)


def dereplicate(portion: Portion, routes: FineRoutes, out: Uniques, work: WorkArrays) -> int:
    """Add the super-k-mers with one of `routes` to `out`, in which only a lone section may have some.

    Return their number. `out` has room for all the super-k-mers of the portion.
    """
    most = int(out.bounds[-1] + np.diff(portion.offsets.sum(axis=1)).max())
    with work.scope():
        return _dereplicate(portion, routes, out, work.table(2 * most), work.u32(_TILE + 2 * _AHEAD))


@kernel
def _dereplicate(
    portion: Portion, routes: FineRoutes, out: Uniques, tables: U32Array, slots: U32Array
) -> int:
    offsets, n_taken = portion.offsets, i64(0)
    for section in range(out.bounds.size - 1):
        first, size = out.bounds[section], max(out.bounds[section], out.bounds[section + 1])
        most = size - first
        for block in range(offsets.shape[1]):
            most += offsets[section + 1, block] - offsets[section, block]
        table = tables[: table_size(2 * most)]
        table[:] = NONE
        for i in range(first, size):
            high, low, sample, _ = load_unique(out.items, i)
            slot = _slot(high, low, sample, table)
            while table[slot] != NONE:
                slot = (slot + u64(1)) & u64(table.size - 1)
            table[slot] = i
        for block in range(offsets.shape[1]):
            samples = u64(portion.samples[block, 0]), u64(portion.samples[block, 1])
            for start in range(offsets[section, block], offsets[section + 1, block], _TILE):
                n = min(_TILE, offsets[section + 1, block] - start)
                given, new = portion.items[portion.stride * start :], out.items[UNIQUE_ITEMS * size :]
                if portion.stride == PACKED_ITEMS:
                    _unpack(given, n, samples, new)
                else:
                    _renumber(given, n, samples[0], new)
                if routes.stop - routes.start < 1 << FINE_BITS:
                    n = _keep_routes(new, n, routes)
                size, n_taken = _merge(out.items, size, n, table, slots), n_taken + n
        out.bounds[section + 1] = size
    return n_taken


@routine
def _unpack(given: KmerView, n: int, samples: tuple[U64, U64], out: KmerArray) -> None:
    first_sample, sample_bits = samples
    for i in range(n):
        high, low = load_packed(given, i)
        spare = low_word(low) & low_bits(SPARE_BITS)
        sample, count = first_sample + (spare & low_bits(i64(sample_bits))), (spare >> sample_bits) + u64(1)
        store_unique(out, i, high, low ^ spare, sample, count)


@routine
def _renumber(given: KmerView, n: int, first_sample: U64, out: KmerArray) -> None:
    for i in range(n):
        high, low, sample, count = load_unique(given, i)
        store_unique(out, i, high, low, first_sample + sample, count)


@routine
def _keep_routes(uniques: KmerArray, n: int, routes: FineRoutes) -> int:
    size = 0
    for i in range(n):
        high, low, sample, count = load_unique(uniques, i)
        store_unique(uniques, size, high, low, sample, count)
        size += (routes.start <= i64(fine_route(low))) & (i64(fine_route(low)) < routes.stop)
    return size


@routine
def _merge(uniques: KmerArray, size: int, n_new: int, table: U32Array, slots: U32Array) -> int:
    """Merge into the first `size` uniques those that follow them, and return how many there are then."""
    new = uniques[UNIQUE_ITEMS * size :]
    for i in range(n_new):
        high, low, sample, _ = load_unique(new, i)
        slots[i] = _slot(high, low, sample, table)
    for i in range(n_new):
        prefetch(table, 4 * i64(slots[i + 2 * _AHEAD]))
        later = table[slots[i + _AHEAD] & u32(table.size - 1)]
        prefetch(uniques, UNIQUE_ITEMS * bits_of(uniques) // 8 * i64(min(later, u32(size))) + 8)
        (high, low, sample, count), slot = load_unique(new, i), u64(slots[i])
        # Whether it is new cannot be predicted. So it is put after the others, where a free slot finds it.
        store_unique(uniques, size, high, low, sample, u64(0))
        while True:
            at = u64(min(table[slot], u32(size)))
            other_high, other_low, other_sample, so_far = load_unique(uniques, at)
            if (other_high ^ high) | (other_low ^ low) | (other_sample ^ sample) == u64(0):
                break
            slot = (slot + u64(1)) & u64(table.size - 1)
        store_count(uniques, at, sample, min(so_far + count, low_bits(COUNT_BITS)))
        table[slot] = at
        size += at == u64(size)
    return size


@kernel
def first_kmers(uniques: KmerView, k: int, kmers: KmerArray) -> None:
    for i in range(kmers.size):
        store(kmers, i, leading(load_unique(uniques, i)[0], k))


@kernel
def extend_routes(uniques: KmerArray, routes: U32View) -> None:
    """Put the bits of each route that follow the fine route in the spare byte."""
    for i in range(routes.size):
        further = (u64(routes[i]) >> u64(32 - EXTENDED_BITS)) & low_bits(SPARE_BITS)
        store(uniques, UNIQUE_ITEMS * i + 1, load(uniques, UNIQUE_ITEMS * i + 1) | further)


@inline
def _part(low: Kmer, bits: int, n_parts: int) -> U64:
    """Which of a section's `n_parts` prefixes of `bits` bits a unique is under."""
    tags = low_word(low) & low_bits(FINE_BITS + SPARE_BITS)
    return (tags >> u64(EXTENDED_BITS - bits)) & u64(n_parts - 1)


@kernel
def number_parts(sections: Uniques, bits: int, n_parts: int, first: int, numbers: U32Array) -> None:
    """Number the prefixes of `bits` bits, `n_parts` to a section, from `first`. Give each unique its own."""
    for section in range(sections.bounds.size - 1):
        for i in range(sections.bounds[section], sections.bounds[section + 1]):
            part = _part(load_unique(sections.items, i)[1], bits, n_parts)
            numbers[i] = first + section * n_parts + i64(part)


@kernel
def sort_uniques(sections: Uniques, bucket_bits: int, n_samples: int, work: U32Array, out: Uniques) -> None:
    """Sort each section by bucket, then by sample. `work` has an item for each unique and each sample."""
    n_buckets = (out.bounds.size - 1) // (sections.bounds.size - 1)
    out.bounds[0] = 0
    for section in range(sections.bounds.size - 1):
        first, end = sections.bounds[section], sections.bounds[section + 1]
        own = sections.items[UNIQUE_ITEMS * first : UNIQUE_ITEMS * end]
        order, cursors = work[: end - first], work[end - first :]
        cursors[:n_samples] = 0
        ends = out.bounds[1 + section * n_buckets : 1 + (section + 1) * n_buckets]
        ends[:] = 0
        for i in range(order.size):
            _, low, sample, _ = load_unique(own, i)
            cursors[sample] += 1
            ends[_part(low, bucket_bits, n_buckets)] += 1
        total = 0
        for number in range(n_samples):
            cursors[number], total = total, total + i64(cursors[number])
        for number in range(n_buckets):
            ends[number], first = first, first + ends[number]
        for i in range(order.size):
            sample = load_unique(own, i)[2]
            order[cursors[sample]] = i
            cursors[sample] += 1
        for place in order:
            high, low, sample, count = load_unique(own, place)
            bucket = _part(low, bucket_bits, n_buckets)
            store_unique(out.items, ends[bucket], high, low, sample, count)
            ends[bucket] += 1
