"""Add the stored values of a search's matches to its totals.

Decoding a segment is the dearest step. Equal segments of a section are mostly stored once, and reads overlap,
so many matches share one: it is decoded once and kept, as a list of what its changes do to the totals.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, low_bits
from obikmer.kernels.dense.finding import Matches, first_target
from obikmer.kernels.dense.piece import byte_of, high_half, low_half
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.intrinsics import load_word, prefetch, trailing_zeros
from obikmer.kernels.jit import (
    I64Array,
    I64Matrix,
    I64View,
    U8View,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.packed_ints import Pieces, int_at, ints_at
from obikmer.kernels.runs.codes import ALL, LISTED, MEMBERS_AND_VALUES, open_section, rank_member
from obikmer.kernels.runs.reading import section_of
from obikmer.kernels.runs.segments import MOST_KMERS, Changes, ValueColumns, read_segment
from obikmer.kernels.search.columns import AGAINST, FOUND, GREATEST, POSITIONS
from obikmer.kernels.search.totals import Totals, add_amount, place_of
from obikmer.kernels.work import WorkArrays

_TILE = 256
_AHEAD = 24
_SLOT_BITS = 10
_KEPT_CHANGES = 1 << 17
# The rows of a tile: each match's number; its section; the bit at which its segment's offset is stored; that
# offset's width above the segments to pass from there; its segment; and its first target.
_MATCH, _SECTION, _OFFSET, _SHAPE, _SEGMENT, _TARGET, _TILE_ROWS = range(7)
# A kept change has, from the highest bits: its gain, its sample, and the k-mer from which it holds.
_SAMPLE, _GAIN = 6, 26
_PASSED_BITS = 8


class Sought(NamedTuple):
    """Matches, the layer of each, and for each probe the piece that has the values."""

    matches: Matches
    layers: U32Array
    homes: U32Array
    held: U64Array
    """For the mode AGAINST: by match, a bit for each k-mer that one of the flagged samples holds."""
    adds_found: bool
    """Whether to count the matches' k-mers as FOUND too, while their records' rows are in cache."""


class Decoded(NamedTuple):
    """Work arrays. A slot has a segment's place, then the start of its changes in `kept` above their end."""

    tile: I64Matrix
    slots: I64Matrix
    kept: I64Array


def empty_decoded(n_columns: int, work: WorkArrays) -> Decoded:
    return Decoded(
        work.i64(_TILE_ROWS * _TILE).reshape(_TILE_ROWS, _TILE),
        work.i64(2 << _SLOT_BITS).reshape(-1, 2),
        work.i64(_KEPT_CHANGES + MOST_KMERS * n_columns + 1),
    )


@kernel
def gather(
    pieces: Pieces,
    columns: ValueColumns,
    probes: DenseProbes,
    sought: Sought,
    chosen: U32View,
    changes: Changes,
    work: Decoded,
    out: Totals,
) -> None:
    """Bring the rows of the `chosen` matches into the totals. A piece that starts at -1 is passed over."""
    words, tile, step = pieces.words, work.tile, i64(out.mode == GREATEST)
    done, n_kept = 0, _KEPT_CHANGES
    while done < chosen.size:
        n, done = _locate(pieces, sought, chosen, done, tile)
        for i in range(n):
            width, passed = tile[_SHAPE, i] >> _PASSED_BITS, tile[_SHAPE, i] & i64(low_bits(_PASSED_BITS))
            offset = load_word(words, tile[_OFFSET, i] >> 3) >> u64(tile[_OFFSET, i] & 7) & low_bits(width)
            bit = tile[_SEGMENT, i] + i64(offset)
            prefetch(words, bit >> 3)
            tile[_SEGMENT, i] = bit << _PASSED_BITS | passed
            match = u64(tile[_MATCH, i])
            target = probes.targets[sought.matches.probes[match]]
            tile[_TARGET, i] = first_target(probes, sought.matches, i64(match), 1)[0] if step else target
        first = 0
        while first < n:
            if n_kept >= _KEPT_CHANGES:
                work.slots[:, 0], n_kept = -1, 0
            end, n_kept = _decode(words, columns, (first, n), n_kept, changes, work, out)
            _add(probes, sought, (first, end), work, out)
            first = end


