"""Checksum the bins of blocks, and merge those of several blocks.

A block's table has a row for each bin and one for the end: the words before the bin, and the sum of the
checksums of the bins before it. Any range of bins can thus be found and checked alone.
"""

from obikmer.kernels.bits import GOLDEN
from obikmer.kernels.jit import (
    U64,
    I64Matrix,
    I64View,
    U8Array,
    U64Array,
    U64Matrix,
    U64View,
    kernel,
    routine,
    u32,
    u64,
)


@routine
def _checksum(words: U64View, position: int) -> U64:
    """That of a bin that starts at `position` in its block. It is not zero for an empty bin.

    This is the inner step of XXH3, which vectorises, with a key that depends on the word's position.
    """
    total, key = GOLDEN, u64(position) * GOLDEN
    for i in range(words.size):
        key += GOLDEN
        mixed = words[i] ^ key
        total += u64(u32(mixed)) * (mixed >> u64(32)) + words[i]
    return total


@kernel
def checksum_bins(words: U64View, offsets: I64View, position: int, rows: U64Matrix) -> None:
    """Write the size and the checksum of each bin of `words`, which start at `position` in their block."""
    for row in range(len(rows)):
        own = words[offsets[row] : offsets[row + 1]]
        rows[row, 0], rows[row, 1] = own.size, _checksum(own, position + offsets[row])


@kernel
def mark_damaged(words: U64View, offsets: I64Matrix, checksums: U64Matrix, wrong: U8Array) -> None:
    """Mark the blocks with a bin that fails its checksum. In `words`, block follows block."""
    at = 0
    for block in range(offsets.shape[0]):
        for row in range(offsets.shape[1] - 1):
            end = at + offsets[block, row + 1] - offsets[block, row]
            expected = checksums[block, row + 1] - checksums[block, row]
            wrong[block] |= _checksum(words[at:end], offsets[block, row]) != expected
            at = end


@kernel
def interleave_bins(words: U64View, starts: I64Matrix, out: U64Array) -> None:
    """Copy every block's first bin to `out`, then the second, and so on. `starts` is by block and bin."""
    at = 0
    for row in range(starts.shape[1] - 1):
        for block in range(starts.shape[0]):
            for word in words[starts[block, row] : starts[block, row + 1]]:
                out[u64(at)] = word
                at += 1
