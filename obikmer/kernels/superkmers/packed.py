"""Super-k-mer records: how runs travel from the inputs to their partition.

A record is two words. It holds up to 52 bases, on their smaller strand, from the highest bit down,
and in the low 24 bits of the second word: the k-mers less one (5 bits), the part of the route below
the bin (11 bits) and a last byte. The low bits of that byte are the sample's number in its block. Those
that the block's samples do not need count the record's repeats.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, bases_at, low_bits, shift_in, table_slot
from obikmer.kernels.intrinsics import prefetch, select
from obikmer.kernels.jit import U64, U32Array, U32View, U64Array, U64View, i64, inline, kernel, u64
from obikmer.kernels.superkmers.minimizers import superkmer_length, superkmer_route, superkmer_start
from obikmer.kernels.superkmers.orders import SPLITMIX_ROUTE_BITS as ROUTE_BITS
from obikmer.kernels.superkmers.packing import Strands

# A block of records is sorted by bin: the highest bits of the route.
BIN_BITS = 12
BINS = 1 << BIN_BITS
FINE_BITS = ROUTE_BITS - BIN_BITS
BLOCK_SAMPLES = 256
LENGTH_SHIFT = 19


class Staged(NamedTuple):
    """Records in input order, and the bin of each."""

    records: U64Array
    bins: U32Array


@inline
def record_length(low: U64) -> int:
    return i64((low >> u64(LENGTH_SHIFT)) & u64(31)) + 1


@inline
def record_fine_route(low: U64) -> U64:
    return (low >> u64(8)) & low_bits(FINE_BITS)


@inline
def keep_bases(high: U64, low: U64, n_bases: int) -> tuple[U64, U64]:
    """Clear all but the first `n_bases` of two words."""
    high_mask = ~low_bits(max(64 - 2 * n_bases, 0))
    return high & high_mask, low & ~(~u64(0) >> u64(max(2 * n_bases - 64, 0)))


@inline
def smaller_strand(one: tuple[U64, U64], other: tuple[U64, U64]) -> tuple[U64, U64]:
    first = (one[0] < other[0]) | ((one[0] == other[0]) & (one[1] <= other[1]))
    return select(first, one[0], other[0]), select(first, one[1], other[1])


@inline
def _mirrored_before(reverse: U64View, end: int) -> U64:
    """The reverse complement of the 32 bases before position `end`. Those before the first are junk."""
    word = (end - 1) >> 5
    return shift_in(reverse[u64(max(word, 0))], reverse[u64(max(word - 1, 0))], u64(-2 * end & 63))


@kernel
def stage_records(strands: Strands, runs: U64View, k: int, sample: int, staged: Staged) -> int:
    """Write a record for each run, and return the number of their k-mers."""
    n_kmers = 0
    for i in range(runs.size):
        start, length, route = (
            superkmer_start(runs[i]),
            superkmer_length(runs[i]),
            superkmer_route(runs[i]) >> u64(32 - ROUTE_BITS),
        )
        size = length + k - 1
        end = start + size
        forward = bases_at(strands.forward, 0, start), bases_at(strands.forward, 1, start)
        reverse = _mirrored_before(strands.reverse, end), _mirrored_before(strands.reverse, end - 32)
        high, low = smaller_strand(keep_bases(*forward, size), keep_bases(*reverse, size))
        tag = u64(length - 1) << u64(LENGTH_SHIFT) | (route & low_bits(FINE_BITS)) << u64(8) | u64(sample)
        staged.records[u64(2 * i)] = high
        staged.records[u64(2 * i + 1)] = low | tag
        staged.bins[i] = route >> u64(FINE_BITS)
        n_kmers += length
    return n_kmers


@inline
def _record_sum(high: U64, low: U64) -> U64:
    return (high ^ (high >> u64(29))) * GOLDEN + low


@kernel
def sort_block(records: U64View, bins: U32View, table: U64Array, out: U64Array) -> None:
    """Sort records by bin. Row b of `table`, of two words, gets the count of those before bin b."""
    table[:] = 0
    for i in range(bins.size):
        table[u64(2) * u64(bins[i]) + u64(2)] += u64(1)
    # While it is filled, each bin has its cursor in the next row.
    total = u64(0)
    for row in range(1, BINS + 1):
        table[2 * row], total = total, total + table[2 * row]
    for i in range(bins.size):
        row = u64(2) * u64(bins[i]) + u64(2)
        at = u64(2) * table[row]
        table[row] += u64(1)
        out[at], out[at + u64(1)] = records[u64(2 * i)], records[u64(2 * i + 1)]
        prefetch(out, 8 * i64(at) + 64)


@kernel
def fold_repeats(records: U64Array, table: U64Array, sample_bits: int, latest: U32Array) -> int:
    """Merge repeats in a sorted block, in place, and return the number of records left.

    Row b of `table` gets the count and the checksum of those before bin b. `latest` is a hash table that
    keeps one record a slot, so some repeats stay apart: `dereplicate` merges the rest.
    """
    once, repeats = u64(1) << u64(sample_bits), u64(255) & ~low_bits(sample_bits)
    latest[:] = 0
    start = size = checksum = u64(0)
    for row in range(1, BINS + 1):
        first, end = size, table[2 * row]
        for i in range(i64(start), i64(end)):
            high, low = records[u64(2 * i)], records[u64(2 * i + 1)]
            record_sum = _record_sum(high, low)
            slot = table_slot(record_sum ^ (record_sum >> u64(32)), latest.size)
            other = u64(latest[slot])
            other_low = records[u64(2) * other + u64(1)]
            differs = (records[u64(2) * other] ^ high) | ((other_low & ~repeats) ^ low)
            folds = (differs == 0) & (other_low & repeats != repeats) & (other - first < size - first)
            at = select(folds, other, size)
            records[u64(2) * at], records[u64(2) * at + u64(1)] = high, select(folds, other_low + once, low)
            latest[slot] = at
            checksum += select(folds, once, record_sum)
            size += u64(not folds)
        start, table[2 * row], table[2 * row + 1] = end, size, checksum
    return i64(size)


@kernel
def checksum_records(records: U64View) -> U64:
    """The sum that `fold_repeats` keeps, so that any range of bins can be checked alone."""
    total = u64(0)
    for i in range(records.size >> 1):
        total += _record_sum(records[u64(2 * i)], records[u64(2 * i + 1)])
    return total
