"""Letters to 2-bit bases, on both strands, with a mask of the letters that are not bases."""

from typing import NamedTuple

from obikmer.kernels.bits import revcomp_word
from obikmer.kernels.intrinsics import nonzero_mask
from obikmer.kernels.jit import U8Array, U8View, U64Array, kernel, routine, u8, u32, u64

TILE = 2048
# The words of `Strands` that are filled past the last letter, so that readers need no special case.
MARGIN = 8


class Strands(NamedTuple):
    """A page of letters, 32 to a word in `forward` and `reverse`, and 64 to a word in `cuts`."""

    forward: U64Array
    # Word i is the reverse complement of forward[i].
    reverse: U64Array
    # Bit j of word i is set if letter 64 i + j is not a base, or is past the end.
    cuts: U64Array


@kernel
def pack_letters(letters: U8View, strands: Strands, work: U8Array) -> None:
    """Fill `strands`, whose arrays hold `letters` rounded up to a TILE, plus MARGIN. `work` holds 2 TILE."""
    codes, is_cut = work[:TILE], work[TILE : 2 * TILE]
    words = 0
    for start in range(0, letters.size, TILE):
        tile = letters[start : start + TILE]
        _classify(tile, codes, is_cut)
        for i in range(tile.size, TILE):
            codes[i], is_cut[i] = 0, 1
        _squeeze(codes, strands.reverse[words : words + TILE // 32])
        for i in range(TILE // 64):
            strands.cuts[words // 2 + i] = nonzero_mask(is_cut, 64 * i)
        words += TILE // 32
    for i in range(MARGIN):
        strands.reverse[words + i] = 0
        strands.cuts[words // 2 + i] = ~u64(0)
    for i in range(words + MARGIN):
        strands.forward[i] = revcomp_word(strands.reverse[i])


@routine
def _classify(letters: U8View, codes: U8Array, is_cut: U8Array) -> None:
    for i in range(letters.size):
        c = u8(letters[i] & 0xDF)
        # Bits 1 to 3 of A, C, G, T and U give their codes.
        codes[i] = ((c >> 1) ^ (c >> 2)) & 3
        is_cut[i] = (u8(c & 0xFD) != 0x41) & (c != 0x47) & (u8(c & 0xFE) != 0x54)


@routine
def _squeeze(codes: U8Array, reverse: U64Array) -> None:
    """Four complemented codes to a byte, the first lowest: which is the reverse complement of each word."""
    fours, out = codes.view(u32), reverse.view(u8)
    for i in range(out.size):
        out[i] = ~(u32(fours[i] * u32(0x01041040)) >> u32(24))
