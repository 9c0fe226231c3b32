"""Minimizers, the routes that they give, and the runs of k-mers that share one.

Minimizers are compared by the upper half of their hash, which is all that a route depends on.
A run is one word: its route, the number of its k-mers less one, and the position of the first.
"""

from obikmer.kernels.bits import GOLDEN, MIX_1, low_bits, revcomp_word, shift_in, splitmix
from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import (
    U64,
    U8Array,
    U32Array,
    U32View,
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
from obikmer.kernels.superkmers.packing import TILE, Strands

ROUTE_BITS = 23
# A super-k-mer record has room for this many bases.
MAX_BASES = 52
_ROW = TILE + 128
WORK_SIZE = 4 * _ROW


@inline
def mmer_hash(forward: U64, reverse: U64) -> U64:
    """The hash of an m-mer, given on both strands in the highest bits."""
    return splitmix(min(forward, reverse) ^ GOLDEN)


@inline
def route_of(upper_hash: U64) -> U64:
    """Winning hashes are low, so they are mixed again."""
    x = (u64(upper_hash) + u64(1)) * GOLDEN
    return ((x ^ (x >> u64(32))) * MIX_1) >> u64(64 - ROUTE_BITS)


@inline
def run_route(run: U64) -> U64:
    return run >> u64(64 - ROUTE_BITS)


@inline
def run_length(run: U64) -> int:
    return i64((run >> u64(32)) & u64(31)) + 1


@inline
def run_start(run: U64) -> int:
    return i64(u32(run))


@kernel
def find_runs(strands: Strands, size: int, k: int, m: int, runs: U64Array, work: U32Array) -> int:
    """Write the runs of `size` packed letters in order, and return their number: at most `size`."""
    hashes, spare, edges = work[:_ROW], work[_ROW : 2 * _ROW], work[2 * _ROW : 3 * _ROW]
    changed = work[3 * _ROW :].view(u8)
    longest = min(32, MAX_BASES + 1 - k)
    n_runs = 0
    # The stretch in progress: a run, or a gap between runs.
    start, winner, in_run = 0, u32(0), u64(0)
    for tile in range(0, size + 1, TILE):
        width = min(TILE, (size + 64 - tile) & ~63)
        _hash_mmers(strands, tile >> 5, m, hashes[: width + 32])
        winners = spare if _window_minima(hashes[: width + 32], spare, k - m + 1) else hashes
        changed[0] = winners[0] != winner
        _differ(winners[:width], winners[1:width], changed[1:width])
        for edge in edges[: _find_edges(strands.cuts[tile >> 6 :], changed[:width], k, in_run, edges)]:
            offset = edge >> u32(1)
            end = tile + i64(offset)
            head = route_of(winner) << u64(64 - ROUTE_BITS)
            while (end - start) * i64(in_run) > longest:
                runs[u64(n_runs)] = head | u64(longest - 1) << u64(32) | u64(start)
                n_runs += 1
                start += longest
            runs[u64(n_runs)] = head | u64(end - start - 1) << u64(32) | u64(start)
            n_runs += i64(in_run)
            start, winner, in_run = end, winners[offset], u64(edge & u32(1))
    return n_runs


@routine
def _hash_mmers(strands: Strands, first_word: int, m: int, hashes: U32Array) -> None:
    spare_bits = u64(64 - 2 * m)
    for word in range(hashes.size >> 5):
        at = u64(first_word + word)
        forward, next_forward = strands.forward[at], strands.forward[at + u64(1)]
        reverse, next_reverse = strands.reverse[at], strands.reverse[at + u64(1)]
        out = hashes[32 * word : 32 * word + 32]
        for i in range(out.size):
            bits = u64(2 * i)
            mmer = shift_in(forward, next_forward, bits) & ~low_bits(spare_bits)
            mirrored = ((reverse >> bits) | ((next_reverse << u64(1)) << (u64(63) - bits))) << spare_bits
            out[i] = mmer_hash(mmer, mirrored) >> u64(32)


@routine
def _window_minima(values: U32Array, spare: U32Array, window: int) -> bool:
    """Take the minimum of each `window` values, by doubling. Return whether they end up in `spare`."""
    covered, size, swapped = 1, values.size, False
    while covered < window:
        step = min(covered, window - covered)
        size -= step
        _pairwise_minimum(values, values[step:], spare[:size])
        values, spare, swapped = spare, values, not swapped
        covered += step
    return swapped


@routine
def _pairwise_minimum(left: U32View, right: U32View, out: U32Array) -> None:
    # Callers pass shifted slices: an offset index here would stop the loop from vectorising.
    for i in range(out.size):
        out[i] = min(left[i], right[i])


@routine
def _differ(left: U32View, right: U32View, out: U8Array) -> None:
    for i in range(out.size):
        out[i] = left[i] != right[i]


@routine
def _find_edges(cuts: U64View, changed: U8Array, k: int, in_run: U64, edges: U32Array) -> int:
    """List where a run or a gap starts, as twice the position, plus one for a run."""
    n_edges = 0
    for word in range(changed.size >> 6):
        whole = ~_smear(cuts[word], cuts[word + 1], k)
        marks = (nonzero_mask(changed, 64 * word) & whole) | (whole ^ (whole << u64(1) | in_run))
        in_run = whole >> u64(63)
        at = u64(n_edges)
        n_edges += popcount(marks)
        # Eight at a time, needed or not: one exit is easier to predict.
        while marks:
            for _ in range(8):
                bit = u64(trailing_zeros(marks) & 63)
                edges[at] = u64(128 * word) + u64(2) * bit + ((whole >> bit) & u64(1))
                marks &= marks - u64(1)
                at += u64(1)
    return n_edges


@inline
def _smear(low: U64, high: U64, k: int) -> U64:
    """Bit i says whether any of the bits i to i + k - 1 of `high`:`low` is set."""
    covered = 1
    while covered < k:
        step = u64(min(covered, k - covered))
        low |= (low >> step) | (high << (u64(64) - step))
        high |= high >> step
        covered += i64(step)
    return low


@kernel
def route_kmers(kmers: U64View, k: int, m: int, routes: U32Array) -> None:
    """Write the route of each k-mer, which may be on either strand."""
    for start in range(0, kmers.size, 1024):
        tile, out = kmers[start : start + 1024], routes[start : start + 1024]
        out[:] = 0xFFFFFFFF
        for offset in range(k - m + 1):
            for i in range(tile.size):
                out[i] = min(out[i], u32(hash_at(tile[i] << u64(64 - 2 * k), offset, m) >> u64(32)))
        for i in range(tile.size):
            out[i] = route_of(out[i])


@inline
def hash_at(bases: U64, offset: int, m: int) -> U64:
    """The hash of the m-mer at `offset` in a word of 32 bases."""
    mmer = (bases << u64(2 * offset)) & ~low_bits(64 - 2 * m)
    return mmer_hash(mmer, (revcomp_word(bases) >> u64(2 * offset)) << u64(64 - 2 * m))
