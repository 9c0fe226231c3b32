"""The entropy filter, which drops k-mers of low complexity.

A vectorised screen proves most k-mers complex, three at once where they follow one another. The others take
the definition, but only for the word sizes that the screen left in doubt: by popcounts for words of up to 3
bases, and word by word for longer ones.
"""

from typing import Any, NamedTuple

import numpy as np

from obikmer.errors import UsageError
from obikmer.kernels.entropy.screen import SHORT, PlaneArray, screen, split_planes, word_starts
from obikmer.kernels.entropy.tables import (
    LARGEST_WORD,
    LIMIT,
    SHARED_LIMIT,
    SIZE_BITS,
    EntropyTables,
    entropy_tables,
)
from obikmer.kernels.flags import SPARE, list_flags
from obikmer.kernels.intrinsics import nonzero_mask, popcount, trailing_zeros
from obikmer.kernels.jit import (
    KmerArray,
    KmerView,
    U8Array,
    U32Array,
    i64,
    inline,
    kernel,
    routine,
    u8,
    u32,
    u64,
)
from obikmer.kernels.kmers import Kmer, load, low_word, prefix, store, suffix

_TILE = 3 * 1024


class EntropyFilter:
    """Keeps the k-mers that score above `theta` for each word size up to `level_max`. Thread-safe."""

    def __init__(self, k: int, theta: float, level_max: int) -> None:
        if not 1 <= level_max <= LARGEST_WORD:
            raise UsageError(f"--level-max must be from 1 to {LARGEST_WORD}, not {level_max}.")
        self._tables = entropy_tables(int(k), float(theta), int(level_max)) if theta else None

    def mark(self, kmers: KmerView, keep: U8Array) -> None:
        """Set `keep[i]` to 1 if `kmers[i]`, of either strand, is kept, else to 0. `keep` may be longer."""
        if keep.size < kmers.size:
            raise ValueError(f"{keep.size} marks cannot hold the verdicts of {kmers.size} k-mers")
        if self._tables is None:
            keep[: kmers.size] = 1
            return
        keto, strong = np.empty((2, _TILE), f"u{kmers.itemsize // 2}")
        chosen, places = np.empty(_TILE, kmers.dtype), np.empty(_TILE + SPARE, np.uint32)
        unproven, doubts = np.empty((2, _TILE + SPARE), np.uint8)
        seen = np.zeros(4**self._tables.level_max, np.uint8)
        _mark(kmers, self._tables, _ScreenWork(chosen, places, unproven, keto, strong, doubts, seen), keep)


class _ScreenWork(NamedTuple):
    """The k-mers of a tile that are screened together, and what is known of them."""

    chosen: KmerArray
    places: U32Array
    unproven: U8Array  # by place in the tile
    keto: PlaneArray
    strong: PlaneArray
    doubts: U8Array
    seen: U8Array  # occurrences by class; all zero between k-mers


@inline
def _cost(words: Any, members: int, tables: EntropyTables) -> int:
    """f ln(f / s), for the mask of the words in one class."""
    count = popcount(words)
    return tables.f_log_f[u64(count)] - count * tables.logs[members]


@inline
def _split_cost(words: Any, by: Any, members: int, tables: EntropyTables) -> int:
    return _cost(words & by, members, tables) + _cost(words & ~by, members, tables)


@inline
def _short_words_pass(keto: Any, strong: Any, tables: EntropyTables) -> bool:
    """The definition for words of 1, 2 and 3 bases, which have 2, 6 and 12 classes."""
    ones = _split_cost(word_starts(tables.k, 1), strong, 2, tables)

    turns, mixed = keto ^ keto >> 1, strong ^ strong >> 1
    words = word_starts(tables.k, 2)
    twos = (
        _split_cost(words & ~mixed & ~strong, turns, 2, tables)  # AT; AA
        + _split_cost(words & ~mixed & strong, turns, 2, tables)  # CG; CC
        + _split_cost(words & mixed, turns, 4, tables)  # AG; AC
    )

    words = word_starts(tables.k, 3)
    blend, turning = mixed | mixed >> 1, turns | turns >> 1
    threes = _split_cost(words & ~blend & ~turning, strong, 2, tables)  # CCC; AAA
    threes += _split_cost(words & ~blend & turning, strong, 6, tables)  # CCG; AAT
    # Any other word has one base whose strength stands alone. Turn the word to put that base in the middle.
    first, last = mixed & ~(mixed >> 1), ~mixed & mixed >> 1
    middle = mixed & mixed >> 1
    alone = first & keto | middle & keto >> 1 | last & keto >> 2
    before = first & keto >> 2 | middle & keto | last & keto >> 1
    sides_differ = turns ^ keto >> 2 ^ alone
    one_strong = words & blend & (mixed ^ strong >> 2)
    two_strong = words & blend & ~one_strong
    threes += (
        _split_cost(one_strong & sides_differ, before, 6, tables)  # TCA; ACT
        + _split_cost(one_strong & ~sides_differ, before ^ alone, 6, tables)  # AGA; ACA
        + _split_cost(two_strong & sides_differ, before, 6, tables)  # GAC; CAG
        + _split_cost(two_strong & ~sides_differ, before ^ alone, 6, tables)  # CTC; CAC
    )
    limits = tables.cost_limits
    return (ones < limits[1]) & (twos < limits[2]) & (threes < limits[3])


