"""From a byte for each item to the list of those that are flagged, at a cost that follows the list."""

from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import U8Array, U32Array, routine, u64

# The items that `flags` and `listed` have to spare.
SPARE = 72


@routine
def list_flags(flags: U8Array, n: int, listed: U32Array) -> int:
    """List those of the first `n` flags that are set, then `n` itself. Return how many are set."""
    flags[n : n + 64] = 0
    count = 0
    for start in range(0, n, 64):
        marks, at = nonzero_mask(flags, start), u64(count)
        count += popcount(marks)
        # Eight at a time, needed or not: one exit is easier to predict.
        while marks:
            for _ in range(8):
                listed[at] = start + trailing_zeros(marks)
                marks &= marks - u64(1)
                at += u64(1)
    listed[count] = n
    return count
