"""Minimizers, and the super-k-mers that share one.

A super-k-mer is found as one word: its route in 32 bits, its k-mers less one in 5, and its position in 27.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits, splitmix
from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import (
    U64,
    KmerView,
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
from obikmer.kernels.kmers import Kmer, canonical, fold, load, low_word, revcomp, to_top, top_word
from obikmer.kernels.superkmers.orders import SPLITMIX, STIRRED, rank_mmers, rank_of, route_of
from obikmer.kernels.superkmers.packing import TILE, Strands
from obikmer.kernels.work import WorkArrays

POSITION_BITS = 27
MAX_KMERS = 32
# Up to k = 32, a packed super-k-mer has room for this many bases.
MAX_BASES = 52
_ROW = TILE + 128


class Rule(NamedTuple):
    """Which m-mer of a k-mer is its minimizer. `order` is one of `orders`."""

    k: int
    m: int
    order: int


class TileWork(NamedTuple):
    """For a tile of positions: the rank of each m-mer, the least of each k-mer, and the edges."""

    ranks: U32Array
    winners: U32Array
    edges: U32Array
    spare: U32Array


def tile_work(work: WorkArrays) -> TileWork:
    return TileWork(*work.u32(4 * _ROW).reshape(4, _ROW))


@inline
def superkmer_route(superkmer: U64) -> U64:
    return superkmer >> u64(32)


@inline
def superkmer_length(superkmer: U64) -> int:
    return i64((superkmer >> u64(POSITION_BITS)) & u64(MAX_KMERS - 1)) + 1


@inline
def superkmer_start(superkmer: U64) -> int:
    return i64(superkmer & low_bits(POSITION_BITS))


@kernel
def find_superkmers(strands: Strands, size: int, rule: Rule, found: U64Array, work: TileWork) -> int:
    """Write the super-k-mers of `size` packed letters in order, and return their number: at most `size`."""
    longest = MAX_KMERS if rule.k > 32 else min(MAX_KMERS, MAX_BASES + 1 - rule.k)
    n_found = 0
    # The stretch in progress: a super-k-mer, or a gap between two.
    start, winner, inside = 0, u32(0), u64(0)
    for tile in range(0, size + 1, TILE):
        width = min(TILE, (size + 64 - tile) & ~63)
        for edge in work.edges[: scan_tile(strands, (tile, width), rule, (winner, inside), work)]:
            offset = edge >> u32(1)
            end = tile + i64(offset)
            head = route_of(winner, rule.m, rule.order) << u64(32)
            while (end - start) * i64(inside) > longest:
                found[u64(n_found)] = head | u64(longest - 1) << u64(POSITION_BITS) | u64(start)
                n_found += 1
                start += longest
            found[u64(n_found)] = head | u64(end - start - 1) << u64(POSITION_BITS) | u64(start)
            n_found += i64(inside)
            start, winner, inside = end, work.winners[offset], u64(edge & u32(1))
    return n_found


@routine
def scan_tile(
    strands: Strands, tile: tuple[int, int], rule: Rule, before: tuple[U64, U64], work: TileWork
) -> int:
    """Fill `work` for a start and a width, and return the number of edges.

    `before` is the least rank of the k-mer before, and 1 if there is such a k-mer.
    """
    (start, width), window = tile, rule.k - rule.m + 1
    ranks, changed = work.ranks[: width + ((window + 31) & ~31)], work.spare.view(u8)
    rank_mmers(strands, start >> 5, rule.m, rule.order, ranks)
    _window_minima(ranks, work.winners, work.spare, window)
    changed[0] = work.winners[0] != before[0]
    _differ(work.winners[:width], work.winners[1:width], changed[1:width])
    broken = work.spare.view(u64)[TILE // 8 :]
    smear_cuts(strands.cuts[start >> 6 :], width >> 6, rule.k, broken)
    return _find_edges(broken, changed[:width], before[1], work.edges)


@inline
def _window_minima(values: U32Array, out: U32Array, spare: U32Array, window: int) -> None:
    """Write the minimum of each `window` values, which are 2 to 125. A pass covers five times the last."""
    covered, size = 1, values.size
    if 5 < window <= 25:
        out, spare = spare, out
    while covered < window:
        gain = min(4 * covered, window - covered)
        size -= gain
        _minimum_of_five(values, covered, gain, out[:size])
        values, out, spare = out, spare, out
        covered += gain


@routine
def _minimum_of_five(values: U32View, step: int, most: int, out: U32Array) -> None:
    """The five are `step` apart, but none is more than `most` from the first."""
    # Shifted slices: an offset index would stop the loop from vectorising.
    second, third = values[min(step, most) :], values[min(2 * step, most) :]
    fourth, fifth = values[min(3 * step, most) :], values[most:]
    for i in range(out.size):
        out[i] = min(values[i], second[i], third[i], fourth[i], fifth[i])


@routine
def _differ(left: U32View, right: U32View, out: U8Array) -> None:
    for i in range(out.size):
        out[i] = left[i] != right[i]


@routine
def _find_edges(broken: U64Array, changed: U8Array, inside: U64, edges: U32Array) -> int:
    """List where a super-k-mer or a gap starts, as twice the position, plus one for a super-k-mer."""
    n_edges = 0
    for word in range(changed.size >> 6):
        whole = ~broken[word]
        marks = (nonzero_mask(changed, 64 * word) & whole) | (whole ^ (whole << u64(1) | inside))
        inside = whole >> u64(63)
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


@routine
def smear_cuts(cuts: U64View, n_words: int, k: int, out: U64Array) -> None:
    """Set bit i of the first `n_words` if any of the bits i to i + k - 1 of `cuts` is set.

    `out` has twice as many words.
    """
    low, high, covered = out[:n_words], out[n_words : 2 * n_words], 1
    for i in range(n_words):
        low[i], high[i] = cuts[i], cuts[i + 1]
    while covered < k:
        step = u64(min(covered, k - covered))
        for i in range(n_words):
            low[i] |= (low[i] >> step) | (high[i] << (u64(64) - step))
            high[i] |= high[i] >> step
        covered += i64(step)


@kernel
def route_kmers(kmers: KmerView, rule: Rule, routes: U32Array) -> None:
    """Write the route of each k-mer, which may be on either strand."""
    for start in range(0, kmers.size, 1024):
        tile, out = kmers[start : start + 1024], routes[start : start + 1024]
        out[:] = 0xFFFFFFFF
        for offset in range(rule.k - rule.m + 1):
            if rule.order == SPLITMIX:
                _lower_ranks(tile, Rule(rule.k, rule.m, i64(SPLITMIX)), offset, out)
            else:
                _lower_ranks(tile, Rule(rule.k, rule.m, i64(STIRRED)), offset, out)
        for i in range(tile.size):
            out[i] = route_of(out[i], rule.m, rule.order)


@inline
def _lower_ranks(kmers: KmerView, rule: Rule, offset: int, ranks: U32Array) -> None:
    for i in range(kmers.size):
        forward, reverse = mmer_at(load(kmers, i), rule.k, offset, rule.m)
        ranks[i] = min(ranks[i], rank_of(forward, reverse, rule.m, rule.order))


@inline
def mmer_at(kmer: Kmer, k: int, offset: int, m: int) -> tuple[U64, U64]:
    """The m-mer at `offset` in a k-mer and its reverse complement, each in the highest bits of a word."""
    forward = top_word(to_top(kmer, k) << u64(2 * offset)) & ~low_bits(64 - 2 * m)
    return forward, low_word(revcomp(kmer, k) >> u64(2 * offset)) << u64(64 - 2 * m)


@inline
def kmer_hash(kmer: Kmer, k: int) -> U64:
    """A hash of either strand. Its upper half is the lower half of the k-mer's address."""
    return splitmix(fold(canonical(kmer, k), u64(0)))


@kernel
def address_kmers(kmers: KmerView, k: int, routes: U32View, addresses: U64Array) -> None:
    for i in range(kmers.size):
        addresses[i] = u64(routes[i]) << u64(32) | kmer_hash(load(kmers, i), k) >> u64(32)