@routine
def _locate(pieces: Pieces, sought: Sought, chosen: U32View, done: int, tile: I64Matrix) -> tuple[int, int]:
    """Fill a tile with the next matches that have values. Return their number, and how many are done."""
    words, matches, n = pieces.words, sought.matches, 0
    while n < _TILE and done < chosen.size:
        match = chosen[u64(done)]
        piece = pieces.starts[sought.homes[matches.probes[match]]]
        at = section_of(words, piece, i64(sought.layers[match])) if piece >= 0 else -1
        if at >= 0:
            section, i = open_section(words, at), u64(n)
            place = i64(matches.numbers[match]) - section.first
            if u64(place) < u64(section.span):
                (rank, is_member), offsets = rank_member(words, section, place), section.offsets
                tile[_MATCH, i], tile[_SECTION, i], tile[_SEGMENT, i] = match, at, section.stream
                tile[_OFFSET, i] = bit = 64 * offsets.start + (rank >> section.stride_bits) * offsets.width
                # A few segments in a row may share an offset, and then those before have to be passed.
                tile[_SHAPE, i] = offsets.width << _PASSED_BITS | rank & i64(low_bits(section.stride_bits))
                prefetch(words, bit >> 3)
                n += is_member
        done += 1
    return n, done


@routine
def _decode(
    words: U64View,
    columns: ValueColumns,
    span: tuple[int, int],
    n_kept: int,
    changes: Changes,
    work: Decoded,
    out: Totals,
) -> tuple[int, int]:
    """Replace the segments of a span of the tile by the places of their kept changes, while there is room.

    Return where that stopped, and the changes now kept.
    """
    tile, kept = work.tile, work.kept
    most = 1 if out.mode == POSITIONS else i64(NONE)
    for i in range(span[0], span[1]):
        segment = tile[_SEGMENT, u64(i)]
        slot = work.slots[u64(segment) * GOLDEN >> u64(64 - _SLOT_BITS)]
        if slot[0] != segment:
            if n_kept >= _KEPT_CHANGES:
                return i, n_kept
            section, bit, n_rows, start = (
                open_section(words, tile[_SECTION, u64(i)]),
                segment >> _PASSED_BITS,
                0,
                n_kept,
            )
            for _ in range(1 + (segment & i64(low_bits(_PASSED_BITS)))):
                n_rows, bit = read_segment(words, bit, section, columns, MOST_KMERS, changes)
            if out.mode == AGAINST:
                kept[u64(n_kept)], n_kept = (
                    _kmers_held(changes, n_rows, out.against[columns.first :]),
                    n_kept + 1,
                )
            for at in range(0 if out.mode == AGAINST else i64(changes.ends[u64(n_rows - 1)])):
                gain = min(i64(changes.new[at]), most) - min(i64(changes.old[at]), most)
                sample = columns.first + i64(changes.columns[at])
                kept[u64(n_kept)] = gain << _GAIN | sample << _SAMPLE | i64(changes.places[at])
                n_kept += gain != 0
            slot[0], slot[1] = segment, start << 32 | n_kept
        tile[_SEGMENT, u64(i)] = slot[1]
    return span[1], n_kept


