"""Packed super-k-mers: how k-mers travel from the inputs to their partition.

One is two items of a `KmerArray`, `high` and `low`, so two words up to k = 32 and four above. Its bases
fill them from the highest bit down. The lowest bits of `low` are tags:

    5 bits    its k-mers less one
    11 bits   its fine route: the bits of the route that follow those of a first block's bin
    8 bits    the spare byte

A unique is a packed super-k-mer and a third item, whose low word has a sample above a count.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits
from obikmer.kernels.intrinsics import load_word, select, store_windows
from obikmer.kernels.jit import U64, KmerArray, KmerView, U32Array, U64View, i64, inline, kernel, routine, u64
from obikmer.kernels.kmers import Kmer, bits_of, from_top, load, low_word, revcomp_all, store, widen
from obikmer.kernels.superkmers.minimizers import (
    MAX_KMERS,
    superkmer_length,
    superkmer_route,
    superkmer_start,
)
from obikmer.kernels.superkmers.packing import Strands

PACKED_ITEMS = 2
UNIQUE_ITEMS = 3

BIN_BITS = 12
FINE_BITS = 11
SPARE_BITS = 8
# The bits of a route that a bin and a fine route hold. Further ones are worked out again from the bases.
CARRIED_BITS = BIN_BITS + FINE_BITS
LENGTH_SHIFT = SPARE_BITS + FINE_BITS
COUNT_BITS = 40


class Staged(NamedTuple):
    """Packed super-k-mers or uniques in order of arrival, and the bin of each."""

    items: KmerArray
    bins: U32Array


@inline
def packed_length(low: Kmer) -> int:
    """The number of k-mers."""
    return i64((low_word(low) >> u64(LENGTH_SHIFT)) & u64(MAX_KMERS - 1)) + 1


@inline
def with_length(low: Kmer, length: int) -> Kmer:
    """Set the number of k-mers, where that tag is clear."""
    return low | u64(length - 1) << u64(LENGTH_SHIFT)


@inline
def fine_route(low: Kmer) -> U64:
    return (low_word(low) >> u64(SPARE_BITS)) & low_bits(FINE_BITS)


@inline
def with_route(low: Kmer, route: U64) -> Kmer:
    """Set the fine route, where that tag is clear, from all 32 bits of a route."""
    return low | ((route >> u64(32 - CARRIED_BITS)) & low_bits(FINE_BITS)) << u64(SPARE_BITS)


@inline
def load_packed(items: KmerView, number: int) -> tuple[Kmer, Kmer]:
    return load(items, PACKED_ITEMS * i64(number)), load(items, PACKED_ITEMS * i64(number) + 1)


@inline
def store_packed(items: KmerArray, number: int, high: Kmer, low: Kmer) -> None:
    store(items, PACKED_ITEMS * i64(number), high)
    store(items, PACKED_ITEMS * i64(number) + 1, low)


@inline
def load_unique(items: KmerView, number: U64) -> tuple[Kmer, Kmer, U64, U64]:
    """Its `high` and `low`, its sample and its count."""
    at = UNIQUE_ITEMS * i64(number)
    tail = low_word(load(items, at + 2))
    return load(items, at), load(items, at + 1), tail >> u64(COUNT_BITS), tail & low_bits(COUNT_BITS)


@inline
def store_count(items: KmerArray, number: U64, sample: U64, count: U64) -> None:
    store(items, UNIQUE_ITEMS * i64(number) + 2, widen(items, sample << u64(COUNT_BITS) | count))


@inline
def store_unique(items: KmerArray, number: U64, high: Kmer, low: Kmer, sample: U64, count: U64) -> None:
    store(items, UNIQUE_ITEMS * i64(number), high)
    store(items, UNIQUE_ITEMS * i64(number) + 1, low)
    store_count(items, number, sample, count)


@inline
def from_base(high: Kmer, low: Kmer, offset: int) -> tuple[Kmer, Kmer]:
    """Drop the first `offset` bases, which are fewer than an item holds."""
    bits = u64(2 * offset)
    return (high << bits) | ((low >> u64(1)) >> (u64(bits_of(low) - 1) - bits)), low << bits


@inline
def store_sixteen(kmers: KmerArray, at: int, high: Kmer, low: Kmer) -> None:
    """Store as many bases as an item holds, from each of the first 16 on."""
    if bits_of(kmers) == 64:
        store_windows(kmers, 8 * at, low_word(high), low_word(low))
    else:
        for i in range(16):
            store(kmers, at + i, from_base(high, low, i)[0])


@inline
def keep_bases(high: Kmer, low: Kmer, n_bases: int) -> tuple[Kmer, Kmer]:
    """Clear all but the first `n_bases`."""
    ones, beyond = ~widen(high, 0), 2 * n_bases - bits_of(high)
    return high & (ones << u64(max(-beyond, 0))), low & ~(ones >> u64(max(beyond, 0)))


@inline
def lowest_bases(high: Kmer, low: Kmer, n_bases: int) -> tuple[Kmer, Kmer]:
    """Move the last `n_bases` to the front."""
    per_item = bits_of(high) // 2
    is_short = n_bases <= per_item
    return from_base(
        select(is_short, low, high), select(is_short, widen(low, 0), low), -n_bases & per_item - 1
    )


@inline
def smaller_strand(one: tuple[Kmer, Kmer], other: tuple[Kmer, Kmer]) -> tuple[Kmer, Kmer]:
    first = (one[0] < other[0]) | ((one[0] == other[0]) & (one[1] <= other[1]))
    return select(first, one[0], other[0]), select(first, one[1], other[1])


@inline
def _item_at(like: KmerView, words: U64View, byte: int) -> Kmer:
    """The bytes from any offset on, little-endian."""
    if bits_of(like) == 64:
        return widen(like, load_word(words, byte))
    return from_top(like, load_word(words, byte + 8), load_word(words, byte))


@kernel
def pack_superkmers(strands: Strands, found: U64View, k: int, sample: int, staged: Staged) -> int:
    return pack_tile(strands, found, k, sample, staged)


@routine
def pack_tile(strands: Strands, found: U64View, k: int, sample: int, staged: Staged) -> int:
    """Pack each super-k-mer on its smaller strand, with `sample` in the spare byte. Return their k-mers."""
    # Fetching has a loop of its own, so that the other can be vectorised.
    for i in range(found.size):
        byte = superkmer_start(found[i]) >> 2
        later = _item_at(staged.items, strands.reverse, byte + bits_of(staged.items) // 8)
        store_packed(staged.items, i, later, _item_at(staged.items, strands.reverse, byte))
    return _pack_fetched(found, k, sample, staged)


@routine
def _pack_fetched(found: U64View, k: int, sample: int, staged: Staged) -> int:
    """Each pair of items holds complemented bases, from the lowest bit up, and up to three too early."""
    n_kmers = 0
    for i in range(found.size):
        length, route = superkmer_length(found[i]), superkmer_route(found[i])
        size, early = length + k - 1, u64(2 * (superkmer_start(found[i]) & 3))
        high, low = load_packed(staged.items, i)
        high, low = high >> early, low >> early | high << u64(1) << (u64(bits_of(low) - 1) - early)
        forward = keep_bases(revcomp_all(low), revcomp_all(high), size)
        high, low = smaller_strand(forward, lowest_bases(high, low, size))
        store_packed(staged.items, i, high, with_route(with_length(low, length), route) | u64(sample))
        staged.bins[i] = route >> u64(32 - BIN_BITS)
        n_kmers += length
    return n_kmers
