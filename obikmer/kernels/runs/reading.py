"""Read sections as the runs of equal rows of some super-k-mers."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, low_bits
from obikmer.kernels.dense.piece import FIRST_AND_VALUES, high_half, low_half
from obikmer.kernels.intrinsics import load_word
from obikmer.kernels.jit import (
    U32Array,
    U32View,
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


class Runs(NamedTuple):
    """Rows, each of which holds for `lengths[i]` k-mers from the k-mer `firsts[i]` on."""

    rows: Rows
    firsts: U32Array
    lengths: U32Array


@inline
def section_of(words: U64View, piece: int, layer: int) -> int:
    """Where a piece's section for a layer begins, or -1 if it has none."""
    offset = low_half(
        load_word(words, 8 * (piece + high_half(words[u64(piece + FIRST_AND_VALUES)])) + 4 * layer)
    )
    return piece + offset if offset else -1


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
