"""The operations on a k-mer, at either width.

A k-mer is a number with its first base most significant, in its low 2k bits: a word up to k = 32, and a
`wide.uint128` above. Kernels that use only these functions and `<< >> & | ^ ~ == != < <=` serve both.
A parameter called `like` is any k-mer, or array of k-mers, and gives only the width.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from obikmer.kernels.bits import GOLDEN, bases_at, revcomp_word, splitmix
from obikmer.kernels.intrinsics import select
from obikmer.kernels.jit import U64, WIDE, U64View, inline, u64
from obikmer.kernels.wide import I128, uint128

Kmer: TypeAlias = Any
_I64 = ir.IntType(64)


def kmer_dtype(k: int) -> np.dtype[Any]:
    """The type of the items of an array of k-mers."""
    return WIDE if k > 32 else np.dtype(np.uint64)


def _kind(like: Any) -> Any:
    item = like.dtype if isinstance(like, types.Array) else like
    return uint128 if item == uint128 or isinstance(item, types.Record) else types.uint64


def _words(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> list[Any]:
    """The addresses of the words of an item, the high one first."""
    data = builder.bitcast(context.make_array(array_type)(context, builder, array).data, _I64.as_pointer())
    if _kind(array_type) != uint128:
        return [builder.gep(data, [index], inbounds=True)]
    first = builder.gep(data, [builder.shl(index, _I64(1))], inbounds=True)
    return [first, builder.gep(first, [_I64(1)], inbounds=True)]


def _joined(builder: Any, high: Any, low: Any) -> Any:
    return builder.or_(builder.shl(builder.zext(high, I128), I128(64)), builder.zext(low, I128))


def _top(builder: Any, kmer: Any) -> Any:
    return builder.trunc(builder.lshr(kmer, kmer.type(kmer.type.width - 64)), _I64)


@intrinsic
def load(_: Any, kmers: Any, index: Any) -> Any:
    """`kmers[index]`. The index is not negative, and is not checked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = [builder.load(address) for address in _words(context, builder, kmers, *args)]
        return _joined(builder, *words) if len(words) == 2 else words[0]

    return _kind(kmers)(kmers, types.int64), generate


@intrinsic
def store(_: Any, kmers: Any, index: Any, kmer: Any) -> Any:
    """`kmers[index] = kmer`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        *high, low = _words(context, builder, kmers, args[0], args[1])
        builder.store(builder.trunc(args[2], _I64), low)
        if high:
            builder.store(_top(builder, args[2]), high[0])

    return types.void(kmers, types.int64, _kind(kmers)), generate


@intrinsic
def bits_of(_: Any, like: Any) -> Any:
    """64 or 128: a constant, so that a test of it costs nothing."""
    return types.int64(like), lambda *_: _I64(128 if _kind(like) == uint128 else 64)


@intrinsic
def widen(_: Any, like: Any, word: Any) -> Any:
    """A word as the low bits of a k-mer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(args[1], I128) if _kind(like) == uint128 else args[1]

    return _kind(like)(like, types.uint64), generate


@intrinsic
def from_top(_: Any, like: Any, first: Any, second: Any) -> Any:
    """As many of two words as fit, `first` in the highest bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _joined(builder, args[1], args[2]) if _kind(like) == uint128 else args[1]

    return _kind(like)(like, types.uint64, types.uint64), generate


@intrinsic
def low_word(_: Any, kmer: Any) -> Any:
    """The lowest 64 bits."""
    return types.uint64(_kind(kmer)), lambda context, builder, signature, args: builder.trunc(args[0], _I64)


@intrinsic
def top_word(_: Any, kmer: Any) -> Any:
    """The highest 64 bits."""
    return types.uint64(_kind(kmer)), lambda context, builder, signature, args: _top(builder, args[0])


@intrinsic
def equal_bases(_: Any, left: Any, right: Any) -> Any:
    """How many bases are equal, from the highest bits down."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.ctlz(builder.xor(*args), ir.IntType(1)(0))
        return builder.lshr(builder.trunc(zeros, _I64), _I64(1))

    return types.int64(_kind(left), _kind(left)), generate


@inline
def to_top(kmer: Kmer, k: int) -> Kmer:
    """The k-mer in the highest bits. k is at least 1, here and below."""
    return kmer << u64(bits_of(kmer) - 2 * k)


@inline
def leading(bases: Kmer, k: int) -> Kmer:
    """The k-mer in the highest bits of `bases`."""
    return bases >> u64(bits_of(bases) - 2 * k)


@inline
def kmer_mask(like: Any, k: int) -> Kmer:
    return leading(~widen(like, 0), k)


@inline
def prefix(kmer: Kmer) -> Kmer:
    """All but the last base."""
    return kmer >> u64(2)


@inline
def suffix(kmer: Kmer, k: int) -> Kmer:
    """All but the first base."""
    return kmer & kmer_mask(kmer, k - 1)


@inline
def append(kmer: Kmer, base: U64, k: int) -> Kmer:
    """The next k-mer along a strand."""
    return (kmer << u64(2) | base) & kmer_mask(kmer, k)


@inline
def revcomp_all(bases: Kmer) -> Kmer:
    """The reverse complement of all the 32 or 64 bases."""
    return from_top(bases, revcomp_word(low_word(bases)), revcomp_word(top_word(bases)))


@inline
def revcomp(kmer: Kmer, k: int) -> Kmer:
    return leading(revcomp_all(kmer), k)


@inline
def lesser(left: Kmer, right: Kmer) -> Kmer:
    return select(left < right, left, right)


@inline
def canonical(kmer: Kmer, k: int) -> Kmer:
    return lesser(kmer, revcomp(kmer, k))


@inline
def fold(kmer: Kmer, seed: U64) -> U64:
    """A word to hash: a short k-mer itself. Long k-mers that share one under a seed differ under another."""
    if bits_of(kmer) == 64:
        return low_word(kmer)
    return low_word(kmer) ^ splitmix(top_word(kmer) + (seed + u64(1)) * GOLDEN)


@inline
def extract(like: Any, words: U64View, start: int, position: int) -> Kmer:
    """The 32 or 64 bases from `position` on, of those packed from `words[start]` on."""
    if bits_of(like) == 64:
        return widen(like, bases_at(words, start, position))
    return from_top(like, bases_at(words, start, position), bases_at(words, start + 1, position))
