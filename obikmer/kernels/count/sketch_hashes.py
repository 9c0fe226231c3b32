"""The hashes of the canonical k-mers in some letters. Each step is a loop of its own, which vectorises."""

from typing import Any, NamedTuple

import numpy as np

from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import (
    U64,
    KmerView,
    U8Array,
    U8View,
    U32Array,
    U64Array,
    inline,
    kernel,
    routine,
    u8,
    u32,
    u64,
)
from obikmer.kernels.kmers import bits_of, fold, from_top, kmer_mask, leading, lesser

_TILE = 1024


class SketchTile(NamedTuple):
    """Item i of each array is about the bases from position i on."""

    codes: U8Array
    cuts: U8Array
    chosen: U8Array
    forward4: U8Array
    reverse4: U8Array
    forward16: U32Array
    reverse16: U32Array
    hashes: U64Array


def new_tile() -> SketchTile:
    """The work arrays of one thread."""
    kinds = [np.uint8] * 5 + [np.uint32] * 2 + [np.uint64]
    return SketchTile._make(np.zeros(_TILE + 128, kind) for kind in kinds)


@routine
def _encode(letters: U8View, codes: U8Array, cuts: U8Array) -> None:
    for i in range(letters.size):
        upper = u8(letters[i] & 0xDF)
        codes[i] = (upper >> 1 ^ upper >> 2) & 3
        is_base = (upper == u8(65)) | (upper == u8(67)) | (upper == u8(71)) | (u8(upper | 1) == u8(85))
        cuts[i] = not is_base
    past_the_end = cuts[letters.size :]
    for i in range(past_the_end.size):
        past_the_end[i] = 1


@routine
def _pack(tile: SketchTile, size: int) -> None:
    """Spell the next 4 and then the next 16 bases of each position, on both strands."""
    codes, forward4, reverse4 = tile.codes, tile.forward4, tile.reverse4
    for i in range(size + 16):
        forward4[i] = codes[i] << 6 | codes[i + 1] << 4 | codes[i + 2] << 2 | codes[i + 3]
        reverse4[i] = ~(codes[i] | codes[i + 1] << 2 | codes[i + 2] << 4 | codes[i + 3] << 6)
    for i in range(size):
        tile.forward16[i] = _join(forward4[i], forward4[i + 4], forward4[i + 8], forward4[i + 12])
        tile.reverse16[i] = _join(reverse4[i + 12], reverse4[i + 8], reverse4[i + 4], reverse4[i])


@inline
def _join(first: Any, second: Any, third: Any, fourth: Any) -> Any:
    return u32(first << 24 | second << 16 | third << 8 | fourth)


@routine
def _hash(like: KmerView, tile: SketchTile, size: int, k: int, threshold: U64) -> None:
    """Hash each canonical k-mer: one to one up to k = 32, and with a collision in 2^64 pairs above."""
    ahead, behind, mask = tile.forward16, tile.reverse16, kmer_mask(like, k)
    last = bits_of(like) // 2 - 32
    for i in range(size):
        forward = from_top(
            like, u64(ahead[i]) << 32 | ahead[i + 16], u64(ahead[i + 32]) << 32 | ahead[i + 48]
        )
        reverse = from_top(
            like, u64(behind[i + last + 16]) << 32 | behind[i + last], u64(behind[i + 16]) << 32 | behind[i]
        )
        key = fold(lesser(leading(forward, k), reverse & mask), u64(0))
        mixed = (key ^ u64(0x9E3779B97F4A7C15)) * u64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> 32) * u64(0x94D049BB133111EB)
        tile.hashes[i] = mixed
        tile.chosen[i] = mixed <= threshold


@inline
def _whole_windows(cuts: U8Array, start: int, k: int) -> Any:
    """Bit i says whether the k letters from `start` + i on are all bases."""
    near, far = nonzero_mask(cuts, start), nonzero_mask(cuts, start + 64)
    for step in (1, 2, 4, min(8, k - 8), min(16, max(0, k - 16)), max(0, k - 32)):
        near |= near >> step | far << 1 << 63 - step
        far |= far >> step
    return ~near


@kernel
def sample_hashes(
    like: KmerView, letters: U8View, k: int, threshold: U64, tile: SketchTile, out: U64Array
) -> tuple[int, int]:
    """Write the hashes that do not exceed `threshold`. Returns their number, and that of all k-mers."""
    sampled = seen = 0
    for start in range(0, letters.size - k + 1, _TILE):
        text = letters[start : start + _TILE + k - 1]
        size = (text.size - k + 64) & -64
        _encode(text, tile.codes, tile.cuts)
        _pack(tile, size + bits_of(like) // 2 - 16)
        _hash(like, tile, size, k, threshold)
        for group in range(0, size, 64):
            whole = _whole_windows(tile.cuts, group, k)
            seen += popcount(whole)
            chosen = whole & nonzero_mask(tile.chosen, group)
            while chosen:
                out[u64(sampled)] = tile.hashes[u64(group + trailing_zeros(chosen))]
                sampled += 1
                chosen &= chosen - u64(1)
    return sampled, seen
