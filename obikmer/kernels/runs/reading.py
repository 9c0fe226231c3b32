"""Read sections: into the totals of a query, or as the runs of equal rows of some super-k-mers."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, low_bits
from obikmer.kernels.dense.finding import Matches, first_target
from obikmer.kernels.dense.piece import FIRST_AND_VALUES, byte_of, high_half, low_half
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.intrinsics import load_word, prefetch
from obikmer.kernels.jit import (
    U64,
    I64Matrix,
    U8View,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.packed_ints import Pieces, int_at, ints_at
from obikmer.kernels.rows import Entries, Rows
from obikmer.kernels.runs.codes import LISTED, MEMBERS_AND_VALUES, Section, open_section, rank_member
from obikmer.kernels.runs.segments import MOST_KMERS, Changes, ValueColumns, read_segment
from obikmer.kernels.search.columns import AGAINST, FIRST_SAMPLE, GREATEST, POSITIONS
from obikmer.kernels.search.totals import Totals, add_amount

TILE = 256
TILE_SHAPE = 5, TILE
_AHEAD = 8
_PREFETCHED_BYTES = 512


class Runs(NamedTuple):
    """Rows, each of which holds for `lengths[i]` k-mers from the k-mer `firsts[i]` on."""

    rows: Rows
    firsts: U32Array
    lengths: U32Array


class Sought(NamedTuple):
    """Matches, the layer of each, and for each probe the piece that has the values."""

    matches: Matches
    layers: U32Array
    homes: U32Array
    held: U64Array
    """For the mode AGAINST: by match, a bit for each k-mer that one of the flagged samples holds."""


@inline
def section_of(words: U64View, piece: int, layer: int) -> int:
    """Where a piece's section for a layer begins, or -1 if it has none."""
    offset = low_half(
        load_word(words, 8 * (piece + high_half(words[u64(piece + FIRST_AND_VALUES)])) + 4 * layer)
    )
    return piece + offset if offset else -1


@kernel
def gather(
    pieces: Pieces,
    columns: ValueColumns,
    probes: DenseProbes,
    sought: Sought,
    tile: I64Matrix,
    changes: Changes,
    out: Totals,
) -> None:
    """Bring the rows of the matches into the totals. A piece that starts at -1 is passed over.

    `tile` has the shape TILE_SHAPE.
    """
    words, (matches, layers, homes, held), totals, mode = pieces.words, sought, out.table, out.mode
    listed, sections, ranks, bits, lines = tile[0], tile[1], tile[2], tile[3], tile[4]
    is_table, n_added = totals.shape[1] > FIRST_SAMPLE, out.n_added[0]
    row_bytes = min(8 * columns.size + 56, _PREFETCHED_BYTES) if is_table else 0
    step, offset, match = i64(mode == GREATEST), FIRST_SAMPLE + columns.first, 0
    while match < layers.size:
        n = 0
        while n < TILE and match < layers.size:
            piece = pieces.starts[homes[matches.probes[u64(match)]]]
            at = section_of(words, piece, i64(layers[u64(match)])) if piece >= 0 else -1
            if at >= 0:
                section = open_section(words, at)
                place = i64(matches.numbers[u64(match)]) - section.first
                if u64(place) < u64(section.span):
                    rank, is_member = rank_member(words, section, place)
                    listed[u64(n)], sections[u64(n)], ranks[u64(n)] = match, at, rank
                    prefetch(
                        words,
                        8 * section.offsets.start
                        + ((rank >> section.stride_bits) * section.offsets.width >> 3),
                    )
                    n += is_member
            match += 1
        for i in range(n):
            section = open_section(words, sections[i])
            bits[i] = section.stream + int_at(words, section.offsets, ranks[i] >> section.stride_bits)
            prefetch(words, bits[i] >> 3)
            lines[i] = 8 * (first_target(probes, matches, listed[i], step)[0] * totals.shape[1] + offset)
        for i in range(n):
            # Spread among the work, these loads cost least.
            for byte in range(0, row_bytes, 64):
                prefetch(totals, lines[u64(min(i + _AHEAD, n - 1))] + byte)
            section, extents = open_section(words, sections[i]), u64(matches.extents[u64(listed[i])])
            start, end = byte_of(extents, 2), byte_of(extents, 2) + byte_of(extents, 1)
            # The segments before it in its stride are read too, in vain.
            passed, bit, n_rows = ranks[i] & i64(low_bits(section.stride_bits)), bits[i], 0
            for turn in range(passed + 1):
                until = end if turn == passed else MOST_KMERS
                n_rows, bit = read_segment(words, bit, section, columns, until, changes)
            if mode == AGAINST:
                kmers = _kmers_held(changes, n_rows, out.against[columns.first :])
                held[listed[i]] |= kmers & low_bits(end) & ~low_bits(start)
                continue
            target, stride = first_target(probes, matches, listed[i], step)
            most = 1 if mode == POSITIONS else i64(NONE)
            # A change holds for all the k-mers after it, so only the changes are added up.
            for at in range(i64(changes.ends[u64(n_rows - 1)])):
                gain = min(i64(changes.new[at]), most) - min(i64(changes.old[at]), most)
                sample, first = columns.first + i64(changes.columns[at]), max(i64(changes.places[at]), start)
                if step:
                    for kmer in range(first, end):
                        n_added = add_amount(out, n_added, target + (kmer - start) * stride, sample, gain)
                else:
                    n_added = add_amount(out, n_added, target, sample, gain * (end - first))
    out.n_added[0] = n_added


