"""Add counted k-mers to the spectra, and keep those that pass the filters."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE
from obikmer.kernels.flags import list_flags
from obikmer.kernels.intrinsics import move_items
from obikmer.kernels.jit import I64Matrix, U8Array, U32Array, U64Array, i64, kernel, routine, u32, u64
from obikmer.kernels.kmers import load, store
from obikmer.kernels.rows import Buckets, Entries, has_one_entry_each


class Filters(NamedTuple):
    """The abundance bounds of each sample, and what has gone through them."""

    least: U32Array
    most: U32Array
    # Whether all the samples have the same bounds.
    are_equal: bool
    # K-mers by sample and count. Column 0 sums the counts of low-complexity k-mers, and the last
    # column counts those k-mers.
    spectra: I64Matrix


class Filtering(NamedTuple):
    """Work arrays with an item for each entry, and `flags.SPARE` more."""

    passes: U8Array
    flags: U8Array
    listed: U32Array


@kernel
def filter_buckets(
    buckets: Buckets, is_complex: U8Array, filters: Filters, work: Filtering, high: U64Array
) -> tuple[int, int]:
    """Add to the spectra, and move what passes to the front. Return how many entries pass, and are high.

    A count with no column in the spectra goes to `high`, plus its sample times 2^32. `is_complex` is spoilt.
    """
    entries, passes = buckets.entries, is_complex
    one_each = has_one_entry_each(entries, buckets.kmers.size)
    if not one_each:
        passes = work.passes[: entries.rows.size]
        if _count_flags(is_complex) == is_complex.size:
            passes[:] = 1
        else:
            for i in range(passes.size):
                passes[i] = is_complex[entries.rows[i]]
    n_complex, n_high = _count_flags(passes), _add_to_spectra(entries, passes, filters.spectra, work, high)
    _apply_bounds(entries, filters, passes)
    n_kept = _count_flags(passes)
    if n_kept < passes.size:
        if one_each:
            _keep_stretches(buckets, passes, work)
        else:
            # Unless the bounds dropped an entry, the k-mers that stay are the complex ones.
            if n_kept < n_complex:
                _flag_rows(entries.rows, passes, is_complex)
            _keep_kmers(buckets, is_complex, work.listed)
            _keep_entries(entries, passes, work.listed)
    return n_kept, n_high


@routine
def _add_to_spectra(
    entries: Entries, is_complex: U8Array, spectra: I64Matrix, work: Filtering, high: U64Array
) -> int:
    """Neighbours mostly have the same sample and count, so each run of equal ones is added at once."""
    (_, samples, values), last, n_high = entries, u32(spectra.shape[1] - 1), 0
    later, later_samples, later_complex, turns = values[1:], samples[1:], is_complex[1:], work.flags[1:]
    work.flags[0] = 1
    for i in range(later.size):
        turns[i] = (
            (later[i] != values[i]) | (later_samples[i] != samples[i]) | (later_complex[i] != is_complex[i])
        )
    for run in range(list_flags(work.flags, values.size, work.listed)):
        first = work.listed[run]
        sample, value, length = samples[first], values[first], i64(work.listed[run + 1]) - i64(first)
        if not is_complex[first]:
            spectra[sample, 0] += i64(value) * length
            spectra[sample, last] += length
        elif value < last:
            spectra[sample, value] += length
        else:
            high[n_high : n_high + length] = u64(sample) << u64(32) | u64(value)
            n_high += length
    return n_high


@routine
def _apply_bounds(entries: Entries, filters: Filters, passes: U8Array) -> None:
    (_, samples, values), least, most = entries, filters.least, filters.most
    if not filters.are_equal:
        for i in range(values.size):
            passes[i] &= (least[samples[i]] <= values[i]) & (values[i] <= most[samples[i]])
    elif least[0] > 1 or most[0] < NONE:
        lowest, highest = least[0], most[0]
        for i in range(values.size):
            passes[i] &= (lowest <= values[i]) & (values[i] <= highest)


@routine
def _count_flags(flags: U8Array) -> int:
    total = u32(0)
    for i in range(flags.size):
        total = u32(total + flags[i])
    return i64(total)


@routine
def _keep_stretches(buckets: Buckets, passes: U8Array, work: Filtering) -> None:
    """For k-mers of one entry each. Neighbours mostly pass or fail together."""
    (kmers, bounds, (_, samples, values)), edges = buckets, work.listed
    later, turns = passes[1:], work.flags[1:]
    work.flags[0] = passes[0]
    for i in range(later.size):
        turns[i] = later[i] != passes[i]
    n_kept, bucket = 0, 1
    for edge in range(0, list_flags(work.flags, passes.size, edges), 2):
        start, end = i64(edges[edge]), i64(edges[edge + 1])
        while bounds[bucket] < end:
            bounds[bucket], bucket = n_kept + max(bounds[bucket] - start, 0), bucket + 1
        move_items(kmers, n_kept, start, end - start)
        move_items(samples, n_kept, start, end - start)
        move_items(values, n_kept, start, end - start)
        n_kept += end - start
    bounds[bucket:] = n_kept


@routine
def _flag_rows(rows: U32Array, passes: U8Array, used: U8Array) -> None:
    used[:] = 0
    for i in range(rows.size):
        used[rows[i]] |= passes[i]


@routine
def _keep_kmers(buckets: Buckets, used: U8Array, numbers: U32Array) -> None:
    """Move the `used` k-mers to the front, correct the bounds, and write the new number of each."""
    (kmers, bounds, _), n_kept, start = buckets, u64(0), 0
    for bucket in range(1, bounds.size):
        for i in range(start, bounds[bucket]):
            store(kmers, n_kept, load(kmers, i))
            numbers[u64(i)] = n_kept
            n_kept += u64(used[u64(i)])
        start, bounds[bucket] = bounds[bucket], n_kept


@routine
def _keep_entries(entries: Entries, passes: U8Array, numbers: U32Array) -> None:
    (rows, samples, values), at = entries, u64(0)
    for i in range(passes.size):
        rows[at], samples[at], values[at] = numbers[rows[i]], samples[i], values[i]
        at += u64(passes[i])


@kernel
def compact_kmers(buckets: Buckets, used: U8Array, numbers: U32Array) -> None:
    """Keep only the k-mers that have entries. The work arrays have an item for each k-mer."""
    rows = buckets.entries.rows
    used[:] = 0
    for i in range(rows.size):
        used[rows[i]] = 1
    _keep_kmers(buckets, used, numbers)
    for i in range(rows.size):
        rows[i] = numbers[rows[i]]
