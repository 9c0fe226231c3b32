"""The entropy filter's screen: a few popcounts that prove most k-mers complex, 8 or 16 at a time.

A k-mer is split into two 32-bit planes with a bit per base: `keto` (G or T) and `strong` (G or C). Bit i
of a mask then stands for the word that starts at base i. Complementing flips `keto` and keeps `strong`,
so every cell below is a union of classes, as the bound in `entropy_tables` requires.

Numba widens integers to 64 bits. The `u32` casts let LLVM narrow them again, for twice the lanes.
"""

from typing import Any

from obikmer.kernels.entropy.tables import EVEN_GC, LIMIT, ODD_GC, PERIODIC, WEIGHT_UNIT, EntropyTables
from obikmer.kernels.intrinsics import popcount
from obikmer.kernels.jit import U8Array, U32Array, U64View, inline, routine, u8, u32, u64

# A k-mer's doubts are a byte: bit 0 for the word sizes up to SHORT, then a bit for each longer size.
SHORT = 3
_UNROLLED = 6


@inline
def _even_bits(word: Any) -> Any:
    word &= u64(0x5555555555555555)
    word = (word | word >> 1) & u64(0x3333333333333333)
    word = (word | word >> 2) & u64(0x0F0F0F0F0F0F0F0F)
    word = (word | word >> 4) & u64(0x00FF00FF00FF00FF)
    word = (word | word >> 8) & u64(0x0000FFFF0000FFFF)
    return u32(word | word >> 16)


@routine
def split_planes(kmers: U64View, keto: U32Array, strong: U32Array) -> None:
    """Write the two planes of each k-mer."""
    for i in range(kmers.size):
        keto[i] = _even_bits(kmers[i] >> 1)
        strong[i] = _even_bits(kmers[i] >> 1 ^ kmers[i])


@inline
def word_starts(k: int, size: int) -> Any:
    """The mask of all the words of a k-mer."""
    return u32((1 << k - size + 1) - 1)


@inline
def _down(plane: Any, bases: int) -> Any:
    return u32(u32(plane) >> (bases & 31))


@inline
def _changes(plane: Any, distance: int) -> Any:
    return u32(plane ^ _down(plane, distance))


@inline
def _count(mask: Any) -> Any:
    return u32(popcount(u64(u32(mask))))


@inline
def _squares(count: Any, part: Any) -> Any:
    """The sum of squares of `part` and of what it leaves of `count`: popcounts are dear without AVX-512."""
    rest = u32(count - part)
    return u32(u32(part * part) + u32(rest * rest))


@inline
def _cells(n: int, first: Any, second: Any, by: Any) -> Any:
    """The sums of squares of two masks, each split `by` a third, and how many of `n` words are left."""
    one, two = _count(first), _count(second)
    return _squares(one, _count(first & by)), _squares(two, _count(second & by)), u32(u32(n) - one - two)


@inline
def _doubt_short(keto: Any, strong: Any, k: int, limits: Any) -> Any:
    """Whether words of 1, 2 or 3 bases may be too crowded. Those of 3 are in cells by their G + C."""
    half, quarter, sixth = u32(WEIGHT_UNIT // 2), u32(WEIGHT_UNIT // 4), u32(WEIGHT_UNIT // 6)
    ones = u32(_squares(u32(k), _count(word_starts(k, 1) & strong)) * half)

    turns, mixed = _changes(keto, 1), _changes(strong, 1)
    pure = u32(word_starts(k, 2) & ~mixed)
    strongs, weaks, n_mixed = _cells(k - 1, u32(pure & strong), u32(pure & ~strong), turns)
    large = _squares(n_mixed, _count(word_starts(k, 2) & mixed & turns))
    twos = u32(u32(strongs + weaks) * half + large * quarter)

    differs = u32(turns | mixed)
    varied = u32(word_starts(k, 3) & (differs | _down(differs, 1)))
    odd, blend = u32(mixed ^ _down(strong, 2)), u32(mixed | _down(mixed, 1))
    blends, others, n_plain = _cells(k - 2, u32(varied & blend), u32(varied & ~blend), odd)
    threes = u32(u32(n_plain * n_plain) * half + u32(blends + others) * sixth)
    return (ones >= limits[0]) | (twos >= limits[1]) | (threes >= limits[2])


@inline
def _parity(plane: Any, size: int) -> Any:
    """The parity of each word of 4 to 11 bits."""
    pairs = _changes(plane, 1)
    fours = _changes(pairs, 2)
    parity = _changes(fours, 4) if size & 8 else fours
    parity = u32(parity ^ (_down(pairs, size & 12) if size & 2 else u32(0)))
    return u32(parity ^ (_down(plane, size & 14) if size & 1 else u32(0)))


@inline
def _doubt_long(keto: Any, strong: Any, k: int, size: int, row: Any) -> Any:
    """Whether words of 4 to 10 bases may be too crowded. Cells: periodic words, the rest by parity."""
    period = 2 - size % 2
    varied = u32(_changes(keto, period) | _changes(strong, period))
    varied = u32(varied | _down(varied, 1))
    varied = u32(varied | _down(varied, min(2, size - period - 2)))
    varied = u32(varied | _down(varied, max(0, size - period - 4)))
    varied = u32(varied & word_starts(k, size))
    odd = _parity(strong, size)
    # Complementing a word of odd size changes the parity of its keto bases.
    by = u32(0) if size % 2 else _parity(keto, size)
    evens, odds, n_periodic = _cells(k - size + 1, u32(varied & ~odd), u32(varied & odd), by)
    crowding = u32(n_periodic * n_periodic) * row[PERIODIC] + evens * row[EVEN_GC] + odds * row[ODD_GC]
    return u32(u32(crowding) >= row[LIMIT]) << size - SHORT


@inline
def _row(tables: EntropyTables, size: int) -> Any:
    return tables.screen[size, 0], tables.screen[size, 1], tables.screen[size, 2], tables.screen[size, 3]


@routine
def screen(keto: U32Array, strong: U32Array, tables: EntropyTables, doubts: U8Array) -> None:
    """Write which word sizes may make each k-mer low in complexity. Zero proves that none does."""
    k = tables.k
    limits = tables.screen[1, LIMIT], tables.screen[2, LIMIT], tables.screen[3, LIMIT]
    four, five, six = _row(tables, 4), _row(tables, 5), _row(tables, 6)
    # The default word sizes are constants here, so that their shifts fold and their masks are shared.
    for i in range(doubts.size):
        doubts[i] = u8(
            u32(_doubt_short(keto[i], strong[i], k, limits))
            | _doubt_long(keto[i], strong[i], k, 4, four)
            | _doubt_long(keto[i], strong[i], k, 5, five)
            | _doubt_long(keto[i], strong[i], k, 6, six)
        )
    for size in range(_UNROLLED + 1, tables.level_max + 1):
        row = _row(tables, size)
        for i in range(doubts.size):
            doubts[i] |= u8(_doubt_long(keto[i], strong[i], k, size, row))
