"""The ends of numbered unitigs, as fragments of one k-mer, and the links that meet at their junctions."""

from obikmer.kernels.bits import NONE
from obikmer.kernels.dictionary.junctions import StretchGraph
from obikmer.kernels.graph.fragments import (
    CLOSED,
    HEADER,
    JUNCTION,
    copy_bases,
    fragment_at,
    outwards,
    steps_start,
    write_header,
)
from obikmer.kernels.graph.joining import find_sides
from obikmer.kernels.jit import KmerView, U64Array, U64View, i64, kernel, u64
from obikmer.kernels.kmers import load, revcomp
from obikmer.kernels.superkmers.minimizers import kmer_hash

END_WORDS = HEADER + 3
# A side of a junction has four k-mers, of which one may be a palindrome: both ends of its unitig are there.
LINKS_PER_END = 3


@kernel
def list_ends(like: KmerView, unitigs: U64View, k: int, first: int, out: U64Array) -> int:
    """Write the two ends of each unitig, facing out, and return their words.

    In place of steps, an end has its number: twice its unitig's, from `first` on, plus 1 on the right.
    """
    at, size, number = 0, 0, 2 * first
    while at < unitigs.size:
        unitig = fragment_at(unitigs, at, k)
        for right in range(2):
            out[size + HEADER] = 0
            start = 32 * unitig.bases + right * (unitig.n_kmers - 1)
            copy_bases(unitigs, start, k, right == 0, out, 64 * (size + HEADER))
            stop = steps_start(size, k) + 1
            out[stop - 1] = number
            key = kmer_hash(outwards(like, unitigs, unitig, k, right, k - 1), k - 1) >> u64(32)
            write_header(out, size, stop, key, 1, (i64(CLOSED), i64(JUNCTION)))
            size, number = stop, number + 1
        at = unitig.stop
    return size


@kernel
def link_unitigs(ends: U64View, k: int, graph: StretchGraph, out: U64Array) -> int:
    """Write the numbers of each two ends that face each other, once. Return how many numbers."""
    n_ends = find_sides(ends, k, JUNCTION, graph)
    # Each side lists its ends: `sides` has the latest, and the unused link of an end the one before.
    latest = graph.sides
    latest[: 2 * n_ends] = NONE
    size = 0
    for i in range(n_ends):
        side = u64(graph.links[2 * i + 1])
        graph.links[2 * i], latest[side] = latest[side], i
        junction = load(graph.junctions, side >> u64(1))
        other = latest[side ^ u64(junction != revcomp(junction, k - 1))]
        while other != NONE:
            out[size] = ends[fragment_at(ends, graph.firsts[other], k).steps]
            out[size + 1] = ends[fragment_at(ends, graph.firsts[i], k).steps]
            size, other = size + 2, graph.links[2 * other]
    return size
