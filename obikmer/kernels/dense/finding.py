"""Find the k-mers of probes in stored pieces.

A tile of probes goes through short loops, each of which starts the loads that the next one needs, so that
their cache misses overlap. A probe that no head matches costs one comparison of vectors.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits
from obikmer.kernels.dense.lanes import HEAD_LANES, equal_heads
from obikmer.kernels.dense.piece import (
    HEAD_BITS,
    HEADER,
    MOST_SCANNED,
    SHAPE,
    body_of,
    byte_of,
    crowd_group,
    flank_at,
    head_of,
    highest,
    length_bits,
    open_piece,
    scrambled,
    word_at,
)
from obikmer.kernels.dense.probes import DenseProbes, along, greatest_reach, reaches
from obikmer.kernels.intrinsics import popcount, prefetch, select, trailing_zeros
from obikmer.kernels.jit import (
    I64Array,
    U8Array,
    U32Array,
    U32View,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import equal_bases, load
from obikmer.kernels.packed_ints import Pieces, int_at, ints_at
from obikmer.kernels.search.columns import FOUND

TILE = 128
_AHEAD = 32
# The items of each array of `Candidates`.
ROOM = TILE * (MOST_SCANNED + 1)


class Matches(NamedTuple):
    """Consecutive k-mers that a probe shares with a stored super-k-mer, known by its number."""

    probes: U32Array
    numbers: U32Array
    # Bytes, from the lowest: the greatest reach, the k-mers, the stored k-mers before them, and all stored.
    extents: U32Array


class Candidates(NamedTuple):
    """Work arrays: the probes of a tile, and then the stored super-k-mers that may match them."""

    tile: U32Array
    tags: U64Array
    firsts: I64Array
    sizes: I64Array
    untried: U64Array
    probes: U32Array
    numbers: U32Array
    bodies: I64Array


@kernel
def number_pieces(addresses: U64View, starts: U64View, bits: int, homes: U32Array, used: U8Array) -> None:
    """Write and flag the piece of each address: by the pieces' `starts`, or else by its first `bits`."""
    used[:] = 0
    for i in range(addresses.size):
        low, high = 0, starts.size
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if starts[middle] <= addresses[i] else (low, middle)
        homes[i] = low if starts.size else i64(highest(addresses[i], bits)) & (used.size - 1)
        used[homes[i]] = 1


