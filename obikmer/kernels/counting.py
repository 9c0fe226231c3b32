"""Count the k-mers of a bucket's super-k-mers, and apply the filters."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, low_bits, mirror, table_slot
from obikmer.kernels.dereplicate import COUNT_BITS
from obikmer.kernels.jit import (
    U64,
    I64Matrix,
    U8View,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    u32,
    u64,
)
from obikmer.kernels.records import record_length
from obikmer.kernels.rows import Entries


class KmerSet(NamedTuple):
    """K-mers numbered in order of arrival, each on the strand it came on: neighbours stay together."""

    kmers: U64Array
    table: U32Array


class Filters(NamedTuple):
    """The abundance bounds of each sample, and what has gone through them."""

    least: U32Array
    most: U32Array
    # K-mers by sample and count. Column 0 sums the counts of low-complexity k-mers, and the last
    # column counts those k-mers.
    spectra: I64Matrix


@inline
def _probe(known: KmerSet, forward: U64, reverse: U64) -> U64:
    """The slot of the table in which a k-mer is, or belongs."""
    slot = table_slot(min(forward, reverse), known.table.size)
    while known.table[slot] != NONE:
        other = known.kmers[known.table[slot]]
        if min(other ^ forward, other ^ reverse) == 0:
            break
        slot = (slot + u64(1)) & u64(known.table.size - 1)
    return slot


@kernel
def count_kmers(
    uniques: U64View, k: int, known: KmerSet, entries: Entries, latest: U32Array
) -> tuple[int, int]:
    """Count `uniques`, which come by sample. Return the numbers of k-mers and of entries.

    Both are -1 if `known` or `entries` is too small. `latest` is as long as `known.kmers`.
    """
    known.table[:] = NONE
    n_kmers, n_entries, sample, first_entry = u64(0), u64(0), u64(0), u64(0)
    top, mask = u64(2 * k - 2), low_bits(2 * k)
    for at in range(0, uniques.size, 3):
        if i64(n_kmers) + 32 > known.kmers.size or i64(n_entries) + 32 > entries.rows.size:
            return -1, -1
        high, low, tail = uniques[u64(at)], uniques[u64(at + 1)], uniques[u64(at + 2)]
        if tail >> u64(COUNT_BITS) != sample:
            sample, first_entry = tail >> u64(COUNT_BITS), n_entries
        count = min(tail & low_bits(COUNT_BITS), low_bits(32))
        forward = high >> u64(64 - 2 * k)
        reverse = mirror(forward, k)
        coming = high << u64(2 * k) | low >> u64(64 - 2 * k)
        for _ in range(record_length(low)):
            slot = _probe(known, forward, reverse)
            number = u64(known.table[slot])
            if number != NONE and latest[number] >= first_entry:
                entry = latest[number]
                entries.values[entry] = min(u64(entries.values[entry]) + count, low_bits(32))
            else:
                if number == NONE:
                    known.table[slot] = number = n_kmers
                    known.kmers[number] = forward
                    n_kmers += u64(1)
                latest[number] = n_entries
                entries.rows[n_entries] = number
                entries.samples[n_entries] = sample
                entries.values[n_entries] = count
                n_entries += u64(1)
            base = coming >> u64(62)
            coming <<= u64(2)
            forward = (forward << u64(2) | base) & mask
            reverse = reverse >> u64(2) | (base ^ u64(3)) << top
    return i64(n_kmers), i64(n_entries)


@kernel
def number_kmers(kmers: U64View, k: int, known: KmerSet, numbers: U32Array) -> int:
    """Write the number of each of `kmers` among the distinct ones, and return how many those are."""
    known.table[:] = NONE
    n_kmers = 0
    for i in range(kmers.size):
        slot = _probe(known, kmers[i], mirror(kmers[i], k))
        if known.table[slot] == NONE:
            known.table[slot] = n_kmers
            known.kmers[n_kmers] = kmers[i]
            n_kmers += 1
        numbers[i] = known.table[slot]
    return n_kmers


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
def compact_kmers(kmers: U64Array, rows: U32Array, numbers: U32Array) -> int:
    """Move the k-mers that `rows` name to the front, renumber `rows`, and return how many are left."""
    numbers[:] = 0
    for i in range(rows.size):
        numbers[rows[i]] = 1
    n_kept = u64(0)
    for i in range(kmers.size):
        used = numbers[i]
        kmers[n_kept] = kmers[i]
        numbers[i] = n_kept
        n_kept += u64(used)
    for i in range(rows.size):
        rows[i] = numbers[rows[i]]
    return i64(n_kept)
