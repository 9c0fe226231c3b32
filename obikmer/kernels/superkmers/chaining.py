"""Between single k-mers and uniques, for k-mers that must be sent on by another rule than they came by."""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits
from obikmer.kernels.jit import KmerArray, KmerView, U32Array, U32View, i64, inline, kernel, u64
from obikmer.kernels.kmers import Kmer, bits_of, leading, load, prefix, store, suffix, to_top, widen
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers.minimizers import MAX_BASES, MAX_KMERS
from obikmer.kernels.superkmers.packed import (
    UNIQUE_ITEMS,
    Staged,
    from_base,
    load_packed,
    load_unique,
    packed_length,
    store_unique,
    with_length,
    with_route,
)


class RoutedKmers(NamedTuple):
    """K-mers, most of which follow the one before, with their rows, their routes and their bins."""

    kmers: KmerArray
    rows: Rows
    routes: U32Array
    bins: U32Array


@kernel
def count_packed(packed: KmerView, sample: int, counts: U32View, out: KmerArray) -> None:
    """Make a unique of each packed super-k-mer, whose spare byte is clear."""
    for number in range(counts.size):
        high, low = load_packed(packed, number)
        store_unique(out, number, high, low, u64(sample), u64(counts[number]))


@kernel
def unchain_uniques(uniques: KmerView, k: int, kmers: KmerArray, rows: Rows) -> int:
    """List the k-mers of each unique in turn, each with a row of one value. Return their number."""
    size = 0
    for number in range(uniques.size // UNIQUE_ITEMS):
        high, low, sample, count = load_unique(uniques, number)
        for offset in range(packed_length(low)):
            store(kmers, size, leading(from_base(high, low, offset)[0], k))
            rows.starts[size], rows.samples[size], rows.values[size] = size, sample, min(count, low_bits(32))
            size += 1
    rows.starts[size] = size
    return size


@inline
def _with_base(high: Kmer, low: Kmer, position: int, base: Kmer) -> tuple[Kmer, Kmer]:
    shift = bits_of(high) - 2 - 2 * position
    if shift >= 0:
        return high | base << u64(shift), low
    return high, low | base << u64(shift + bits_of(high))


@kernel
def chain_kmers(given: RoutedKmers, k: int, first_sample: int, latest: U32Array, out: Staged) -> int:
    """Make a unique of each run of a sample's values along k-mers of one route and bin. Return their number.

    `out` has room for one a value. `latest` has an item for each sample of the rows, and any content.
    """
    kmers, rows, routes, bins = given
    longest = MAX_KMERS if k > 32 else min(MAX_KMERS, MAX_BASES + 1 - k)
    size = 0
    for i in range(kmers.size):
        kmer = load(kmers, i)
        follows = i > 0 and routes[i] == routes[i - 1] and bins[i] == bins[i - 1]
        follows = follows and prefix(kmer) == suffix(load(kmers, i - 1), k)
        before, end = rows.starts[i - 1] if follows else rows.starts[i], rows.starts[i]
        for entry in range(end, rows.starts[i + 1]):
            sample, value = rows.samples[entry], rows.values[entry]
            while before < end and rows.samples[before] < sample:
                before += 1
            if before < end and rows.samples[before] == sample and rows.values[before] == value:
                number = i64(latest[sample])
                high, low, owner, count = load_unique(out.items, number)
                length = packed_length(low)
                if length < longest:
                    low ^= with_length(widen(low, 0), length)
                    high, low = _with_base(high, low, length + k - 1, kmer & u64(3))
                    store_unique(out.items, number, high, with_length(low, length + 1), owner, count)
                    continue
            tags = with_route(widen(kmer, 0), u64(routes[i]))
            store_unique(out.items, size, to_top(kmer, k), tags, u64(first_sample + i64(sample)), u64(value))
            out.bins[size], latest[sample] = bins[i], size
            size += 1
    return size
