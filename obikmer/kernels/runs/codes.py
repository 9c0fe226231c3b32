"""Codes of varying length, from the lowest bit of the first byte up, and the sections that hold them.

A section has the values that some stored super-k-mers, its members, have in a group of columns. The code of a
member, its segment, is its first row and then only what changes from one k-mer to the next.
"""

from typing import NamedTuple

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.dense.piece import byte_of, high_half, low_half
from obikmer.kernels.intrinsics import load_word, popcount, store_word, trailing_zeros
from obikmer.kernels.jit import U64, U64Array, U64View, i64, inline, u64
from obikmer.kernels.packed_ints import PackedInts, first_not_below, int_at, ints_at

# The words of a section's header. All but SHAPE and N_BITS hold two halves, the first one low.
FIRST_AND_SPAN, SHAPE, ORDERS, MEMBERS_AND_VALUES, OFFSETS_AND_STREAM, N_BITS, HEADER = range(7)
# How the members are named: all those of the span, by a bitmap, or by a list.
ALL, BITMAP, LISTED = range(3)
# The bytes of ORDERS: the order of the code of each kind of number.
LAST_CHANGE, FIRST_SIZE, FIRST_VALUE, NEW_VALUE, DIFFERENCE, N_ORDERS = range(6)
# What one load gives, at any bit.
PEEKED = 56


class Section(NamedTuple):
    """A section's header. `stream` and `end` are in bits, from the start of all the words."""

    first: int
    span: int
    naming: int
    # One offset is stored for this many bits' worth of segments.
    stride_bits: int
    # 1 if no first row is empty.
    least_size: int
    orders: U64
    members: int
    offsets: PackedInts
    stream: int
    end: int


@inline
def open_section(words: U64View, at: int) -> Section:
    numbers, shape = words[u64(at + FIRST_AND_SPAN)], words[u64(at + SHAPE)]
    places = words[u64(at + OFFSETS_AND_STREAM)]
    stream = 64 * (at + high_half(places))
    return Section(
        low_half(numbers),
        high_half(numbers),
        byte_of(shape, 0),
        byte_of(shape, 1),
        byte_of(shape, 2),
        words[u64(at + ORDERS)],
        at + HEADER,
        PackedInts(at + low_half(places) + 1, 0, byte_of(shape, 3), 0),
        stream,
        stream + i64(words[u64(at + N_BITS)]),
    )


@inline
def rank_member(words: U64View, section: Section, place: int) -> tuple[int, bool]:
    """For a place within the span: the members before it, and whether it is one."""
    if section.naming == ALL:
        return place, True
    if section.naming == BITMAP:
        word = words[u64(section.members + (place >> 5))]
        return high_half(word) + popcount(word & low_bits(place & 31)), word >> u64(place & 31) & u64(1) != 0
    listed = ints_at(words, section.members)
    rank = first_not_below(words, listed, place)
    return rank, int_at(words, listed, rank) == place


@inline
def gap_order(n_columns: int, n_listed: int) -> int:
    """The order of the Rice code for the gaps between `n_listed` columns. At 0, they are a bitmap."""
    order = max(bit_length(n_columns - n_listed) - bit_length(n_listed + 1), 0)
    return max(order - ((n_listed + 1) << order > n_columns - n_listed), 0)


@inline
def peek(words: U64View, bit: int, end: int) -> U64:
    """At least PEEKED bits. No code leads a reader past the `end` of its stream."""
    return load_word(words, min(bit, end) >> 3) >> u64(bit & 7)


@inline
def golomb_in(word: U64, order: int) -> tuple[int, int]:
    """The value and the length of the exponential Golomb code in `word`, if it is all there."""
    zeros = trailing_zeros(word | u64(1 << 33))
    size = min(zeros + order, 33)
    return i64(word >> u64(zeros + 1) & low_bits(size)) + (1 << size) - (1 << order), zeros + 1 + size


@inline
def read_golomb(words: U64View, bit: int, end: int, order: int) -> tuple[int, int]:
    """A value, and the bit after it."""
    word = peek(words, bit, end)
    value, length = golomb_in(word, order)
    if length > PEEKED:
        zeros = trailing_zeros(word | u64(1 << 33))
        size = length - zeros - 1
        value = i64(peek(words, bit + zeros + 1, end) & low_bits(size)) + (1 << size) - (1 << order)
    return value, bit + length


@inline
def read_rice(words: U64View, bit: int, end: int, order: int) -> tuple[int, int]:
    start = bit
    while not peek(words, bit, end) & low_bits(PEEKED) and bit < end:
        bit += PEEKED
    bit += trailing_zeros(peek(words, bit, end)) + 1
    return (bit - start - 1) << order | i64(peek(words, bit, end) & low_bits(order)), bit + order


# A writer's cursor is its bit, and what it has put in that bit's byte.
Cursor = tuple[int, U64]


@inline
def put_bits(words: U64Array, cursor: Cursor, value: U64, length: int) -> Cursor:
    """Up to PEEKED bits."""
    bit, pending = cursor
    pending |= u64(value) << u64(bit & 7)
    store_word(words, bit >> 3, pending)
    return bit + length, pending >> u64(((bit & 7) + length) & ~7)


@inline
def golomb_length(value: int, order: int) -> int:
    return 2 * bit_length(value + (1 << order)) - order - 1


@inline
def put_golomb(words: U64Array, cursor: Cursor, value: int, order: int) -> Cursor:
    """As many zeros as value + 2^order has bits past order + 1, a one, and that sum's other bits."""
    size = bit_length(value + (1 << order)) - 1
    zeros, rest = size - order, u64(value + (1 << order)) & low_bits(size)
    if zeros + size >= PEEKED:
        cursor, zeros = put_bits(words, cursor, u64(0), zeros), 0
    return put_bits(words, cursor, (rest << u64(1) | u64(1)) << u64(zeros), zeros + 1 + size)


@inline
def put_rice(words: U64Array, cursor: Cursor, value: int, order: int) -> Cursor:
    """value >> order zeros, a one, and the value's `order` low bits."""
    zeros = value >> order
    while zeros >= 24:
        cursor, zeros = put_bits(words, cursor, u64(0), 24), zeros - 24
    return put_bits(
        words, cursor, ((u64(value) & low_bits(order)) << u64(1) | u64(1)) << u64(zeros), zeros + 1 + order
    )
