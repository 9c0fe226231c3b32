"""Count the k-mers of buckets of super-k-mers, and apply the filters."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, low_bits, table_size, table_slot
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64Matrix,
    KmerArray,
    KmerView,
    U8View,
    U32Array,
    U64Array,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.kmers import (
    Kmer,
    append,
    bits_of,
    fold,
    leading,
    lesser,
    load,
    prepend,
    revcomp,
    store,
    top_word,
)
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.superkmers.packed import UNIQUE_ITEMS, load_unique, packed_length


class KmerSet(NamedTuple):
    """K-mers numbered in order of arrival, each on the strand it came on: neighbours stay together."""

    kmers: KmerArray
    table: U32Array


class CountingWork(NamedTuple):
    """A hash table of 4 slots for each k-mer that there is room for, and the latest entry of each."""

    table: U32Array
    latest: U32Array


class Filters(NamedTuple):
    """The abundance bounds of each sample, and what has gone through them."""

    least: U32Array
    most: U32Array
    # K-mers by sample and count. Column 0 sums the counts of low-complexity k-mers, and the last
    # column counts those k-mers.
    spectra: I64Matrix


@inline
def _probe(known: KmerSet, forward: Kmer, reverse: Kmer) -> U64:
    """The slot of the table in which a k-mer is, or belongs."""
    slot = table_slot(fold(lesser(forward, reverse), u64(0)), known.table.size)
    while known.table[slot] != NONE:
        other = load(known.kmers, known.table[slot])
        if lesser(other ^ forward, other ^ reverse) == u64(0):
            break
        slot = (slot + u64(1)) & u64(known.table.size - 1)
    return slot


@kernel
def count_kmers(uniques: Uniques, k: int, per_unique: float, work: CountingWork, out: Buckets) -> int:
    """Count each bucket's `uniques`, which come by sample and hold about `per_unique` new k-mers each.

    Return the number of entries, or -1 if `out` is too small.
    """
    out.bounds[0] = n_entries = 0
    for bucket in range(out.bounds.size - 1):
        own = uniques.items[UNIQUE_ITEMS * uniques.bounds[bucket] : UNIQUE_ITEMS * uniques.bounds[bucket + 1]]
        size, ends = table_size(min(i64(own.size * per_unique) + 64, work.table.size)), (-1, -1)
        while ends[0] < 0:
            room = min(out.bounds[bucket] + size * 5 // 8, out.kmers.size)
            known = KmerSet(out.kmers[:room], work.table[:size])
            ends = _count(own, k, known, out.entries, work.latest, (out.bounds[bucket], n_entries))
            if ends[0] < 0 and room == out.kmers.size:
                return -1
            size *= 2
        out.bounds[bucket + 1], n_entries = ends
    return n_entries


@routine
def _count(
    uniques: KmerView, k: int, known: KmerSet, entries: Entries, latest: U32Array, starts: tuple[int, int]
) -> tuple[int, int]:
    """Count one bucket, from `starts` in the k-mers and the entries. Return the ends, or -1 if full."""
    known.table[:] = NONE
    n_kmers, n_entries = u64(starts[0]), u64(starts[1])
    sample, first_entry = u64(0), n_entries
    for i in range(uniques.size // UNIQUE_ITEMS):
        if i64(n_kmers) + 32 > known.kmers.size or i64(n_entries) + 32 > entries.rows.size:
            return -1, -1
        high, low, owner, count = load_unique(uniques, i)
        if owner != sample:
            sample, first_entry = owner, n_entries
        count = min(count, low_bits(32))
        forward = leading(high, k)
        reverse = revcomp(forward, k)
        coming = top_word(high << u64(2 * k - 2) << u64(2) | low >> u64(bits_of(low) - 2 * k))
        for _ in range(packed_length(low)):
            slot = _probe(known, forward, reverse)
            number = u64(known.table[slot])
            if number != NONE and latest[number] >= first_entry:
                entry = latest[number]
                entries.values[entry] = min(u64(entries.values[entry]) + count, low_bits(32))
            else:
                if number == NONE:
                    known.table[slot] = number = n_kmers
                    store(known.kmers, number, forward)
                    n_kmers += u64(1)
                latest[number] = n_entries
                entries.rows[n_entries] = number
                entries.samples[n_entries] = sample
                entries.values[n_entries] = count
                n_entries += u64(1)
            base = coming >> u64(62)
            coming <<= u64(2)
            forward, reverse = append(forward, base, k), prepend(reverse, base ^ u64(3), k)
    return i64(n_kmers), i64(n_entries)


@kernel
def number_kmers(kmers: KmerView, bounds: I64Array, k: int, out: KmerSet, numbers: U32Array) -> None:
    """List each bucket's distinct `kmers` in `out`, to which `bounds` then refer, and number all by them."""
    n_kmers, start = 0, 0
    for bucket in range(1, bounds.size):
        known = KmerSet(out.kmers, out.table[: table_size(2 * (bounds[bucket] - start))])
        known.table[:] = NONE
        for i in range(start, bounds[bucket]):
            slot = _probe(known, load(kmers, i), revcomp(load(kmers, i), k))
            if known.table[slot] == NONE:
                known.table[slot] = n_kmers
                store(known.kmers, n_kmers, load(kmers, i))
                n_kmers += 1
            numbers[u64(i)] = known.table[slot]
        start, bounds[bucket] = bounds[bucket], n_kmers


@kernel
def filter_entries(entries: Entries, is_complex: U8View, filters: Filters, high: U64Array) -> tuple[int, int]:
    """Add `entries` to the spectra and move those that pass to the front. Return how many pass and are high.

    A count with no column in the spectra goes to `high`, plus its sample times 2^32.
    """
    last = u32(filters.spectra.shape[1] - 1)
    n_kept, n_high = u64(0), u64(0)
    for i in range(entries.rows.size):
        row, sample, value = entries.rows[i], entries.samples[i], entries.values[i]
        if not is_complex[row]:
            filters.spectra[sample, 0] += value
            filters.spectra[sample, last] += 1
            continue
        if value < last:
            filters.spectra[sample, value] += 1
        else:
            high[n_high] = u64(sample) << u64(32) | u64(value)
            n_high += u64(1)
        entries.rows[n_kept], entries.samples[n_kept], entries.values[n_kept] = row, sample, value
        n_kept += u64((filters.least[sample] <= value) & (value <= filters.most[sample]))
    return i64(n_kept), i64(n_high)


@kernel
def compact_kmers(buckets: Buckets, numbers: U32Array) -> None:
    """Move the k-mers that have entries to the front, and correct the bounds and the rows."""
    kmers, bounds, rows = buckets.kmers, buckets.bounds, buckets.entries.rows
    numbers[:] = 0
    for i in range(rows.size):
        numbers[rows[i]] = 1
    n_kept, start = u64(0), 0
    for bucket in range(1, bounds.size):
        for i in range(start, bounds[bucket]):
            used = numbers[u64(i)]
            store(kmers, n_kept, load(kmers, i))
            numbers[u64(i)] = n_kept
            n_kept += u64(used)
        start, bounds[bucket] = bounds[bucket], n_kept
    for i in range(rows.size):
        rows[i] = numbers[rows[i]]
