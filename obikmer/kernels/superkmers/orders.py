"""The two orders of m-mers, and the route that each gives to a minimizer.

An m-mer comes canonical and in the highest bits of a word. Its rank has 32 bits, the least rank of a k-mer is
its minimizer's, and the route depends on that rank alone. Routes are in the highest bits of 32.

    SPLITMIX    The upper half of a 64-bit hash, and routes of 23 bits.
    STIRRED     A 32-bit hash, which takes twice the lanes. A route and the m-mer's bases past the 16th are
                a bijection of the m-mer, so what the route already says need not be stored.
"""

from typing import Any

from obikmer.kernels.bits import GOLDEN, MIX_1, low_bits, shift_in, splitmix
from obikmer.kernels.intrinsics import shift_right_32, store_short_mmers
from obikmer.kernels.jit import U64, U32Array, inline, routine, u32, u64
from obikmer.kernels.superkmers.packing import Strands

SPLITMIX, STIRRED = 0, 1
SPLITMIX_ROUTE_BITS = 23
_SEED = u32(0x9E3779B9)
_FACTORS = (0x85EBCA6B, 0xC2B2AE35, 0x7FEB352D, 0x846CA68B)
_UNDO = tuple(pow(factor, -1, 2**32) for factor in _FACTORS)


@inline
def mmer_hash(forward: U64, reverse: U64) -> U64:
    """The whole SPLITMIX hash of an m-mer, given on both strands."""
    return splitmix(min(forward, reverse) ^ GOLDEN)


@inline
def _head_mask(m: int) -> Any:
    return u32(~low_bits(max(32 - 2 * m, 0)))


@inline
def _stir(value: Any, m: int, factor: int) -> Any:
    """A bijection on the 2m highest bits of 32."""
    return u32(u32(value ^ (shift_right_32(value, min(m, 16)) & _head_mask(m))) * u32(factor))


@inline
def stirred_rank(head: Any, tail: Any, m: int) -> Any:
    """The STIRRED rank of the m-mer whose two halves of 32 bits are given."""
    seeded = u32(head ^ (_SEED & _head_mask(m)))
    return _stir(u32(u32(seeded * u32(_FACTORS[0])) ^ tail), m, _FACTORS[1])


@inline
def rank_of(forward: U64, reverse: U64, m: int, order: int) -> Any:
    if order == SPLITMIX:
        return u32(mmer_hash(forward, reverse) >> u64(32))
    mmer = min(forward, reverse)
    return stirred_rank(u32(mmer >> u64(32)), u32(mmer), m)


@inline
def route_of(rank: Any, m: int, order: int) -> U64:
    """Winning ranks are low, so they are mixed again."""
    if order == SPLITMIX:
        x = (u64(rank) + u64(1)) * GOLDEN
        return (
            ((x ^ (x >> u64(32))) * MIX_1) >> u64(64 - SPLITMIX_ROUTE_BITS) << u64(32 - SPLITMIX_ROUTE_BITS)
        )
    return u64(_stir(u32(u32(rank) * u32(_FACTORS[2])), m, _FACTORS[3]))


@routine
def rank_mmers(strands: Strands, first_word: int, m: int, order: int, ranks: U32Array) -> None:
    """Write the rank of the m-mer at each position of some words."""
    if order == SPLITMIX:
        _rank_long_mmers(strands, first_word, m, SPLITMIX, ranks)
    elif m > 16:
        _rank_long_mmers(strands, first_word, m, STIRRED, ranks)
    else:
        for word in range(ranks.size >> 5):
            at, spare = u64(first_word + word), 32 - 2 * m
            forward, reverse = strands.forward[at], strands.reverse[at]
            store_short_mmers(ranks, 128 * word, forward, reverse, spare)
            forward = forward << u64(32) | strands.forward[at + u64(1)] >> u64(32)
            reverse = reverse >> u64(32) | strands.reverse[at + u64(1)] << u64(32)
            store_short_mmers(ranks, 128 * word + 64, forward, reverse, spare)
        for i in range(ranks.size):
            ranks[i] = stirred_rank(ranks[i], u32(0), m)


@inline
def _rank_long_mmers(strands: Strands, first_word: int, m: int, order: int, ranks: U32Array) -> None:
    spare_bits = u64(64 - 2 * m)
    for word in range(ranks.size >> 5):
        at = u64(first_word + word)
        forward, next_forward = strands.forward[at], strands.forward[at + u64(1)]
        reverse, next_reverse = strands.reverse[at], strands.reverse[at + u64(1)]
        out = ranks[32 * word : 32 * word + 32]
        for i in range(out.size):
            bits = u64(2 * i)
            mmer = shift_in(forward, next_forward, bits) & ~low_bits(spare_bits)
            other = ((reverse >> bits) | ((next_reverse << u64(1)) << (u64(63) - bits))) << spare_bits
            out[i] = rank_of(mmer, other, m, order)


@inline
def stirred_minimizer(key: U64, m: int) -> U64:
    """The m-mer whose STIRRED route is the upper half of `key`, and whose last bases are the lower."""
    rank = u32(_stir(u32(u32(key >> u64(32)) * u32(_UNDO[3])), m, _UNDO[2]))
    seeded = u32(u32(_stir(u32(rank * u32(_UNDO[1])), m, 1) ^ u32(key)) * u32(_UNDO[0]))
    return u64(u32(seeded ^ (_SEED & _head_mask(m)))) << u64(32) | u64(u32(key))