@kernel
def find(
    pieces: Pieces,
    homes: U32View,
    probes: DenseProbes,
    chosen: U32View,
    flank: int,
    work: Candidates,
    out: Matches,
    n_matches: int,
) -> int:
    """Seek each `chosen` probe in its home, unless that starts at -1. Return the new number of matches."""
    words, width, at = pieces.words, length_bits(flank), 0
    for start in pieces.starts:
        if start >= 0:
            prefetch(words, 8 * (start + SHAPE))
            prefetch(words, 8 * (start + HEADER - 1))
    while at < chosen.size:
        n = 0
        while n < TILE and at < chosen.size:
            work.tile[u64(n)] = number = chosen[u64(at)]
            n += (probes.wanted[number] != 0) & (pieces.starts[homes[number]] >= 0)
            at += 1
        for i in range(n):
            piece = open_piece(words, pieces.starts[homes[work.tile[i]]])
            mixed = scrambled(probes.keys[work.tile[i]], piece.known_bits)
            work.tags[i], work.firsts[i] = mixed << u64(piece.cell_bits), highest(mixed, piece.cell_bits)
            cell = 8 * piece.cells.start + (work.firsts[i] * piece.cells.width >> 3)
            prefetch(words, cell)
            prefetch(words, cell + 9)  # A read of 8 bytes may reach into the next cache line.
        for i in range(n):
            piece = open_piece(words, pieces.starts[homes[work.tile[i]]])
            first, end = (
                int_at(words, piece.cells, work.firsts[i]),
                int_at(words, piece.cells, work.firsts[i] + 1),
            )
            work.firsts[i], work.sizes[i] = first, end - first
            # To place a body takes all the heads of its group.
            prefetch(words, piece.heads + 2 * (first & -HEAD_LANES))
            prefetch(words, piece.heads + 2 * (first | HEAD_LANES - 1))
            prefetch(words, piece.heads + 2 * (max(end, first + HEAD_LANES) | HEAD_LANES - 1))
            anchor = 8 * piece.anchors.start + (first // HEAD_LANES * piece.anchors.width >> 3)
            prefetch(words, anchor)
            prefetch(words, anchor + 10)
        n_listed = n_crowded = 0
        for i in range(n):
            probe, first, size = work.tile[i], work.firsts[i], work.sizes[i]
            if size > MOST_SCANNED:
                work.tile[n_crowded], work.firsts[n_crowded], work.sizes[n_crowded] = probe, first, size
                work.untried[n_crowded] = probes.wanted[probe]
                n_crowded += 1
                continue
            heads, head = (
                open_piece(words, pieces.starts[homes[probe]]).heads + 2 * first,
                work.tags[i] >> u64(64 - HEAD_BITS),
            )
            equal = equal_heads(words, heads, head, low_bits(width))
            for more in range(HEAD_LANES, size, HEAD_LANES):
                equal |= equal_heads(words, heads + 2 * more, head, low_bits(width)) << u64(more)
            equal &= low_bits(size)
            cursor = u64(n_listed)
            n_listed += popcount(equal)
            # Two at a time, needed or not: one exit is easier to predict.
            while True:
                for _ in range(2):
                    work.probes[cursor], work.numbers[cursor] = probe, first + trailing_zeros(equal)
                    equal &= equal - u64(1)
                    cursor += u64(1)
                if not equal:
                    break
        n_matches = _compare(pieces, homes, probes, flank, work, n_listed, out, n_matches)
        if n_crowded:
            n_matches = _find_in_crowds(pieces, homes, probes, flank, work, n_crowded, out, n_matches)
    return n_matches


@routine
def _find_in_crowds(
    pieces: Pieces,
    homes: U32View,
    probes: DenseProbes,
    flank: int,
    work: Candidates,
    n: int,
    out: Matches,
    n_matches: int,
) -> int:
    """In each turn, ask the second level for one k-mer of each probe. A match spares it its neighbours."""
    words = pieces.words
    while n:
        n_left = n_listed = 0
        for i in range(n):
            probe, first, size = work.tile[i], work.firsts[i], work.sizes[i]
            untried = work.untried[i] & probes.wanted[probe]
            if not untried:
                continue
            reach = trailing_zeros(untried)
            groups = ints_at(words, open_piece(words, pieces.starts[homes[probe]]).crowd)
            members = ints_at(words, groups.end)
            left, right = load(probes.lefts, probe), load(probes.rights, probe)
            group = crowd_group(probes.keys[probe], left, right, reach, flank, groups.size - 1)
            for member in range(int_at(words, groups, group), int_at(words, groups, group + 1)):
                if n_listed == ROOM:
                    n_matches, n_listed = (
                        _compare(pieces, homes, probes, flank, work, n_listed, out, n_matches),
                        0,
                    )
                place = int_at(words, members, member)
                work.probes[u64(n_listed)], work.numbers[u64(n_listed)] = probe, first + place
                n_listed += place < size
            work.tile[n_left], work.firsts[n_left], work.sizes[n_left] = probe, first, size
            work.untried[n_left] = untried & (untried - u64(1))
            n_left += 1
        n_matches, n = _compare(pieces, homes, probes, flank, work, n_listed, out, n_matches), n_left
    return n_matches


@routine
def _compare(
    pieces: Pieces,
    homes: U32View,
    probes: DenseProbes,
    flank: int,
    work: Candidates,
    n: int,
    out: Matches,
    n_matches: int,
) -> int:
    """The bases that agree on the two sides of the minimizer give the whole range of k-mers that match."""
    words, width = pieces.words, length_bits(flank)
    for i in range(n):
        piece = open_piece(words, pieces.starts[homes[work.probes[i]]])
        work.bodies[i] = body_of(words, piece, i64(work.numbers[i]), flank)
        prefetch(words, work.bodies[i] >> 3)
        prefetch(words, (work.bodies[i] >> 3) + 24)
    for i in range(n):
        probe, number, bit = work.probes[i], i64(work.numbers[i]), work.bodies[i]
        piece = open_piece(words, pieces.starts[homes[probe]])
        tag = scrambled(probes.keys[probe], piece.known_bits) << u64(piece.cell_bits)
        head, lead = head_of(words, piece, number), word_at(words, bit)
        differs = (head ^ tag >> u64(64 - HEAD_BITS)) >> u64(width)
        differs |= highest(lead ^ tag << u64(HEAD_BITS - width), piece.body_tag_bits)
        most, length = (
            i64(lead << u64(piece.body_tag_bits) >> u64(64 - width)),
            i64(head & low_bits(width)) + 1,
        )
        bit += piece.body_tag_bits + width
        left = equal_bases(load(probes.lefts, probe), flank_at(probes.lefts, words, bit))
        right = equal_bases(load(probes.rights, probe), flank_at(probes.lefts, words, bit + 2 * most))
        shared = reaches(most - length + 1, most) & probes.wanted[probe]
        shared &= low_bits(select(left < flank, left, flank) + 1) & ~low_bits(
            select(right < flank, flank - right, 0)
        )
        shared &= u64(0) - u64(differs == 0)
        probes.wanted[probe] ^= shared
        reach, at = greatest_reach(shared), u64(n_matches)
        out.probes[at], out.numbers[at] = probe, piece.first + number
        out.extents[at] = reach | popcount(shared) << 8 | (most - reach) << 16 | length << 24
        n_matches += shared != 0
    return n_matches


@inline
def first_target(probes: DenseProbes, matches: Matches, match: int, step: int) -> tuple[int, int]:
    """The target of a match's first k-mer in stored order, and how it changes for each next one."""
    probe = matches.probes[u64(match)]
    place, reach = probes.places[probe], byte_of(u64(matches.extents[u64(match)]), 0)
    return probes.targets[probe] + along(place, reach) * step, along(place, -step)


@kernel
def count_matches(probes: DenseProbes, matches: Matches, step: int, totals: U64Matrix) -> None:
    for match in range(matches.probes.size):
        later = matches.probes[u64(min(match + _AHEAD, matches.probes.size - 1))]
        prefetch(totals, 8 * (probes.targets[later] * totals.shape[1] + FOUND))
        target, stride = first_target(probes, matches, match, step)
        size = byte_of(u64(matches.extents[match]), 1)
        if step:
            for i in range(size):
                totals[u64(target + i * stride), FOUND] = 1
        else:
            totals[u64(target), FOUND] += u64(size)