@routine
def _add(probes: DenseProbes, sought: Sought, span: tuple[int, int], work: Decoded, out: Totals) -> None:
    """A change holds for all the k-mers after it, so only the changes are added up."""
    tile, n_added = work.tile, out.n_added[0]
    for i in range(span[0], min(span[0] + _AHEAD, span[1])):
        _prefetch_cells(out, work, i)
    for i in range(span[0], span[1]):
        _prefetch_cells(out, work, min(i + _AHEAD, span[1] - 1))
        match, places, target = tile[_MATCH, u64(i)], u64(tile[_SEGMENT, u64(i)]), tile[_TARGET, u64(i)]
        extents, kept = (
            u64(sought.matches.extents[u64(match)]),
            work.kept[high_half(places) : low_half(places)],
        )
        start, end = byte_of(extents, 2), byte_of(extents, 2) + byte_of(extents, 1)
        if out.mode == AGAINST:
            sought.held[u64(match)] |= u64(kept[0]) & low_bits(end) & ~low_bits(start)
        elif out.mode == GREATEST:
            stride = first_target(probes, sought.matches, match, 1)[1]
            for at in range(kept.size):
                for kmer in range(max(_kmer_of(kept[at]), start), end):
                    own = target + (kmer - start) * stride
                    n_added = add_amount(out, n_added, own, _sample_of(kept[at]), kept[at] >> _GAIN)
        else:
            if sought.adds_found:
                out.table[u64(target), FOUND] += u64(end - start)
            for at in range(kept.size):
                n_kmers = max(end - max(_kmer_of(kept[at]), start), 0)
                n_added = add_amount(
                    out, n_added, target, _sample_of(kept[at]), (kept[at] >> _GAIN) * n_kmers
                )
                n_added -= n_kmers == 0
    out.n_added[0] = n_added


@inline
def _prefetch_cells(out: Totals, work: Decoded, i: int) -> None:
    """The start of the row of the i-th match, and a later line: its last, or that of its first change."""
    width, first = out.table.shape[1], work.kept[u64(high_half(u64(work.tile[_SEGMENT, u64(i)])))]
    row, word = work.tile[_TARGET, u64(i)] * width, place_of(out.packing, _sample_of(first))[0]
    prefetch(out.table, 8 * row)
    prefetch(out.table, 8 * (row + min(max(word, 8), width - 1)))


@inline
def _sample_of(change: int) -> int:
    return change >> _SAMPLE & (1 << _GAIN - _SAMPLE) - 1


@inline
def _kmer_of(change: int) -> int:
    return change & (1 << _SAMPLE) - 1


@routine
def _kmers_held(changes: Changes, n_rows: int, flags: U8View) -> int:
    """A bit for each k-mer of a segment that has a value in a flagged column."""
    kmers, n_holding, first = u64(0), 0, 0
    for row in range(n_rows):
        for at in range(first, i64(changes.ends[row])):
            gain = i64(changes.new[at] != 0) - i64(changes.old[at] != 0)
            n_holding += i64(flags[changes.columns[at]]) * gain
        before, first = low_bits(changes.kmers[row]), i64(changes.ends[row])
        kmers = kmers | ~before if n_holding else kmers & before
    return i64(kmers)


@kernel
def list_members(words: U64View, starts: I64View, n_layers: int, keys: U64Array) -> int:
    """Write a key for each super-k-mer that some pieces have values for: its layer plus 1, above its number.

    Return how many, or -1 if they do not fit.
    """
    n = 0
    for piece in starts:
        for layer in range(n_layers if piece >= 0 else 0):
            at = section_of(words, piece, layer)
            if at < 0:
                continue
            section, n_members = open_section(words, at), low_half(words[at + MEMBERS_AND_VALUES])
            if n + n_members > keys.size:
                return -1
            first = (layer + 1 << 32) + section.first
            if section.naming == ALL or section.naming == LISTED:
                for rank in range(n_members):
                    place = (
                        rank
                        if section.naming == ALL
                        else int_at(words, ints_at(words, section.members), rank)
                    )
                    keys[u64(n + rank)] = first + place
                n += n_members
                continue
            for word in range(section.span + 31 >> 5):
                members = words[u64(section.members + word)] & low_bits(32)
                while members and n < keys.size:
                    keys[u64(n)], n = first + 32 * word + trailing_zeros(members), n + 1
                    members &= members - u64(1)
    return n
