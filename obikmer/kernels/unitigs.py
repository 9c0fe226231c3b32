"""The unitigs of one bucket's de Bruijn graph, cut into chunks and packed.

A piece is the numbers of k-mers and of chunks, the bases of the chunks, then a byte for each chunk:
its k-mers less one, plus CONTINUES if it goes on from the chunk before. The place of a k-mer is its
chunk times 32 plus its rank in the chunk.
"""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, bases_at, low_bits, mirror, table_slot
from obikmer.kernels.jit import (
    U64,
    U8Array,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u8,
    u32,
    u64,
)

RANK_BITS = 5
CHUNK_KMERS = 1 << RANK_BITS
CONTINUES = 128
HEADER = 2
_MANY = u32(0xFFFFFFFE)


class Graph(NamedTuple):
    """Work arrays for n k-mers. K-mer i has the ends 2i (left) and 2i + 1, which meet at (k - 1)-mers."""

    # A hash table of at least 3n slots, for the 2n `junctions`: the canonical (k - 1)-mers.
    table: U32Array
    junctions: U64Array
    # For each of the 4n sides of junctions: the end on that side, NONE, or _MANY.
    sides: U32Array
    # For each of the 2n ends: its side, and later the end that it is joined to, or NONE.
    links: U32Array
    # Up to n bytes, one for each chunk.
    lengths: U8Array


@inline
def lengths_start(n_kmers: int, n_chunks: int, k: int) -> int:
    """The word of a piece at which the bytes of its chunks begin."""
    return HEADER + ((n_kmers + n_chunks * (k - 1) + 31) >> 5)


@kernel
def build_unitigs(kmers: U64View, k: int, graph: Graph, places: U32Array, piece: U64Array) -> int:
    """Write the piece and the places of distinct `kmers`, on any strand. Return its words: under 2n + 6."""
    _link_ends(kmers, k, graph)
    places[:] = NONE
    n_chunks, bits = 0, 64 * HEADER
    piece[HEADER] = 0
    for seed in range(kmers.size):
        if places[seed] != NONE:
            continue
        end, flag = _far_end(graph.links, seed), 0
        while end != NONE and places[end >> u64(1)] == NONE:
            # Entered by its right end, a k-mer is read on its other strand.
            first = kmers[end >> u64(1)]
            bits = _append(piece, bits, mirror(first, k) if end & u64(1) else first, 2 * k)
            places[end >> u64(1)] = n_chunks << RANK_BITS
            end, rank, tail = u64(graph.links[end ^ u64(1)]), 1, u64(0)
            while end != NONE and rank < CHUNK_KMERS and places[end >> u64(1)] == NONE:
                kmer = kmers[end >> u64(1)]
                tail = tail << u64(2) | ((~kmer >> u64(2 * k - 2) if end & u64(1) else kmer) & u64(3))
                places[end >> u64(1)] = n_chunks << RANK_BITS | rank
                end, rank = u64(graph.links[end ^ u64(1)]), rank + 1
            bits = _append(piece, bits, tail, 2 * rank - 2)
            graph.lengths[u64(n_chunks)] = rank - 1 + flag
            n_chunks, flag = n_chunks + 1, CONTINUES
    piece[0], piece[1] = kmers.size, n_chunks
    start = lengths_start(kmers.size, n_chunks, k)
    piece[start + (n_chunks >> 3)] = 0
    lengths = piece[start:].view(u8)
    for chunk in range(n_chunks):
        lengths[chunk] = graph.lengths[chunk]
    return start + ((n_chunks + 7) >> 3)


