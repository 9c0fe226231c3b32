"""Group a list of k-mers into the anchored super-k-mers that `anchoring` finds in text.

A path is a run of k-mers that each follow the one before. Nearly always, its first and last k-mer have the
same minimizer, and then so have all between. Only the other paths are looked at k-mer by k-mer.
The position and the target of a super-k-mer are both the index of its first k-mer.
"""

from typing import NamedTuple

from numpy.typing import DTypeLike

from obikmer.kernels.bits import NONE, low_bits
from obikmer.kernels.flags import SPARE, list_flags
from obikmer.kernels.intrinsics import select
from obikmer.kernels.jit import (
    U64,
    I64View,
    KmerArray,
    KmerView,
    U8Array,
    U32Array,
    U64Array,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.kmers import (
    Kmer,
    canonical,
    load,
    low_word,
    prefix,
    revcomp,
    store,
    suffix,
    to_top,
    top_word,
)
from obikmer.kernels.superkmers.minimizers import Rule, mmer_at
from obikmer.kernels.superkmers.orders import STIRRED, route_of, stirred_rank
from obikmer.kernels.work import WorkArrays

_TILE = 512
# A tile is filled up to a multiple of this, so that no k-mer is left to a scalar loop.
_LANES = 16
_TIE = 256


class Minimizers(NamedTuple):
    """A tile of k-mers on both strands, with the least rank of each."""

    forward: KmerArray
    reverse: KmerArray
    ranks: U32Array
    offsets: U32Array
    """Where that rank first occurs in the k-mer, plus `_TIE` for each further time."""
    heads: U32Array
    tails: U32Array
    """The halves of one m-mer of each."""


class PathWork(NamedTuple):
    flags: U8Array
    starts: U32Array
    ends: Minimizers
    """Of the first and the last k-mer of some paths, in turn."""
    members: Minimizers
    """Of the k-mers of one path."""


def path_work(n_kmers: int, dtype: DTypeLike, work: WorkArrays) -> PathWork:
    kmers, numbers = work.empty(4 * _TILE, dtype).reshape(2, 2, -1), work.u32(8 * _TILE).reshape(2, 4, -1)
    tiles = (Minimizers(*kmers[n], *numbers[n]) for n in (0, 1))
    return PathWork(work.u8(n_kmers + SPARE), work.u32(n_kmers + SPARE), *tiles)


@kernel
def anchor_paths(kmers: KmerView, bounds: I64View, rule: Rule, work: PathWork, out: U64Array) -> int:
    """Write the super-k-mers in order, and return their number. None goes across an index in `bounds`."""
    n_paths, n_found, ends = _find_paths(kmers, rule.k, bounds, work), i64(0), work.ends
    for first in range(0, n_paths, _TILE // 2):
        starts = work.starts[first : min(first + _TILE // 2, n_paths) + 1]
        for path in range(starts.size - 1):
            store(ends.forward, 2 * path, load(kmers, starts[path]))
            store(ends.forward, 2 * path + 1, load(kmers, starts[path + 1] - 1))
        _find_minimizers(2 * (starts.size - 1), rule, ends)
        for path in range(starts.size - 1):
            start, length = i64(starts[path]), i64(starts[path + 1]) - i64(starts[path])
            offset, last_offset = i64(ends.offsets[2 * path]), i64(ends.offsets[2 * path + 1])
            is_whole = (offset < _TIE) & (offset - last_offset == length - 1)
            if is_whole and not _is_palindrome(load(kmers, start), offset, rule):
                _store(
                    out, n_found, route_of(ends.ranks[2 * path], rule.m, STIRRED), start, offset << 8 | length
                )
                n_found += 1
            else:
                n_found = _anchor_each(kmers[: start + length], start, rule, work.members, out, n_found)
    return n_found


@routine
def _find_paths(kmers: KmerView, k: int, bounds: I64View, work: PathWork) -> int:
    later, cuts = kmers[1:], work.flags[1:]
    for i in range(later.size):
        cuts[i] = prefix(load(later, i)) != suffix(load(kmers, i), k)
    work.flags[0] = 1
    for bound in bounds:
        work.flags[bound] = 1
    return list_flags(work.flags, kmers.size, work.starts)


@routine
def _find_minimizers(n: int, rule: Rule, tile: Minimizers) -> None:
    """Fill in a tile from its first `n` forward k-mers, which are spoilt."""
    (forward, reverse, ranks, offsets, heads, tails), n, spare = tile, n + -n % _LANES, 64 - 2 * rule.m
    for i in range(n):
        store(reverse, i, revcomp(load(forward, i), rule.k))
        store(forward, i, to_top(load(forward, i), rule.k))
        ranks[i], offsets[i] = NONE, 0
    for offset in range(rule.k - rule.m + 1):
        for i in range(n):
            mmer = top_word(load(forward, i) << u64(2 * offset)) & ~low_bits(spare)
            other = low_word(load(reverse, i) >> u64(2 * offset)) << u64(spare)
            heads[i], tails[i] = min(mmer, other) >> u64(32), min(mmer, other)
        # Apart from those of 64 bits, these numbers take twice the lanes.
        for i in range(n):
            rank = stirred_rank(heads[i], tails[i], rule.m)
            so_far = u32(offsets[i] + select(rank == ranks[i], u32(_TIE), u32(0)))
            offsets[i], ranks[i] = select(rank < ranks[i], u32(offset), so_far), min(rank, ranks[i])


@inline
def _is_palindrome(kmer: Kmer, offset: int, rule: Rule) -> bool:
    if rule.m & 1:
        return False
    forward, reverse = mmer_at(kmer, rule.k, offset, rule.m)
    return bool(forward == reverse)


@inline
def _store(out: U64Array, number: int, route: U64, start: int, shape: int) -> None:
    out[u64(2 * number)] = route << u64(32) | u64(start)
    out[u64(2 * number + 1)] = u64(start) << u64(32) | u64(shape)


@routine
def _anchor_each(
    kmers: KmerView, start: int, rule: Rule, tile: Minimizers, out: U64Array, n_found: int
) -> int:
    """Add the super-k-mers of the path from `start` on. A tie goes to the first on the canonical strand."""
    joins_at = -1
    for first in range(start, kmers.size, _TILE):
        own = kmers[first : first + _TILE]
        for i in range(own.size):
            store(tile.forward, i, canonical(load(own, i), rule.k))
        _find_minimizers(own.size, rule, tile)
        for i in range(own.size):
            is_turned, offset = revcomp(load(own, i), rule.k) < load(own, i), i64(tile.offsets[i]) % _TIE
            offset = rule.k - rule.m - offset if is_turned else offset
            if offset == joins_at:
                out[u64(2 * n_found - 1)] += u64(1)
            else:
                route = route_of(tile.ranks[i], rule.m, STIRRED)
                _store(out, n_found, route, first + i, i64(is_turned) << 16 | offset << 8 | 1)
                n_found += 1
            joins_at = -1 if _is_palindrome(load(own, i), offset, rule) else offset - 1
    return n_found
