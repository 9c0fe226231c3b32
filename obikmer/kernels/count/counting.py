"""Count the k-mers of buckets of super-k-mers."""

from typing import NamedTuple

from numpy.typing import DTypeLike

from obikmer.kernels.bits import NONE, low_bits, table_size
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.count.numbering import SPARE, TILE, Arrivals, KmerSet, arrivals, new_table, number_tile
from obikmer.kernels.intrinsics import select, store_series
from obikmer.kernels.jit import (
    U64,
    KmerView,
    U32Array,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import leading, load, store
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.superkmers.packed import (
    UNIQUE_ITEMS,
    from_base,
    load_unique,
    packed_length,
    store_sixteen,
)
from obikmer.kernels.work import WorkArrays


class CountingWork(NamedTuple):
    """For each k-mer that there is room for: 4 slots of a hash table, and the end of its latest entry."""

    table: U32Array
    latest: U32Array
    # For a tile of k-mers.
    arrivals: Arrivals
    counts: U32Array
    numbers: U32Array
    samples: U32Array


def counting_work(room: int, dtype: DTypeLike, work: WorkArrays) -> CountingWork:
    by_kmer = work.u32(3 * (TILE + SPARE)).reshape(3, -1)
    return CountingWork(new_table(4 * room, work), work.u32(room), arrivals(dtype, work), *by_kmer)


@kernel
def count_kmers(uniques: Uniques, k: int, per_unique: float, work: CountingWork, out: Buckets) -> int:
    """Count each bucket's `uniques`, which come by sample and hold about `per_unique` new k-mers each.

    Return the number of entries, or -1 if `out` is too small.
    """
    out.bounds[0] = n_entries = i64(0)
    for bucket in range(out.bounds.size - 1):
        own = uniques.items[UNIQUE_ITEMS * uniques.bounds[bucket] : UNIQUE_ITEMS * uniques.bounds[bucket + 1]]
        expected = i64(own.size // UNIQUE_ITEMS * per_unique)
        size, ends = table_size(min(2 * expected + 64, work.table.size - SPARE)), (-1, -1)
        while ends[0] < 0:
            room = min(out.bounds[bucket] + size * 3 // 4, out.kmers.size)
            known = KmerSet(out.kmers[:room], work.table[: size + SPARE])
            ends = _count(own, k, known, out.entries, work, (out.bounds[bucket], n_entries))
            if ends[0] < 0 and room == out.kmers.size:
                return -1
            size *= 2
        out.bounds[bucket + 1], n_entries = ends
    return n_entries


@inline
def _count(
    uniques: KmerView, k: int, known: KmerSet, entries: Entries, work: CountingWork, starts: tuple[int, int]
) -> tuple[int, int]:
    """Count one bucket, from `starts` in the k-mers and the entries. Return the ends, or -1 if full."""
    known.table[:] = NONE
    (n_kmers, n_entries), done, n_uniques = starts, i64(0), uniques.size // UNIQUE_ITEMS
    # The entries of the first sample are simpler: one for each k-mer, in order.
    is_first, owner = bool(n_uniques), (load_unique(uniques, 0)[2] if n_uniques else u64(0), u64(0))
    while done < n_uniques:
        room = min(known.kmers.size - n_kmers, entries.rows.size - n_entries, TILE)
        if room < MAX_KMERS:
            return -1, -1
        if is_first and load_unique(uniques, done)[2] != owner[0]:
            is_first = False
            _note_entries(work.latest[starts[0] : n_kmers], starts[1])
        done, size = _expand(uniques, done, k, room, is_first, work)
        before, numbers = n_kmers, work.numbers[:size]
        n_kmers = number_tile(work.arrivals, k, known, starts[0], n_kmers, numbers)
        if is_first:
            _add_entries(entries, owner[0], (before, n_kmers), n_entries)
            n_entries += n_kmers - before
            _add_first_counts(numbers, work.counts, entries.values[starts[1] :], starts[0])
        else:
            work.latest[before:n_kmers] = 0
            n_entries, owner = _add_counts(numbers, work, entries, owner, n_entries)
    return n_kmers, n_entries


@routine
def _expand(
    uniques: KmerView, at: int, k: int, room: int, one_sample: bool, work: CountingWork
) -> tuple[int, int]:
    """Spell out the k-mers of the uniques from `at` on. Return the next unique, and their number."""
    kmers, first_sample, size = work.arrivals.forward, load_unique(uniques, at)[2], 0
    while at < uniques.size // UNIQUE_ITEMS and size + MAX_KMERS <= room:
        high, low, sample, count = load_unique(uniques, at)
        if one_sample and sample != first_sample:
            break
        for first in range(0, packed_length(low), 16):
            store_sixteen(kmers, size + first, *from_base(high, low, first))
            store_series(work.counts, 4 * (size + first), min(count, low_bits(32)), 0)
            if not one_sample:
                store_series(work.samples, 4 * (size + first), sample, 0)
        at, size = at + 1, size + packed_length(low)
    for i in range(size):
        store(kmers, i, leading(load(kmers, i), k))
    return at, size


@routine
def _add_entries(entries: Entries, sample: U64, kmers: tuple[int, int], size: int) -> None:
    """A bucket's first sample has an entry for each k-mer, in order."""
    end = size + kmers[1] - kmers[0]
    rows, samples, values = entries.rows[size:end], entries.samples[size:end], entries.values[size:end]
    for i in range(rows.size):
        rows[i], samples[i], values[i] = kmers[0] + i, sample, 0


@routine
def _note_entries(latest: U32Array, first: int) -> None:
    """Only a second sample needs to know where the entries of the first end."""
    for i in range(latest.size):
        latest[i] = first + i + 1


@routine
def _add_first_counts(numbers: U32Array, counts: U32Array, values: U32Array, first: int) -> None:
    for i in range(numbers.size):
        at = u64(numbers[i]) - u64(first)
        values[at] = min(u64(values[at]) + counts[i], low_bits(32))


@routine
def _add_counts(
    numbers: U32Array, work: CountingWork, entries: Entries, owner: tuple[U64, U64], size: int
) -> tuple[int, tuple[U64, U64]]:
    """Add to the `size` entries, and update `owner`: the latest sample, and where its entries begin."""
    (sample, first), end, (rows, samples, values) = owner, u64(size), entries
    values[size : size + numbers.size] = 0
    for i in range(numbers.size):
        first, sample = select(work.samples[i] != sample, end, first), u64(work.samples[i])
        after = u64(work.latest[numbers[i]])
        is_new = after <= first
        rows[end], samples[end] = numbers[i], sample
        end += u64(is_new)
        work.latest[numbers[i]] = after = select(is_new, end, after)
        values[after - u64(1)] = min(u64(values[after - u64(1)]) + work.counts[i], low_bits(32))
    return i64(end), (sample, first)