@routine
def _link_ends(kmers: U64View, k: int, graph: Graph) -> None:
    """Join two ends where they are alone on the two sides of a junction."""
    graph.table[:] = NONE
    n_junctions, mask = u64(0), low_bits(2 * k - 2)
    previous, side = ~u64(0), u64(0)
    for i in range(kmers.size):
        forward, reverse = kmers[i], mirror(kmers[i], k)
        if forward >> u64(2) == previous:
            # Most k-mers follow the one before, whose junction is at hand.
            side ^= u64(previous != reverse & mask)
        else:
            side, n_junctions = _side(graph, reverse & mask, forward >> u64(2), n_junctions)
        _attach(graph, 2 * i, side)
        previous = forward & mask
        side, n_junctions = _side(graph, previous, reverse >> u64(2), n_junctions)
        _attach(graph, 2 * i + 1, side)
    for end in range(2 * kmers.size):
        side = u64(graph.links[end])
        other = graph.sides[side ^ u64(1)]
        graph.links[end] = other if max(other, graph.sides[side]) < _MANY else NONE


@inline
def _side(graph: Graph, outwards: U64, inwards: U64, n_junctions: U64) -> tuple[U64, U64]:
    """The side for an end, whose (k - 1)-mer is given on both strands. A palindrome has only one side."""
    junction = min(outwards, inwards)
    slot = table_slot(junction, graph.table.size)
    while graph.table[slot] != NONE:
        if graph.junctions[graph.table[slot]] == junction:
            return u64(2) * u64(graph.table[slot]) + u64(outwards != junction), n_junctions
        slot = (slot + u64(1)) & u64(graph.table.size - 1)
    graph.table[slot] = n_junctions
    graph.junctions[n_junctions] = junction
    graph.sides[u64(2) * n_junctions] = graph.sides[u64(2) * n_junctions + u64(1)] = NONE
    return u64(2) * n_junctions + u64(outwards != junction), n_junctions + u64(1)


@inline
def _attach(graph: Graph, end: int, side: U64) -> None:
    graph.links[u64(end)] = side
    graph.sides[side] = u32(end) if graph.sides[side] == NONE else _MANY


@inline
def _far_end(links: U32Array, seed: int) -> U64:
    """Where the unitig through k-mer `seed` begins. A cycle is opened there."""
    end = u64(2 * seed)
    while links[end] != NONE and links[end] >> u32(1) != seed:
        end = u64(links[end]) ^ u64(1)
    return end


@inline
def _append(piece: U64Array, bits: int, value: U64, width: int) -> int:
    """Append up to 62 bits at bit `bits`, counted from the highest of the first word."""
    aligned = (value << u64(1)) << u64(63 - width)
    at, used = u64(bits >> 6), u64(bits & 63)
    piece[at] |= aligned >> used
    piece[at + u64(1)] = (aligned << u64(1)) << (u64(63) - used)
    return bits + width


@kernel
def expand_unitigs(piece: U64View, k: int, kmers: U64Array, places: U32Array) -> None:
    """Write the k-mers of a piece in order, on their stored strand, and their places."""
    lengths = piece[lengths_start(i64(piece[0]), i64(piece[1]), k) :].view(u8)
    n_kmers = 0
    for chunk in range(i64(piece[1])):
        for rank in range((lengths[chunk] & (CHUNK_KMERS - 1)) + 1):
            kmers[u64(n_kmers)] = bases_at(piece, HEADER, n_kmers + chunk * (k - 1)) >> u64(64 - 2 * k)
            places[u64(n_kmers)] = chunk << RANK_BITS | rank
            n_kmers += 1


@kernel
def spell_unitigs(piece: U64View, k: int, letters: U8Array) -> int:
    """Write each unitig of a piece and a line feed, and return their size: up to k + 1 for each k-mer."""
    lengths = piece[lengths_start(i64(piece[0]), i64(piece[1]), k) :].view(u8)
    size, start = 0, 0
    for chunk in range(i64(piece[1])):
        end = start + (lengths[chunk] & (CHUNK_KMERS - 1)) + k
        if lengths[chunk] & CONTINUES:
            size, start = size - 1, start + k - 1
        for position in range(start, end):
            code = (piece[u64(HEADER + (position >> 5))] >> u64(62 - (2 * position & 63))) & u64(3)
            letters[u64(size)] = u64(0x54474341) >> (u64(8) * code)
            size += 1
        letters[u64(size)] = 10
        size, start = size + 1, end
    return size