@routine
def _kmers_held(changes: Changes, n_rows: int, flags: U8View) -> U64:
    """A bit for each k-mer of a segment that has a value in a flagged column."""
    kmers, n_holding, first = u64(0), 0, 0
    for row in range(n_rows):
        for at in range(first, i64(changes.ends[row])):
            n_holding += i64(flags[changes.columns[at]]) * (
                i64(changes.new[at] != 0) - i64(changes.old[at] != 0)
            )
        before, first = low_bits(changes.kmers[row]), i64(changes.ends[row])
        kmers = kmers | ~before if n_holding else kmers & before
    return kmers


@kernel
def count_values(pieces: Pieces, layer: int) -> int:
    """The values that some pieces have for a layer."""
    total = 0
    for piece in pieces.starts:
        at = section_of(pieces.words, piece, layer)
        if at >= 0:
            total += high_half(pieces.words[at + MEMBERS_AND_VALUES])
    return total


@kernel
def read_runs(
    pieces: Pieces,
    layer: int,
    columns: ValueColumns,
    first: int,
    firsts: U32View,
    changes: Changes,
    out: Runs,
) -> int:
    """Write the runs of a layer's super-k-mers from number `first` on, whose k-mers begin at `firsts`.

    Return their number, or -1 if `out` is too small. K-mers are counted from `firsts[0]`.
    """
    words, n_runs = pieces.words, 0
    out.rows.starts[0] = 0
    for piece in pieces.starts:
        at = section_of(words, piece, layer)
        if at < 0:
            continue
        section = open_section(words, at)
        place, stop = (
            max(first - section.first, 0),
            min(first + firsts.size - 1 - section.first, section.span),
        )
        if place >= stop:
            continue
        rank = rank_member(words, section, place)[0]
        bit = section.stream + int_at(words, section.offsets, rank >> section.stride_bits)
        for _ in range(rank & i64(low_bits(section.stride_bits))):
            bit = _pass_over(words, bit, section, columns, changes)
        while rank < low_half(words[at + MEMBERS_AND_VALUES]):
            if section.naming == LISTED:
                place = int_at(words, ints_at(words, section.members), rank)
            else:
                while place < stop and not rank_member(words, section, place)[1]:
                    place += 1
            if place >= stop:
                break
            if section.stride_bits == 0:
                bit = section.stream + int_at(words, section.offsets, rank)
            own = firsts[u64(section.first + place - first) :]
            length = i64(own[1]) - i64(own[0])
            if (
                n_runs + MOST_KMERS > out.firsts.size
                or out.rows.starts[u64(n_runs)] + length * columns.size >= out.rows.samples.size
            ):
                return -1
            n_rows, bit = read_segment(words, bit, section, columns, length, changes)
            changes.kmers[u64(n_rows)] = length
            _apply(changes, n_rows, columns.first, out.rows, n_runs)
            for row in range(n_rows):
                out.firsts[u64(n_runs + row)] = own[0] - firsts[0] + changes.kmers[row]
                out.lengths[u64(n_runs + row)] = changes.kmers[row + 1] - changes.kmers[row]
            n_runs, rank, place = n_runs + n_rows, rank + 1, place + 1
    return n_runs


@routine
def _pass_over(words: U64View, bit: int, section: Section, columns: ValueColumns, work: Changes) -> int:
    return read_segment(words, bit, section, columns, MOST_KMERS, work)[1]


@inline
def _apply(changes: Changes, n_rows: int, first_sample: int, out: Rows, first_row: int) -> None:
    """Write the rows that the changes make, each from the one before."""
    before = end = u64(out.starts[u64(first_row)])
    at = u64(0)
    for row in range(n_rows):
        left, middle, stop = before, end, u64(changes.ends[row])
        while (left < middle) | (at < stop):
            kept = out.samples[left] if left < middle else NONE
            changed = u32(changes.columns[at] + u32(first_sample)) if at < stop else NONE
            value = changes.new[at] if changed <= kept else out.values[left]
            out.samples[end], out.values[end] = min(kept, changed), value
            left, at, end = left + u64(kept <= changed), at + u64(changed <= kept), end + u64(value != 0)
        before, out.starts[u64(first_row + row + 1)] = middle, end


@kernel
def expand_runs(runs: Runs, out: Entries) -> None:
    """Write the entries of each k-mer of the runs."""
    starts, at = runs.rows.starts, u64(0)
    for run in range(runs.firsts.size):
        for kmer in range(runs.firsts[run], runs.firsts[run] + runs.lengths[run]):
            for i in range(starts[run], starts[run + 1]):
                out.rows[at], out.samples[at], out.values[at] = (
                    kmer,
                    runs.rows.samples[u64(i)],
                    runs.rows.values[u64(i)],
                )
                at += u64(1)