@routine
def _long_words_pass(kmer: Kmer, doubts: Any, tables: EntropyTables, seen: U8Array) -> bool:
    """The definition for the word sizes above 3 that are in doubt."""
    for size in range(SHORT + 1, tables.level_max + 1):
        if not doubts >> size - SHORT & 1:
            continue
        first = u64(1 << 2 * size)
        cost = 0
        for start in range(tables.k - size + 1):
            entry = tables.classes[first | low_word(kmer >> 2 * start) & first - u64(1)]
            count = u64(seen[entry >> SIZE_BITS])
            seen[entry >> SIZE_BITS] = count + u64(1)
            cost += tables.f_log_f[count + u64(1)] - tables.f_log_f[count]
            cost -= tables.logs[entry & u64((1 << SIZE_BITS) - 1)]
        for start in range(tables.k - size + 1):
            seen[tables.classes[first | low_word(kmer >> 2 * start) & first - u64(1)] >> SIZE_BITS] = 0
        if cost >= tables.cost_limits[size]:
            return False
    return True


@routine
def _screen_threes(kmers: KmerView, tables: EntropyTables, work: _ScreenWork) -> None:
    """Flag the k-mers that the screen of every third one does not prove complex."""
    unproven, later, n_following = work.unproven, kmers[1:], u32(0)
    for i in range(later.size):
        unproven[i] = apart = prefix(load(later, i)) != suffix(load(kmers, i), tables.k)
        n_following = u32(n_following + u32(not apart))
    n_threes = kmers.size // 3 if 2 * n_following > kmers.size else 0
    for i in range(n_threes):
        store(work.chosen, i, load(kmers, 3 * i + 1))
    split_planes(work.chosen[:n_threes], work.keto, work.strong)
    screen(work.keto, work.strong, tables, i64(SHARED_LIMIT), work.doubts[:n_threes])
    for i in range(n_threes):
        at, doubts = u64(3 * i), work.doubts[i]
        unproven[at + u64(2)] = unproven[at + u64(1)] | doubts
        unproven[at + u64(1)] = doubts
        unproven[at] |= doubts
    unproven[3 * n_threes : kmers.size] = 1


@kernel
def _mark(kmers: KmerView, tables: EntropyTables, work: _ScreenWork, keep: U8Array) -> None:
    chosen, places, unproven, keto, strong, doubts, seen = work
    for start in range(0, kmers.size, _TILE):
        tile = kmers[start : start + _TILE]
        verdicts = keep[start : start + tile.size]
        verdicts[:] = 1
        _screen_threes(tile, tables, work)
        n = list_flags(unproven, tile.size, places)
        for i in range(n):
            store(chosen, i, load(tile, places[i]))
        split_planes(chosen[:n], keto, strong)
        screen(keto, strong, tables, i64(LIMIT), doubts[:n])
        doubts[n : n + 64] = 0
        for group in range(0, n, 64):
            doubtful = nonzero_mask(doubts, group)
            while doubtful:
                at = u64(group + trailing_zeros(doubtful))
                doubtful &= doubtful - u64(1)
                passes = _short_words_pass(u64(keto[at]), u64(strong[at]), tables)
                if passes & (doubts[at] > 1):
                    passes = _long_words_pass(load(chosen, at), doubts[at], tables, seen)
                verdicts[places[at]] = u8(passes)
