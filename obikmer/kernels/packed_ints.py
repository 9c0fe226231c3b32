"""Lists of integers of one width, the stuff that stored pieces are made of.

A list is a word with its length times 256 plus its width, then its integers, from the lowest bit up.
Readers may load one word past its end, and writers may spoil one.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits
from obikmer.kernels.intrinsics import load_word
from obikmer.kernels.jit import I64Array, U32View, U64Array, U64View, i64, inline, routine, u64

# About this many k-mers share a cache line of a piece.
KMERS_PER_LINE = 32


class Pieces(NamedTuple):
    """Stored pieces, one for each segment of a batch: that of segment i begins at `words[starts[i]]`."""

    words: U64View
    starts: I64Array


class NewPieces(NamedTuple):
    """New pieces, end to end: piece i is `words[starts[i]:starts[i + 1]]`. The caller sets `starts[0]`."""

    words: U64Array
    starts: I64Array


class PackedInts(NamedTuple):
    """Where a list is, in words."""

    start: int
    size: int
    width: int
    end: int


@inline
def ints_at(words: U64View, at: int) -> PackedInts:
    size, width = i64(words[u64(at)] >> u64(8)), i64(words[u64(at)] & u64(255))
    return PackedInts(at + 1, size, width, at + 1 + ((size * width + 63) >> 6))


@inline
def int_at(words: U64View, ints: PackedInts, index: int) -> int:
    bit = i64(index) * ints.width
    return i64((load_word(words, 8 * ints.start + (bit >> 3)) >> u64(bit & 7)) & low_bits(ints.width))


@inline
def first_not_below(words: U64View, ints: PackedInts, value: int) -> int:
    """The index at which `value` is, or would be, in an ascending list."""
    low, high = 0, ints.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if int_at(words, ints, middle) < value else (low, middle)
    return low


@inline
def begin_ints(words: U64Array, at: int, size: int, width: int) -> PackedInts:
    words[u64(at)] = size << 8 | width
    return ints_at(words, at)


@routine
def write_ints(words: U64Array, at: int, values: U32View, width: int) -> int:
    """Write a list at `words[at]`, and return where it ends."""
    ints = begin_ints(words, at, values.size, width)
    cursor, filled, word = u64(ints.start), u64(0), u64(0)
    for i in range(values.size):
        value = u64(values[i])
        word |= value << filled
        words[cursor] = word
        filled += u64(width)
        full = filled >> u64(6)
        filled &= u64(63)
        word = value >> (u64(width) - filled) if full else word
        cursor += full
    words[cursor] = word
    return ints.end
