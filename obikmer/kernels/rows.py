"""Sparse rows: the values of some k-mers in the samples that hold them."""

from typing import NamedTuple

from obikmer.kernels.flags import list_flags
from obikmer.kernels.jit import (
    I64Array,
    I64Matrix,
    KmerArray,
    U8Array,
    U32Array,
    U32View,
    kernel,
    routine,
    u32,
    u64,
)


class Rows(NamedTuple):
    """Row i is entries `starts[i]` to `starts[i + 1]`. Its samples ascend and its values are not zero."""

    starts: I64Array
    samples: U32Array
    values: U32Array


class Entries(NamedTuple):
    """The same values in any order, as long as the samples of each row ascend."""

    rows: U32Array
    samples: U32Array
    values: U32Array


class Buckets(NamedTuple):
    """The distinct k-mers of consecutive buckets, on any strand, and their entries.

    Bucket i has the k-mers `bounds[i]` to `bounds[i + 1]`. The row of a k-mer is its number in `kmers`.
    """

    kmers: KmerArray
    bounds: I64Array
    entries: Entries


@kernel
def group_entries(entries: Entries, places: U32View, none_empty: bool, out: Rows) -> None:
    """Sort `entries` into `out`, where row r becomes row `places[r]`."""
    if none_empty and entries.rows.size == places.size:
        for i in range(places.size):
            at = u64(places[entries.rows[i]])
            out.samples[at], out.values[at] = entries.samples[i], entries.values[i]
        for row in range(out.starts.size):
            out.starts[row] = row
        return
    cursors = out.starts[1:]
    out.starts[:] = 0
    for i in range(entries.rows.size):
        cursors[places[entries.rows[i]]] += 1
    total = 0
    for row in range(cursors.size):
        cursors[row], total = total, total + cursors[row]
    for i in range(entries.rows.size):
        place = places[entries.rows[i]]
        at = u64(cursors[place])
        cursors[place] += 1
        out.samples[at], out.values[at] = entries.samples[i], entries.values[i]


@kernel
def add_column_sums(sums: I64Matrix, samples: U32View, values: U32View) -> None:
    """Add each sample's number of values to row 0 of `sums`, and their sum to row 1."""
    for i in range(samples.size):
        sums[0, samples[i]] += 1
        sums[1, samples[i]] += values[i]


@routine
def has_one_entry_each(entries: Entries, n_kmers: int) -> bool:
    """Whether entry i is the only one of k-mer i."""
    if entries.rows.size != n_kmers:
        return False
    differs = u32(0)
    for i in range(n_kmers):
        differs = u32(differs | entries.rows[u64(i)] ^ u32(i))
    return differs == 0


@routine
def list_sample_runs(samples: U32Array, flags: U8Array, runs: U32Array) -> int:
    """List where each run of one sample's entries begins, as `list_flags` does."""
    later, turns = samples[1:], flags[1:]
    flags[0] = 1
    for i in range(later.size):
        turns[i] = later[i] != samples[i]
    return list_flags(flags, samples.size, runs)
