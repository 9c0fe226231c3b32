"""The de Bruijn graph of one bucket, in terms of stretches.

K-mers arrive mostly in the order of their reads. A stretch is a range of them in which each follows
the one before at a junction, a (k - 1)-mer, that no other k-mer has. Stretch s has the ends 2s (left)
and 2s + 1, and only those need a hash table.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, low_bits, revcomp, table_size, table_slot
from obikmer.kernels.flags import list_flags
from obikmer.kernels.jit import U64, U8Array, U32Array, U64Array, U64View, inline, routine, u32, u64

_MANY = u32(0xFFFFFFFE)


class Graph(NamedTuple):
    """Work arrays for up to n k-mers."""

    # The first k-mer of each stretch, and the end. This and `flags` have SPARE items more.
    firsts: U32Array
    # For each of 2n ends: its side of a junction, and later the end that it is joined to, or NONE.
    links: U32Array
    # A hash table of 8n slots at least, for 2n canonical `junctions`; before that, a filter of them.
    table: U32Array
    junctions: U64Array
    # For each of 4n sides of junctions: the end on that side, NONE, or _MANY.
    sides: U32Array
    # A byte for each k-mer.
    flags: U8Array


@routine
def find_stretches(kmers: U64View, k: int, graph: Graph) -> int:
    """Fill `graph.firsts`, and return the number of stretches.

    A filter with two bits a cell tells the junctions that are met once. Its false alarms only cut
    stretches that `link_ends` joins again.
    """
    n, mask = kmers.size, low_bits(2 * k - 2)
    seen, cells, cuts = graph.table[: table_size(2 * n)], graph.links[:n], graph.flags[1 : n + 1]
    seen[:] = 0
    graph.flags[0] = 1
    for i in range(n):
        suffix, mirrored = kmers[i] & mask, revcomp(kmers[i], k) >> u64(2)
        cells[i] = table_slot(min(suffix, mirrored), 16 * seen.size)
        cuts[i] = suffix == mirrored
    following = kmers[1:]
    for i in range(following.size):
        cuts[i] |= following[i] >> u64(2) != kmers[i] & mask
    for i in range(n):
        _meet(seen, u64(cells[i]))
    for i in graph.firsts[: list_flags(graph.flags, n, graph.firsts)]:
        prefix = min(kmers[i] >> u64(2), revcomp(kmers[i], k) & mask)
        _meet(seen, table_slot(prefix, 16 * seen.size))
    for i in range(n):
        cuts[i] |= (u64(seen[cells[i] >> u32(4)]) >> (u64(2) * u64(cells[i]) & u64(31))) & u64(2)
    return list_flags(graph.flags, n, graph.firsts)


@inline
def _meet(seen: U32Array, cell: U64) -> None:
    word, once = u64(seen[cell >> u64(4)]), u64(1) << (u64(2) * cell & u64(31))
    seen[cell >> u64(4)] = word | once | (word & once) << u64(1)


@routine
def link_ends(kmers: U64View, k: int, n_stretches: int, graph: Graph) -> None:
    """Join two ends where they are alone on the two sides of a junction."""
    table, mask, n_junctions = graph.table[: table_size(8 * n_stretches)], low_bits(2 * k - 2), u64(0)
    table[:] = NONE
    for end in range(2 * n_stretches):
        kmer = kmers[u64(graph.firsts[u64(end + 1 >> 1)]) - u64(end & 1)]
        leaving = kmer if end & 1 else revcomp(kmer, k)
        outwards = leaving & mask
        junction = min(outwards, revcomp(outwards, k - 1))
        slot = table_slot(junction ^ GOLDEN, table.size)
        while table[slot] != NONE and graph.junctions[table[slot]] != junction:
            slot = (slot + u64(1)) & u64(table.size - 1)
        if table[slot] == NONE:
            table[slot] = n_junctions
            graph.junctions[n_junctions] = junction
            graph.sides[u64(2) * n_junctions] = graph.sides[u64(2) * n_junctions + u64(1)] = NONE
            n_junctions += u64(1)
        # A palindrome has only one side.
        side = u64(2) * u64(table[slot]) + u64(outwards != junction)
        graph.links[u64(end)] = side
        graph.sides[side] = u32(end) if graph.sides[side] == NONE else _MANY
    for end in range(2 * n_stretches):
        side = u64(graph.links[end])
        other = graph.sides[side ^ u64(1)]
        graph.links[end] = other if max(other, graph.sides[side]) < _MANY else NONE
