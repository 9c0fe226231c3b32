"""Check that the offsets and sizes of a piece stay inside it, which is all that other kernels rely on."""

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.dense.lanes import HEAD_LANES
from obikmer.kernels.dense.piece import (
    FIRST_AND_VALUES,
    HEAD_BITS,
    HEADER,
    MOST_SCANNED,
    SIZES,
    Piece,
    body_of,
    byte_of,
    head_of,
    high_half,
    length_bits,
    open_piece,
    word_at,
)
from obikmer.kernels.jit import U64View, i64, inline, kernel, routine, u64
from obikmer.kernels.packed_ints import int_at, ints_at
from obikmer.kernels.superkmers.minimizers import Rule

SOUND, BAD_HEADER, BAD_CELLS, BAD_SUPERKMERS, BAD_CROWD = range(5)


@inline
def is_list(piece: U64View, at: int, size: int, width: int) -> bool:
    """Whether there is room for such a list, which begins there."""
    return (
        at < piece.size
        and width <= 32
        and piece[at] == size << 8 | width
        and ints_at(piece, at).end <= piece.size
    )


@inline
def _ascends(piece: U64View, at: int, last: int) -> bool:
    """Whether a list goes from 0 to `last` without falling."""
    ints, before = ints_at(piece, at), 0
    for i in range(ints.size):
        if int_at(piece, ints, i) < before:
            return False
        before = int_at(piece, ints, i)
    return before == last and int_at(piece, ints, 0) == 0


@kernel
def check_piece(piece: U64View, rule: Rule) -> int:
    """Return SOUND, or the first part that is wrong."""
    if piece.size <= HEADER:
        return BAD_HEADER
    opened, flank, n_kmers = open_piece(piece, 0), rule.k - rule.m, high_half(piece[SIZES])
    free_bits, n = max(2 * rule.m - opened.known_bits, 0), opened.size
    tag_bits = max(free_bits - opened.cell_bits - (HEAD_BITS - length_bits(flank)), 0)
    widths = opened.cells.width == bit_length(n) and opened.anchors.width == bit_length(n_kmers)
    if opened.cell_bits > min(free_bits, bit_length(n)) or opened.body_tag_bits != tag_bits or not widths:
        return BAD_HEADER
    if not (
        is_list(piece, HEADER, (1 << opened.cell_bits) + 1, bit_length(n)) and _ascends(piece, HEADER, n)
    ):
        return BAD_CELLS
    anchors = ints_at(piece, HEADER).end + ((n + 3) >> 2)
    if opened.heads != 8 * ints_at(piece, HEADER).end or opened.anchors.start != anchors + 1:
        return BAD_HEADER
    if not is_list(piece, anchors, (n + HEAD_LANES - 1) // HEAD_LANES, bit_length(n_kmers)):
        return BAD_SUPERKMERS
    bits = n * (tag_bits + length_bits(flank) + 2 * flank - 2) + 2 * n_kmers
    if opened.bodies != 64 * ints_at(piece, anchors).end or opened.crowd != (opened.bodies + bits + 63) >> 6:
        return BAD_HEADER
    if opened.crowd >= piece.size:
        return BAD_HEADER
    n_crowded = _count_crowded(piece, opened, flank, n_kmers)
    if n_crowded < 0:
        return BAD_SUPERKMERS
    n_starts = i64(piece[opened.crowd] >> u64(8))
    if not (
        1 + min(n_crowded, 1) <= n_starts <= n_crowded + 1
        and is_list(piece, opened.crowd, n_starts, bit_length(n_crowded))
    ):
        return BAD_CROWD
    members = ints_at(piece, opened.crowd).end
    if members >= piece.size or not (
        _ascends(piece, opened.crowd, n_crowded)
        and is_list(piece, members, n_crowded, byte_of(piece[members], 0))
    ):
        return BAD_CROWD
    return SOUND if high_half(piece[FIRST_AND_VALUES]) == ints_at(piece, members).end else BAD_HEADER


@routine
def _count_crowded(words: U64View, piece: Piece, flank: int, n_kmers: int) -> int:
    """The k-mers of crowded cells, or -1 if the heads, the anchors and the bodies disagree."""
    slot = n_crowded = 0
    for cell in range(1 << piece.cell_bits):
        first, end = int_at(words, piece.cells, cell), int_at(words, piece.cells, cell + 1)
        for number in range(first, end):
            length = i64(head_of(words, piece, number) & low_bits(length_bits(flank))) + 1
            if slot + length > n_kmers or (
                number % HEAD_LANES == 0 and int_at(words, piece.anchors, number // HEAD_LANES) != slot
            ):
                return -1
            lead = word_at(words, body_of(words, piece, number, flank)) << u64(piece.body_tag_bits)
            if not length - 1 <= i64(lead >> u64(64 - length_bits(flank))) <= flank:
                return -1
            slot, n_crowded = slot + length, n_crowded + length * (end - first > MOST_SCANNED)
    return n_crowded if slot == n_kmers else -1
