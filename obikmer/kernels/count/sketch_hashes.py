"""The hashes of the canonical k-mers of some packed bases, for a sketch."""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, MIX_1, MIX_2, shift_in
from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import U64, KmerView, U8Array, U64Array, kernel, routine, u64
from obikmer.kernels.kmers import bits_of, fold, from_top, kmer_mask, leading, lesser
from obikmer.kernels.superkmers.minimizers import smear_cuts
from obikmer.kernels.superkmers.packing import TILE, Strands


class SketchTile(NamedTuple):
    """For a TILE of positions: the hash of each k-mer, whether that is low, and where k-mers are cut."""

    hashes: U64Array
    chosen: U8Array
    broken: U64Array


@kernel
def sample_hashes(
    like: KmerView, strands: Strands, size: int, k: int, threshold: U64, tile: SketchTile, out: U64Array
) -> tuple[int, int]:
    """Write the hashes that do not exceed `threshold`. Return their number, and that of all k-mers."""
    sampled = seen = 0
    for start in range(0, size, TILE):
        _hash(like, strands.forward[start >> 5 :], strands.reverse[start >> 5 :], k, threshold, tile)
        smear_cuts(strands.cuts[start >> 6 :], TILE // 64, k, tile.broken)
        for word in range(TILE // 64):
            seen += popcount(~tile.broken[word])
            chosen = ~tile.broken[word] & nonzero_mask(tile.chosen, 64 * word)
            while chosen:
                out[u64(sampled)], sampled = tile.hashes[u64(64 * word + trailing_zeros(chosen))], sampled + 1
                chosen &= chosen - u64(1)
    return sampled, seen


@routine
def _hash(
    like: KmerView, ahead: U64Array, behind: U64Array, k: int, threshold: U64, tile: SketchTile
) -> None:
    """Hash each canonical k-mer: one to one up to k = 32, and with a collision in 2^64 pairs above."""
    for word in range(TILE // 32):
        first, second, third = ahead[word], ahead[word + 1], ahead[word + 2]
        # The other strand is read from the lowest bits up.
        lowest, middle, highest = behind[word], behind[word + 1], behind[word + 2]
        hashes = tile.hashes[32 * word : 32 * word + 32]
        for i in range(hashes.size):
            bits, rest = u64(2 * i), u64(63 - 2 * i)
            forward = from_top(like, shift_in(first, second, bits), shift_in(second, third, bits))
            low, high = lowest >> bits | middle << u64(1) << rest, middle >> bits | highest << u64(1) << rest
            reverse = from_top(like, high if bits_of(like) > 64 else low, low) & kmer_mask(like, k)
            mixed = (fold(lesser(leading(forward, k), reverse), u64(0)) ^ GOLDEN) * MIX_1
            hashes[i] = (mixed ^ mixed >> u64(32)) * MIX_2
    for i in range(tile.hashes.size):
        tile.chosen[i] = tile.hashes[i] <= threshold
