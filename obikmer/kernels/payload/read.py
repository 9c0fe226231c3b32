"""Read rows from payload pieces: as entries for scans, or into the totals of a query."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, low_bits
from obikmer.kernels.dictionary.hits import Hits, list_repeats
from obikmer.kernels.intrinsics import prefetch
from obikmer.kernels.jit import (
    I64Array,
    I64View,
    U32Array,
    U32View,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.packed_ints import PackedInts, Pieces, first_not_below, int_at, ints_at
from obikmer.kernels.payload.write import DICTIONARY, LISTED, SPARSE
from obikmer.kernels.rows import Entries
from obikmer.kernels.search.columns import AGAINST, FIRST_SAMPLE, GREATEST, POSITIONS
from obikmer.kernels.search.totals import Totals, add_amount

_AHEAD = 8


class Columns(NamedTuple):
    """The samples that a piece covers."""

    first: int
    size: int


class _PayloadLists(NamedTuple):
    kind: int
    slots: PackedInts
    ids: PackedInts
    starts: PackedInts
    samples: PackedInts
    values: PackedInts
    large: PackedInts
    overflow: PackedInts


@inline
def _open(words: U64View, at: int) -> _PayloadLists:
    slots = ints_at(words, at + 1)
    ids = ints_at(words, slots.end)
    starts = ints_at(words, ids.end)
    samples = ints_at(words, starts.end)
    values = ints_at(words, samples.end)
    large = ints_at(words, values.end)
    return _PayloadLists(
        i64(words[at]), slots, ids, starts, samples, values, large, ints_at(words, large.end)
    )


@inline
def _table_row(words: U64View, piece: _PayloadLists, index: int) -> int:
    return int_at(words, piece.ids, index) if piece.kind & DICTIONARY else index


@inline
def _items(words: U64View, piece: _PayloadLists, row: int, n_samples: int) -> tuple[int, int]:
    if piece.kind & SPARSE:
        return int_at(words, piece.starts, row), int_at(words, piece.starts, row + 1)
    return row * n_samples, (row + 1) * n_samples


@inline
def _item(words: U64View, piece: _PayloadLists, item: int, first_item: int) -> tuple[int, int]:
    """The sample and the value of an item of the row that begins at `first_item`."""
    value = int_at(words, piece.values, item)
    if value == (i64(low_bits(piece.values.width)) if piece.large.size else -1):
        value = int_at(words, piece.overflow, first_not_below(words, piece.large, item))
    return int_at(words, piece.samples, item) if piece.kind & SPARSE else item - first_item, value


class Wanted(NamedTuple):
    """Slots to read: `bounds[i]` to `bounds[i + 1]` are those of bucket i, in ascending order."""

    slots: U32Array
    bounds: I64Array


@kernel
def read_entries(payload: Pieces, homes: I64View, columns: Columns, wanted: Wanted, out: Entries) -> int:
    """Write the entries that each piece has for the slots of its home bucket. Row i is `wanted.slots[i]`.

    Return their number, or -1 if `out` is too small.
    """
    words, n_entries = payload.words, u64(0)
    for number in range(homes.size):
        piece = _open(words, payload.starts[number])
        start, stop = wanted.bounds[homes[number]], wanted.bounds[homes[number] + 1]
        cursor = first_not_below(words, piece.slots, wanted.slots[start]) if start < stop else 0
        for row in range(start, stop):
            if i64(n_entries) + columns.size > out.rows.size:
                return -1
            index = i64(wanted.slots[u64(row)])
            if piece.kind & LISTED:
                while cursor < piece.slots.size and int_at(words, piece.slots, cursor) < index:
                    cursor += 1
                if cursor == piece.slots.size or int_at(words, piece.slots, cursor) != index:
                    continue
                index = cursor
            first, end = _items(words, piece, _table_row(words, piece, index), columns.size)
            for item in range(first, end):
                sample, value = _item(words, piece, item, first)
                out.rows[n_entries] = row
                out.samples[n_entries] = columns.first + sample
                out.values[n_entries] = value
                n_entries += u64(value != 0)
    return i64(n_entries)


@kernel
def gather(payload: Pieces, columns: Columns, hits: Hits, out: Totals) -> None:
    """Bring the row of each hit into the totals of its target. A piece that starts at -1 is all zeros."""
    words, totals, mode, n_added = payload.words, out.table, out.mode, out.n_added[0]
    offset = FIRST_SAMPLE + columns.first if totals.shape[1] > FIRST_SAMPLE else 0
    for segment in range(payload.starts.size):
        if payload.starts[segment] < 0:
            continue
        piece = _open(words, payload.starts[segment])
        start, end = hits.bounds[segment], hits.bounds[segment + 1]
        slots, targets, rows = hits.slots[start:end], hits.targets[start:end], hits.rows[: end - start]
        _table_rows(words, piece, slots, rows)
        # Neighbours in a read mostly share a row of the dictionary, which is then unpacked once.
        n_repeats = list_repeats(targets, rows, hits)
        for i in range(n_repeats):
            ahead = targets[hits.firsts[u64(min(i + _AHEAD, n_repeats - 1))]]
            prefetch(totals, 8 * (ahead * totals.shape[1] + offset))
            prefetch(totals, 8 * (ahead * totals.shape[1] + offset) + 64)
            at = hits.firsts[i]
            if rows[at] == NONE:
                continue
            repeats, target = i64(hits.firsts[i + 1]) - i64(at), i64(targets[at])
            first, last = _items(words, piece, i64(rows[at]), columns.size)
            for item in range(first, last):
                sample, value = _item(words, piece, item, first)
                if mode == AGAINST:
                    if value and out.against[columns.first + sample]:
                        hits.held[start + i64(at) : start + i64(at) + repeats] = 1
                        break
                elif value:
                    if mode == GREATEST and offset:
                        value = max(value - i64(totals[u64(target), u64(offset + sample)]), 0)
                    amount = repeats * (1 if mode == POSITIONS else value)
                    n_added = add_amount(out, n_added, target, columns.first + sample, amount)
    out.n_added[0] = n_added


@routine
def _table_rows(words: U64View, piece: _PayloadLists, slots: U32View, rows: U32Array) -> None:
    """Write each slot's row of the table, or NONE."""
    if not piece.kind & LISTED:
        for i in range(rows.size):
            rows[i] = _table_row(words, piece, i64(slots[i]))
        return
    for i in range(rows.size):
        index = first_not_below(words, piece.slots, slots[i])
        listed = index < piece.slots.size and int_at(words, piece.slots, index) == slots[i]
        rows[i] = _table_row(words, piece, index) if listed else i64(NONE)
