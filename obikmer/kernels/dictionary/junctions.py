"""The de Bruijn graph of one bucket, in terms of stretches.

K-mers arrive mostly in the order of their reads. A stretch is a range of them in which each follows
the one before at a junction, a (k - 1)-mer, that no other k-mer has. Stretch s has the ends 2s (left)
and 2s + 1, and only those need a hash table.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, table_size, table_slot
from obikmer.kernels.flags import list_flags
from obikmer.kernels.jit import U64, KmerArray, KmerView, U8Array, U32Array, inline, routine, u32, u64
from obikmer.kernels.kmers import Kmer, fold, lesser, load, prefix, revcomp, store, suffix

_MANY = u32(0xFFFFFFFE)


class StretchGraph(NamedTuple):
    """Work arrays for up to n k-mers."""

    # The first k-mer of each stretch, and the end. This and `flags` have SPARE items more.
    firsts: U32Array
    # For each of 2n ends: its side of a junction, and later the end that it is joined to, or NONE.
    links: U32Array
    # A hash table of 8n slots at least, for 2n canonical `junctions`; before that, a filter of them.
    table: U32Array
    junctions: KmerArray
    # For each of 4n sides of junctions: the end on that side, NONE, or _MANY.
    sides: U32Array
    # A byte for each k-mer.
    flags: U8Array


@routine
def find_stretches(kmers: KmerView, k: int, graph: StretchGraph) -> int:
    """Fill `graph.firsts`, and return the number of stretches.

    A filter with two bits a counter tells the junctions that are met once. Its false alarms only cut
    stretches that `link_ends` joins again.
    """
    n = kmers.size
    seen, counters, cuts = graph.table[: table_size(2 * n)], graph.links[:n], graph.flags[1 : n + 1]
    seen[:] = 0
    graph.flags[0] = 1
    for i in range(n):
        forward, reverse = suffix(load(kmers, i), k), prefix(revcomp(load(kmers, i), k))
        counters[i] = table_slot(fold(lesser(forward, reverse), u64(0)), 16 * seen.size)
        cuts[i] = forward == reverse
    following = kmers[1:]
    for i in range(following.size):
        cuts[i] |= prefix(load(following, i)) != suffix(load(kmers, i), k)
    for i in range(n):
        meet(seen, u64(counters[i]))
    for i in graph.firsts[: list_flags(graph.flags, n, graph.firsts)]:
        junction = lesser(prefix(load(kmers, i)), suffix(revcomp(load(kmers, i), k), k))
        meet(seen, table_slot(fold(junction, u64(0)), 16 * seen.size))
    for i in range(n):
        cuts[i] |= is_met_again(seen, u64(counters[i]))
    return list_flags(graph.flags, n, graph.firsts)


@inline
def meet(seen: U32Array, counter: U64) -> None:
    word, once = u64(seen[counter >> u64(4)]), u64(1) << (u64(2) * counter & u64(31))
    seen[counter >> u64(4)] = word | once | (word & once) << u64(1)


@inline
def is_met_again(seen: U32Array, counter: U64) -> U64:
    return (u64(seen[counter >> u64(4)]) >> (u64(2) * counter & u64(31))) & u64(2)


@routine
def link_ends(kmers: KmerView, k: int, n_stretches: int, graph: StretchGraph) -> None:
    """Join two ends where they are alone on the two sides of a junction."""
    table, n_junctions = graph.table[: table_size(8 * n_stretches)], u64(0)
    table[:] = NONE
    for end in range(2 * n_stretches):
        kmer = load(kmers, graph.firsts[u64(end + 1 >> 1)] - (end & 1))
        outwards = suffix(kmer if end & 1 else revcomp(kmer, k), k)
        junction = lesser(outwards, revcomp(outwards, k - 1))
        number = number_junction(graph, table, junction, n_junctions)
        n_junctions += u64(number == n_junctions)
        # A palindrome has only one side.
        take_side(graph, end, u64(2) * number + u64(outwards != junction))
    pair_ends(graph, 2 * n_stretches)


@inline
def number_junction(graph: StretchGraph, table: U32Array, junction: Kmer, unused: U64) -> U64:
    """The number of a canonical junction. A new one gets the number `unused`, and two empty sides."""
    slot = table_slot(fold(junction, u64(0)) ^ GOLDEN, table.size)
    while table[slot] != NONE and load(graph.junctions, table[slot]) != junction:
        slot = (slot + u64(1)) & u64(table.size - 1)
    if table[slot] == NONE:
        table[slot] = unused
        store(graph.junctions, unused, junction)
        graph.sides[u64(2) * unused] = graph.sides[u64(2) * unused + u64(1)] = NONE
    return u64(table[slot])


@inline
def take_side(graph: StretchGraph, end: int, side: U64) -> None:
    graph.links[u64(end)] = side
    graph.sides[side] = u32(end) if graph.sides[side] == NONE else _MANY


@inline
def pair_ends(graph: StretchGraph, n_ends: int) -> None:
    """Replace the side of each end that has one by the end that it is joined to, or NONE."""
    for end in range(n_ends):
        side = u64(graph.links[end])
        if side != NONE:
            other = graph.sides[side ^ u64(1)]
            graph.links[end] = other if max(other, graph.sides[side]) < _MANY else NONE


@inline
def far_end(links: U32Array, start: U64) -> U64:
    """Where the path that leaves by the end `start` stops. A cycle is opened at that end's stretch."""
    end = start
    while links[end] != NONE and links[end] >> u32(1) != start >> u64(1):
        end = u64(links[end]) ^ u64(1)
    return end
