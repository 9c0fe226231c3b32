"""The unitigs of each bucket's de Bruijn graph, cut into chunks and packed.

A piece is the numbers of k-mers and of chunks, the bases of the chunks, then a byte for each chunk:
its k-mers less one, plus CONTINUES if it goes on from the chunk before. The place of a k-mer is its
chunk times 32 plus its rank in the chunk.
"""

from obikmer.kernels.bits import NONE, append_bits
from obikmer.kernels.dictionary.junctions import StretchGraph, far_end, find_stretches, link_ends
from obikmer.kernels.jit import (
    I64View,
    KmerArray,
    KmerView,
    U8Array,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u8,
    u64,
)
from obikmer.kernels.kmers import bits_of, extract, leading, load, low_word, prefix, revcomp, store, top_word
from obikmer.kernels.packed_ints import NewPieces, Pieces

RANK_BITS = 5
CHUNK_KMERS = 1 << RANK_BITS
CONTINUES = 128
HEADER = 2


@inline
def lengths_start(piece: U64View, k: int) -> int:
    """The word of a piece at which the bytes of its chunks begin."""
    return HEADER + ((i64(piece[0]) + i64(piece[1]) * (k - 1) + 31) >> 5)


@kernel
def build_unitigs(
    kmers: KmerView, bounds: I64View, k: int, graph: StretchGraph, places: U32Array, out: NewPieces
) -> None:
    """Write the pieces and the places of distinct `kmers` on any strand.

    A piece takes under the words of its k-mers, one more for each, and 6.
    """
    for bucket in range(bounds.size - 1):
        own, piece = kmers[bounds[bucket] : bounds[bucket + 1]], out.words[out.starts[bucket] :]
        n_stretches = find_stretches(own, k, graph)
        link_ends(own, k, n_stretches, graph)
        n_chunks = _walk(own, k, n_stretches, graph, places[bounds[bucket] :], piece)
        piece[0], piece[1] = own.size, n_chunks
        start = lengths_start(piece, k)
        piece[start + (n_chunks >> 3)] = 0
        lengths = piece[start:].view(u8)
        for chunk in range(n_chunks):
            lengths[chunk] = graph.flags[chunk]
        out.starts[bucket + 1] = out.starts[bucket] + start + ((n_chunks + 7) >> 3)


@routine
def _walk(
    kmers: KmerView, k: int, n_stretches: int, graph: StretchGraph, places: U32Array, piece: U64Array
) -> int:
    """Write the bases of every unitig, and the bytes of the chunks to `graph.flags`. Return the chunks."""
    visited = graph.sides[:n_stretches]
    visited[:] = 0
    n_chunks, bits = 0, 64 * HEADER
    piece[HEADER] = 0
    for seed in range(n_stretches):
        end = u64(NONE) if visited[seed] else far_end(graph.links, u64(2 * seed))
        flag, rank, tail = 0, 0, u64(0)
        while end != NONE and not visited[end >> u64(1)]:
            visited[end >> u64(1)] = 1
            # Entered by its right end, a stretch is read backwards on its other strand.
            backwards = end & u64(1)
            at = u64(graph.firsts[(end + u64(1)) >> u64(1)]) - backwards
            left = i64(graph.firsts[(end >> u64(1)) + u64(1)]) - i64(graph.firsts[end >> u64(1)])
            step, shift, flip = u64(1) - u64(2) * backwards, backwards * u64(2 * k - 2), u64(3) * backwards
            end = u64(graph.links[end ^ u64(1)])
            while left:
                if rank == 0:
                    head = prefix(revcomp(load(kmers, at), k) if backwards else load(kmers, at))
                    if bits_of(head) > 64 and k > 33:
                        bits = append_bits(piece, bits, top_word(head), 2 * k - 66)
                    bits = append_bits(piece, bits, low_word(head), min(2 * k - 2, 64))
                taken = min(left, CHUNK_KMERS - rank)
                for place in range(n_chunks << RANK_BITS | rank, (n_chunks << RANK_BITS) + rank + taken):
                    tail = tail << u64(2) | (low_word(load(kmers, at) >> shift) ^ flip) & u64(3)
                    places[at] = place
                    at += step
                left, rank = left - taken, rank + taken
                if rank == CHUNK_KMERS or not (left or (end != NONE and not visited[end >> u64(1)])):
                    bits = append_bits(piece, bits, tail, 2 * rank)
                    graph.flags[u64(n_chunks)] = rank - 1 + flag
                    n_chunks, flag, rank = n_chunks + 1, CONTINUES, 0
    return n_chunks


@kernel
def expand_unitigs(unitigs: Pieces, k: int, kmers: KmerArray, places: U32Array) -> None:
    """Write the k-mers of the pieces in order, on their stored strand, and their places."""
    n_kmers = u64(0)
    for start in unitigs.starts:
        piece, position = unitigs.words[start:], 0
        lengths = piece[lengths_start(piece, k) :].view(u8)
        for chunk in range(i64(piece[1])):
            for rank in range((lengths[chunk] & (CHUNK_KMERS - 1)) + 1):
                store(kmers, n_kmers, leading(extract(kmers, piece, HEADER, position), k))
                places[n_kmers] = chunk << RANK_BITS | rank
                n_kmers, position = n_kmers + u64(1), position + 1
            position += k - 1


@kernel
def spell_unitigs(unitigs: Pieces, k: int, letters: U8Array) -> int:
    """Write each unitig and a line feed, and return their size: up to k a chunk and 1 a k-mer."""
    size = 0
    for piece_start in unitigs.starts:
        piece, start = unitigs.words[piece_start:], 0
        lengths = piece[lengths_start(piece, k) :].view(u8)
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
