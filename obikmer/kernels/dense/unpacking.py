"""Read all the super-k-mers of stored pieces, in order."""

from obikmer.kernels.bits import GOLDEN, low_bits
from obikmer.kernels.dense.piece import (
    HEAD_BITS,
    START,
    Piece,
    flank_at,
    head_of,
    length_bits,
    open_piece,
    word_at,
)
from obikmer.kernels.jit import (
    U64,
    I64View,
    KmerArray,
    KmerView,
    U8Array,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    u64,
)
from obikmer.kernels.kmers import (
    append,
    kmer_mask,
    leading,
    load,
    low_word,
    revcomp_all,
    store,
    top_word,
)
from obikmer.kernels.packed_ints import Pieces, int_at
from obikmer.kernels.put import NEWLINE, put_byte, put_kmer
from obikmer.kernels.superkmers.minimizers import Rule
from obikmer.kernels.superkmers.orders import stirred_minimizer

_UNSCRAMBLE = u64(pow(int(GOLDEN), -1, 2**64))


@kernel
def list_firsts(pieces: Pieces, flank: int, firsts: U32Array) -> None:
    """Write the k-mers before each super-k-mer, and last their number."""
    at = firsts[0] = 0
    for start in pieces.starts:
        piece = open_piece(pieces.words, start)
        for number in range(piece.size):
            length = head_of(pieces.words, piece, number) & low_bits(length_bits(flank))
            firsts[u64(at + 1)] = u64(firsts[u64(at)]) + length + u64(1)
            at += 1


@inline
def _key_of(piece: Piece, known: U64, cell: int, stored: tuple[U64, U64], width: int) -> U64:
    """Undo the scrambling of a key, from its cell, its head and the first word of its body."""
    head, lead = stored
    tag = (head & ~low_bits(width)) << u64(64 - HEAD_BITS)
    tag |= (lead & ~(~u64(0) >> u64(piece.body_tag_bits))) >> u64(HEAD_BITS - width)
    mixed = u64(cell) << u64(1) << u64(63 - piece.cell_bits) | tag >> u64(piece.cell_bits)
    return known | mixed * _UNSCRAMBLE >> u64(piece.known_bits)


@kernel
def list_routes(words: U64View, starts: I64View, flank: int, routes: U64Array) -> int:
    """Write the route, plus 1, of each stored super-k-mer. Return how many, or -1 if they do not fit."""
    width, n = length_bits(flank), 0
    for i in range(starts.size):
        if starts[i] >= 0:
            n += open_piece(words, starts[i]).size
    if n > routes.size:
        return -1
    n = 0
    for start in starts:
        if start < 0:
            continue
        piece = open_piece(words, start)
        known, bit = words[start + START] & ~(~u64(0) >> u64(piece.known_bits)), piece.bodies
        # Each super-k-mer's cell comes first, since a loop over the few of each cell is hard to predict.
        cells = routes[n : n + piece.size]
        cells[:] = 0
        for cell in range(1, 1 << piece.cell_bits):
            first = int_at(words, piece.cells, cell)
            if first < piece.size:
                cells[u64(first)] = cell
        own = 0
        for number in range(piece.size):
            head, own = head_of(words, piece, number), max(own, i64(cells[number]))
            key = _key_of(piece, known, own, (head, word_at(words, bit)), width)
            cells[number] = (key >> u64(32)) + u64(1)
            bit += piece.body_tag_bits + width + 2 * (flank + i64(head & low_bits(width)))
        n += piece.size
    return n


@kernel
def unpack_kmers(pieces: Pieces, rule: Rule, kmers: KmerArray, routes: U32Array) -> None:
    """Write each k-mer on its stored strand, and its route."""
    words, k, m, flank = pieces.words, rule.k, rule.m, rule.k - rule.m
    width, at = length_bits(flank), 0
    for start in pieces.starts:
        piece = open_piece(words, start)
        known, bit = words[start + START] & ~(~u64(0) >> u64(piece.known_bits)), piece.bodies
        for cell in range(1 << piece.cell_bits):
            for number in range(int_at(words, piece.cells, cell), int_at(words, piece.cells, cell + 1)):
                head, lead = head_of(words, piece, number), word_at(words, bit)
                key = _key_of(piece, known, cell, (head, lead), width)
                most, length = (
                    i64(lead << u64(piece.body_tag_bits) >> u64(64 - width)),
                    i64(head & low_bits(width)) + 1,
                )
                bit += piece.body_tag_bits + width
                left, right = flank_at(kmers, words, bit), flank_at(kmers, words, bit + 2 * most)
                bit += 2 * (flank + length - 1)
                kmer = revcomp_all(left) << u64(2 * m) | stirred_minimizer(key, m) >> u64(64 - 2 * m)
                taken = u64(2 * (flank - most))
                kmer = (kmer << taken | leading(right, 1 + flank - most) >> u64(2)) & kmer_mask(kmer, k)
                right <<= taken
                for i in range(at, at + length):
                    store(kmers, i, kmer)
                    routes[u64(i)] = key >> u64(32)
                    kmer = append(kmer, top_word(right) >> u64(62), k)
                    right <<= u64(2)
                at += length


@kernel
def spell_superkmers(kmers: KmerView, firsts: U32View, k: int, letters: U8Array) -> int:
    """Write each super-k-mer and a line feed, and return their size: k for each, and 1 for each k-mer."""
    at = 0
    for i in range(firsts.size - 1):
        at = put_kmer(letters, at, load(kmers, firsts[i]), k)
        for later in range(i64(firsts[i]) + 1, i64(firsts[i + 1])):
            at = put_byte(
                letters, at, i64(u64(0x54474341) >> u64(8) * (low_word(load(kmers, later)) & u64(3)))
            )
        at = put_byte(letters, at, NEWLINE)
    return at
