"""Where things are in a stored piece of the `dense` layout.

Super-k-mers are numbered in order of their cell. Each has a head of 16 bits, with the start of its tag and
its k-mers less one, and a body, with the rest of its tag, its reach and its flanks.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, MIX_1, MIX_2, bit_length, low_bits, shift_in
from obikmer.kernels.dense.lanes import HEAD_LANES, sum_heads
from obikmer.kernels.intrinsics import load_word, select
from obikmer.kernels.jit import U64, I64Array, KmerView, U32Array, U64View, i64, inline, u32, u64
from obikmer.kernels.kmers import Kmer, bits_of, fold, from_top, widen
from obikmer.kernels.packed_ints import PackedInts, int_at

# The words of the header. The last three hold two halves each, the first one low.
START, SHAPE, SIZES, HEADS_AND_ANCHORS, BODIES_AND_CROWD, FIRST_AND_VALUES, HEADER = range(7)
HEAD_BITS = 16
# A cell with more super-k-mers is crowded: its k-mers are sought one by one, in the second level.
MOST_SCANNED = 48


class Piece(NamedTuple):
    """A piece's header. `heads` is in bytes and `bodies` in bits, from the start of all the words."""

    # The bits of a key that the bucket's prefix gives, those that choose a cell, and those in a body.
    known_bits: int
    cell_bits: int
    body_tag_bits: int
    cells: PackedInts
    anchors: PackedInts
    heads: int
    bodies: int
    crowd: int
    size: int
    first: int


class Segments(NamedTuple):
    """Stored super-k-mers: those of bucket b are `bounds[b]` to `bounds[b + 1]`, and their numbers ascend.

    The rows of the k-mers of the i-th are `rows[firsts[i] : firsts[i + 1]]`, in which NONE stands for zeros.
    """

    bounds: I64Array
    numbers: U32Array
    firsts: U32Array
    rows: U32Array


@inline
def low_half(word: U64) -> int:
    return i64(u32(word))


@inline
def high_half(word: U64) -> int:
    return i64(word >> u64(32))


@inline
def byte_of(word: U64, number: int) -> int:
    return i64(word >> u64(8 * number) & u64(255))


@inline
def open_piece(words: U64View, at: int) -> Piece:
    shape, first = words[u64(at + SHAPE)], words[u64(at + FIRST_AND_VALUES)]
    lists, bits = words[u64(at + HEADS_AND_ANCHORS)], words[u64(at + BODIES_AND_CROWD)]
    return Piece(
        select(byte_of(shape, 0) < 32, byte_of(shape, 0), 32),
        byte_of(shape, 1),
        byte_of(shape, 2),
        PackedInts(at + HEADER + 1, 0, byte_of(shape, 3), 0),
        PackedInts(at + high_half(lists) + 1, 0, byte_of(shape, 4), 0),
        8 * (at + low_half(lists)),
        64 * (at + low_half(bits)),
        at + high_half(bits),
        low_half(words[u64(at + SIZES)]),
        low_half(first),
    )


@inline
def length_bits(flank: int) -> int:
    """The bits of a reach, and of a number of k-mers less one. `flank` is k - m."""
    return bit_length(flank)


@inline
def scrambled(key: U64, known_bits: int) -> U64:
    """What a bucket does not say of a key, mixed one to one: its cell, then its tag."""
    return (key << u64(known_bits)) * GOLDEN


@inline
def highest(word: U64, bits: int) -> U64:
    """The 0 to 63 highest bits."""
    return word >> u64(1) >> u64(63 - bits)


@inline
def head_of(words: U64View, piece: Piece, number: int) -> U64:
    return load_word(words, piece.heads + 2 * number) & u64(0xFFFF)


@inline
def body_of(words: U64View, piece: Piece, number: int, flank: int) -> int:
    """The bit at which a body begins. Its flanks have `flank` - 1 bases more than it has k-mers."""
    group, inside = number // HEAD_LANES, number % HEAD_LANES
    lengths = sum_heads(words, piece.heads + 2 * (number - inside), inside, low_bits(length_bits(flank)))
    slot = int_at(words, piece.anchors, group) + lengths + inside
    return piece.bodies + number * (piece.body_tag_bits + length_bits(flank) + 2 * flank - 2) + 2 * slot


@inline
def word_at(words: U64View, bit: int) -> U64:
    """The 64 bits from `bit` on, counted from the highest of each word."""
    return shift_in(words[u64(bit >> 6)], words[u64((bit >> 6) + 1)], u64(bit & 63))


@inline
def flank_at(like: KmerView, words: U64View, bit: int) -> Kmer:
    if bits_of(like) == 64:
        return widen(like, word_at(words, bit))
    return from_top(like, word_at(words, bit), word_at(words, bit + 64))


@inline
def crowd_group(key: U64, left: Kmer, right: Kmer, reach: int, flank: int, n_groups: int) -> int:
    """The group of the second level that lists the k-mer of `reach`."""
    kept = ~(~widen(left, 0) >> u64(2 * reach))
    bases = (left & kept | right >> u64(2 * reach)) >> u64(bits_of(left) - 2 * flank)
    mixed = (fold(bases, u64(0)) + key * GOLDEN + u64(reach) * MIX_2) * MIX_1
    mixed = (mixed ^ mixed >> u64(32)) * MIX_2
    return i64((mixed >> u64(32)) * u64(n_groups) >> u64(32))
