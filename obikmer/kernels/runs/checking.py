"""Check the stored values of a bucket before a kernel indexes with them.

A piece is the stored words of one bucket: its k-mers, then a table of offsets, then a section of run-length
coded values for each layer. `docs/reference/format-dense.md` names their fields under "Values".
"""

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.dense.checking import is_list
from obikmer.kernels.dense.piece import FIRST_AND_VALUES, high_half, low_half
from obikmer.kernels.intrinsics import load_word, popcount
from obikmer.kernels.jit import U64View, i64, kernel, routine, u64
from obikmer.kernels.packed_ints import int_at, ints_at
from obikmer.kernels.runs import codes


@kernel
def sections_are_sound(piece: U64View, n_sections: int) -> bool:
    """Whether the sections, one for each layer, follow their table end to end and fill the piece."""
    table = high_half(piece[FIRST_AND_VALUES])
    end = table + ((n_sections + 1) >> 1)
    if end > piece.size:
        return False
    for layer in range(n_sections):
        at = low_half(load_word(piece, 8 * table + 4 * layer))
        if at:
            size = _section_size(piece[at:]) if at == end else -1
            if size < 0:
                return False
            end += size
    return end == piece.size


@routine
def _section_size(words: U64View) -> int:
    """The length in words of the section with which `words` begin, or -1 if it is not sound.

    It is sound if it names as many super-k-mers as its header says (all of a range, by bitmap, or in an
    ascending list), its coding parameters are in range, and its offsets and bit stream end inside `words`.
    """
    if words.size <= codes.HEADER:
        return -1
    section, n = codes.open_section(words, 0), low_half(words[codes.MEMBERS_AND_VALUES])
    at, total = codes.HEADER, 0
    if section.naming == codes.BITMAP:
        at += (section.span + 31) >> 5
        for word in words[codes.HEADER : at]:
            total = total + popcount(word & low_bits(32)) if high_half(word) == total else -(1 << 40)
    elif section.naming == codes.LISTED:
        if not is_list(words, at, n, bit_length(section.span)):
            return -1
        listed = ints_at(words, at)
        for i in range(1, n):
            total += int_at(words, listed, i - 1) < int_at(words, listed, i)
        at, total = listed.end, total + (int_at(words, listed, max(n - 1, 0)) == section.span - 1)
    else:
        total = section.span if section.naming == codes.ALL else -1
    if (
        total != n
        or n == 0
        or section.stride_bits > 8
        or section.least_size > 1
        or section.orders & ~u64(0x0F0F0F0F0F)
    ):
        return -1
    if section.offsets.start != at + 1 or not is_list(
        words, at, ((n - 1) >> section.stride_bits) + 1, section.offsets.width
    ):
        return -1
    end = ints_at(words, at).end + i64(words[codes.N_BITS] >> u64(6)) + (words[codes.N_BITS] & u64(63) != 0)
    return end if section.stream == 64 * ints_at(words, at).end and end <= words.size else -1
