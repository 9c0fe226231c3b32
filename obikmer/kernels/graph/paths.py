"""Cut stored paths into fragments, so that all the k-mers of a junction come to one task.

A fragment is some consecutive junctions of one minimizer, with the k-mers on their sides. So a k-mer whose
two junctions go different ways is SHARED by two fragments.
"""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.graph.fragments import (
    HEADER,
    JUNCTION,
    SHARED,
    copy_bases,
    step_of,
    steps_start,
    write_header,
)
from obikmer.kernels.jit import (
    U64,
    KmerView,
    U8Array,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import extract, leading, load, low_word, prefix, suffix
from obikmer.kernels.put import NEWLINE, put_byte, put_kmer
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers.minimizers import (
    POSITION_BITS,
    kmer_hash,
    superkmer_length,
    superkmer_route,
    superkmer_start,
)


class Paths(NamedTuple):
    """Paths whose k-mers have equal rows. Each has a line feed on both sides, and the number of a k-mer."""

    letters: U8Array
    firsts: U32Array


@kernel
def spell_paths(kmers: KmerView, k: int, rows: Rows, n_samples: int, out: Paths) -> int:
    """Return the number of letters, at most k + 1 for each k-mer, and 1. No samples need no `rows`."""
    at = n_paths = 0
    for i in range(kmers.size):
        kmer = load(kmers, i)
        if i and prefix(kmer) == suffix(load(kmers, i - 1), k) and not (n_samples and row_differs(rows, i)):
            at = put_byte(out.letters, at, u64(0x54474341) >> u64(8) * (low_word(kmer) & u64(3)))
        else:
            at = put_kmer(out.letters, put_byte(out.letters, at, NEWLINE), kmer, k)
            out.firsts[n_paths] = i
            n_paths += 1
    return put_byte(out.letters, at, NEWLINE)


@routine
def row_differs(rows: Rows, row: int) -> bool:
    """Whether a row differs from the one before."""
    before, start, stop = rows.starts[row - 1], rows.starts[row], rows.starts[row + 1]
    if stop - start != start - before:
        return True
    difference = u64(0)
    for i in range(stop - start):
        difference |= u64(rows.samples[u64(before + i)] ^ rows.samples[u64(start + i)])
        difference |= u64(rows.values[u64(before + i)] ^ rows.values[u64(start + i)])
    return difference != 0


class Cutting(NamedTuple):
    """`Paths`, their packed bases, and the `rows` that their k-mers have in `n_samples`."""

    k: int
    n_samples: int
    paths: Paths
    bases: U64Array
    rows: Rows


@kernel
def cut_paths(like: KmerView, given: Cutting, stretches: U64View, crowded: U64View, out: U64Array) -> int:
    """Write a fragment for each of the `stretches`, the super-k-mers of the junctions. Return the words.

    With `crowded` routes, which ascend, write only their junctions, each alone and keyed by its own hash.
    `out` has 10 words for each k-mer and 4 for each value. The steps are those of one k-mer.
    """
    at, path = 0, -1
    for stretch in stretches:
        start, length, route = superkmer_start(stretch), superkmer_length(stretch), superkmer_route(stretch)
        path += given.paths.letters[start - 1] == NEWLINE
        if not crowded.size:
            at = _write(given, path, stretch, out, at)
        elif crowded[np.searchsorted(crowded[:-1], route)] == route:
            for position in range(start, start + length):
                key = kmer_hash(leading(extract(like, given.bases, 0, position), given.k - 1), given.k - 1)
                alone = key >> u64(32) << u64(32) | u64(position & (1 << POSITION_BITS) - 1)
                at = _write(given, path, alone, out, at)
    return at


@routine
def _write(given: Cutting, path: int, stretch: U64, out: U64Array, at: int) -> int:
    start = superkmer_start(stretch)
    stop = start + superkmer_length(stretch) + given.k - 2
    before, after = given.paths.letters[start - 1] != NEWLINE, given.paths.letters[stop] != NEWLINE
    n_bases = stop - start + before + after
    out[at + HEADER] = 0
    copy_bases(given.bases, start - before, n_bases, False, out, 64 * (at + HEADER))
    end = steps_start(at, n_bases)
    if given.n_samples:
        end = _write_steps(given.rows, i64(given.paths.firsts[path]), given.n_samples, out, end)
    ends = SHARED if before else JUNCTION, SHARED if after else JUNCTION
    write_header(out, at, end, superkmer_route(stretch), n_bases - given.k + 1, ends)
    return end


@inline
def _write_steps(rows: Rows, row: int, n_samples: int, out: U64Array, at: int) -> int:
    level = following = 0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        sample, value = i64(rows.samples[entry]), i64(rows.values[entry])
        if level and sample != following:
            out[at], at, level = step_of(following, -level), at + 1, 0
        if value != level:
            out[at], at = step_of(sample, value - level), at + 1
        level, following = value, sample + 1
    if following < n_samples:
        out[at], at = step_of(following, -level), at + 1
    return at
