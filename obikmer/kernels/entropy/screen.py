"""The entropy filter's screen: a few popcounts that prove most k-mers complex, 8 or 16 at a time.

A k-mer is split into two planes with a bit per base: `keto` (G or T) and `strong` (G or C). Bit i of a
mask then stands for the word that starts at base i. Complementing flips `keto` and keeps `strong`, so
every group below is a union of classes, as the bound in `entropy_tables` requires.

Numba widens integers to 64 bits. The casts let LLVM narrow them again, for twice the lanes. `plane` is
the cast to a plane: 32 bits for k-mers of one word, and 64 for those of two.
"""

from typing import Annotated, Any, TypeAlias

from numba import types
from numpy.typing import NDArray

from obikmer.kernels.bits import low_bits
from obikmer.kernels.entropy.tables import EVEN_GC, LIMIT, ODD_GC, PERIODIC, WEIGHT_UNIT, EntropyTables
from obikmer.kernels.intrinsics import popcount
from obikmer.kernels.jit import KmerView, U8Array, inline, routine, u8, u32, u64
from obikmer.kernels.kmers import load, low_word, top_word

PlaneArray: TypeAlias = Annotated[NDArray[Any], types.uint32[::1], types.uint64[::1]]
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
def split_planes(kmers: KmerView, keto: PlaneArray, strong: PlaneArray) -> None:
    """Write the two planes of each k-mer. A plane of 32 bits drops the upper half."""
    for i in range(kmers.size):
        high, low = top_word(load(kmers, i)), low_word(load(kmers, i))
        keto[i] = _even_bits(high >> 1) << 32 | _even_bits(low >> 1)
        strong[i] = _even_bits(high >> 1 ^ high) << 32 | _even_bits(low >> 1 ^ low)


@inline
def word_starts(k: int, size: int) -> Any:
    """The mask of all the words of a k-mer."""
    return low_bits(k - size + 1)


@inline
def _down(plane: Any, mask: Any, bases: int) -> Any:
    return plane(plane(mask) >> (bases & 31))


@inline
def _changes(plane: Any, mask: Any, distance: int) -> Any:
    return plane(mask ^ _down(plane, mask, distance))


@inline
def _count(plane: Any, mask: Any) -> Any:
    return u32(popcount(u64(plane(mask))))


@inline
def _squares(count: Any, part: Any) -> Any:
    """The sum of squares of `part` and of what it leaves of `count`: popcounts are dear without AVX-512."""
    rest = u32(count - part)
    return u32(u32(part * part) + u32(rest * rest))


@inline
def _groups(plane: Any, n: int, first: Any, second: Any, by: Any) -> Any:
    """The sums of squares of two masks, each split `by` a third, and how many of `n` words are left."""
    one, two = _count(plane, first), _count(plane, second)
    left = u32(u32(n) - one - two)
    return _squares(one, _count(plane, first & by)), _squares(two, _count(plane, second & by)), left


@inline
def _doubt_short(plane: Any, keto: Any, strong: Any, k: int, limits: Any) -> Any:
    """Whether words of 1, 2 or 3 bases may be too crowded. Those of 3 are grouped by their G + C."""
    half, quarter, sixth = u32(WEIGHT_UNIT // 2), u32(WEIGHT_UNIT // 4), u32(WEIGHT_UNIT // 6)
    ones = u32(_squares(u32(k), _count(plane, plane(word_starts(k, 1)) & strong)) * half)

    turns, mixed = _changes(plane, keto, 1), _changes(plane, strong, 1)
    pairs = plane(word_starts(k, 2))
    pure = plane(pairs & ~mixed)
    strongs, weaks, n_mixed = _groups(plane, k - 1, plane(pure & strong), plane(pure & ~strong), turns)
    large = _squares(n_mixed, _count(plane, pairs & mixed & turns))
    twos = u32(u32(strongs + weaks) * half + large * quarter)

    differs = plane(turns | mixed)
    varied = plane(plane(word_starts(k, 3)) & (differs | _down(plane, differs, 1)))
    odd, blend = plane(mixed ^ _down(plane, strong, 2)), plane(mixed | _down(plane, mixed, 1))
    blends, others, n_plain = _groups(plane, k - 2, plane(varied & blend), plane(varied & ~blend), odd)
    threes = u32(u32(n_plain * n_plain) * half + u32(blends + others) * sixth)
    return (ones >= limits[0]) | (twos >= limits[1]) | (threes >= limits[2])


@inline
def _parity(plane: Any, mask: Any, size: int) -> Any:
    """The parity of each word of 4 to 11 bits."""
    pairs = _changes(plane, mask, 1)
    fours = _changes(plane, pairs, 2)
    parity = _changes(plane, fours, 4) if size & 8 else fours
    parity = plane(parity ^ (_down(plane, pairs, size & 12) if size & 2 else plane(0)))
    return plane(parity ^ (_down(plane, mask, size & 14) if size & 1 else plane(0)))


@inline
def _doubt_long(plane: Any, keto: Any, strong: Any, k: int, size: int, row: Any) -> Any:
    """Whether words of 4 to 10 bases may be too crowded. Groups: periodic words, the rest by parity."""
    period = 2 - size % 2
    varied = plane(_changes(plane, keto, period) | _changes(plane, strong, period))
    varied = plane(varied | _down(plane, varied, 1))
    varied = plane(varied | _down(plane, varied, min(2, size - period - 2)))
    varied = plane(varied | _down(plane, varied, max(0, size - period - 4)))
    varied = plane(varied & plane(word_starts(k, size)))
    odd = _parity(plane, strong, size)
    # Complementing a word of odd size changes the parity of its keto bases.
    by = plane(0) if size % 2 else _parity(plane, keto, size)
    evens, odds, n_periodic = _groups(plane, k - size + 1, plane(varied & ~odd), plane(varied & odd), by)
    crowding = u32(n_periodic * n_periodic) * row[PERIODIC] + evens * row[EVEN_GC] + odds * row[ODD_GC]
    return u32(u32(crowding) >= row[LIMIT]) << size - SHORT


@inline
def _row(tables: EntropyTables, size: int, limit: int) -> Any:
    return tables.screen[size, 0], tables.screen[size, 1], tables.screen[size, 2], tables.screen[size, limit]


@routine
def screen(keto: PlaneArray, strong: PlaneArray, tables: EntropyTables, limit: int, doubts: U8Array) -> None:
    """Write which word sizes reach the `limit`, a column of the tables. Zero proves a k-mer complex."""
    k, plane = tables.k, keto.dtype.type
    limits = tables.screen[1, limit], tables.screen[2, limit], tables.screen[3, limit]
    four, five, six = _row(tables, 4, limit), _row(tables, 5, limit), _row(tables, 6, limit)
    # The default word sizes are constants here, so that their shifts fold and their masks are shared.
    for i in range(doubts.size):
        doubts[i] = u8(
            u32(_doubt_short(plane, keto[i], strong[i], k, limits))
            | _doubt_long(plane, keto[i], strong[i], k, 4, four)
            | _doubt_long(plane, keto[i], strong[i], k, 5, five)
            | _doubt_long(plane, keto[i], strong[i], k, 6, six)
        )
    for size in range(_UNROLLED + 1, tables.level_max + 1):
        row = _row(tables, size, limit)
        for i in range(doubts.size):
            doubts[i] |= u8(_doubt_long(plane, keto[i], strong[i], k, size, row))
