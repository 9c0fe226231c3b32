"""The text of `query` and `lookup`. Each kernel returns the number of bytes that it wrote."""

from typing import NamedTuple

from obikmer.kernels.jit import I64View, U8Array, U64Array, U64Matrix, inline, kernel, routine
from obikmer.kernels.put import (
    COMMA,
    NEWLINE,
    TAB,
    Strings,
    literal,
    put_byte,
    put_field,
    put_json_string,
    put_number,
    put_ratio,
    put_string,
    put_text,
)
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND, POSSIBLE

FOUND_AT, VALUES_AT = b',"found_at":', b',"values_at":{'
# More than the punctuation, the keys and the two totals of any record.
RECORD_FRAME = 128

_RECORD, _LIST, _END_LIST, _END_OBJECT = b">[]}"
_ID, _NO_ID, _NULL = literal(b'{"id":'), literal(b" {"), literal(b"null")
_KMERS, _FOUND, _SAMPLES = literal(b'"kmers":'), literal(b',"found":'), literal(b',"samples":{')
_FOUND_AT, _VALUES_AT = literal(FOUND_AT), literal(VALUES_AT)


class Records(NamedTuple):
    """Records and their answers. `positions` has a row per letter, and is read for the detail only."""

    ids: Strings
    sequences: Strings
    totals: U64Matrix
    positions: U64Matrix


class Style(NamedTuple):
    """How hits are written. `keys` has `"label":` for each sample, and `window` is k + z - 1."""

    keys: Strings
    window: int
    ratios: bool
    fasta: bool
    detail: bool


@inline
def _put_value(out: U8Array, at: int, row: U64Array, column: int, ratios: bool) -> int:
    if ratios and column >= FIRST_SAMPLE:
        return put_ratio(out, at, row[column], row[POSSIBLE])
    return put_number(out, at, row[column])


@kernel
def table_lines(ids: Strings, table: U64Matrix, chosen: I64View, ratios: bool, out: U8Array) -> int:
    """Write the chosen rows as TSV. With `ratios`, the samples' totals are divided by the k-mers."""
    at = 0
    for i in chosen:
        at, row = put_field(out, at, ids, i), table[i]
        for column in range(row.size):
            at = _put_value(out, put_byte(out, at, TAB), row, column, ratios)
        at = put_byte(out, at, NEWLINE)
    return at


@kernel
def hit_rows(
    ids: Strings,
    labels: Strings,
    totals: U64Matrix,
    records: I64View,
    samples: I64View,
    ratios: bool,
    out: U8Array,
) -> int:
    """Write a line of id, sample, k-mers and value for each hit."""
    at = 0
    for i in range(records.size):
        kmers, total = totals[records[i], POSSIBLE], totals[records[i], FIRST_SAMPLE + samples[i]]
        at = put_byte(out, put_field(out, at, ids, records[i]), TAB)
        at = put_byte(out, put_string(out, at, labels, samples[i]), TAB)
        at = put_byte(out, put_number(out, at, kmers), TAB)
        at = put_ratio(out, at, total, kmers) if ratios else put_number(out, at, total)
        at = put_byte(out, at, NEWLINE)
    return at


@routine
def _put_column(out: U8Array, at: int, positions: U64Matrix, column: int) -> int:
    """One value for each position, each behind a comma."""
    for i in range(positions.shape[0]):
        at = put_byte(out, at, COMMA)
        if column == FOUND and not positions[i, POSSIBLE]:
            at = put_text(out, at, _NULL)
        else:
            at = put_number(out, at, positions[i, column])
    return at


@routine
def _put_list(out: U8Array, at: int, positions: U64Matrix, column: int) -> int:
    end = max(_put_column(out, at, positions, column), at + 1)
    out[at] = _LIST
    return put_byte(out, end, _END_LIST)


@routine
def _put_samples(out: U8Array, at: int, totals: U64Array, style: Style, positions: U64Matrix) -> int:
    """The rest of an object with the samples hit: their values at `positions`, or with none their totals."""
    start = at
    for column in range(FIRST_SAMPLE, totals.size):
        if totals[column]:
            if at > start:
                at = put_byte(out, at, COMMA)
            at = put_string(out, at, style.keys, column - FIRST_SAMPLE)
            if positions.shape[0]:
                at = _put_list(out, at, positions, column)
            else:
                at = _put_value(out, at, totals, column, style.ratios)
    return put_byte(out, at, _END_OBJECT)


@kernel
def hit_records(records: Records, chosen: I64View, style: Style, out: U8Array) -> int:
    """Write the chosen records as JSON lines, or as FASTA with the same object in the header."""
    at = 0
    for i in chosen:
        totals = records.totals[i]
        if style.fasta:
            at = put_text(out, put_string(out, put_byte(out, at, _RECORD), records.ids, i), _NO_ID)
        else:
            at = put_byte(out, put_json_string(out, put_text(out, at, _ID), records.ids, i), COMMA)
        at = put_number(out, put_text(out, at, _KMERS), totals[POSSIBLE])
        at = put_number(out, put_text(out, at, _FOUND), totals[FOUND])
        at = _put_samples(out, put_text(out, at, _SAMPLES), totals, style, records.positions[:0])
        if style.detail:
            start, stop = records.sequences.starts[i], records.sequences.starts[i + 1]
            positions = records.positions[start : max(stop - style.window, start)]
            at = _put_list(out, put_text(out, at, _FOUND_AT), positions, FOUND)
            at = _put_samples(out, put_text(out, at, _VALUES_AT), totals, style, positions)
        at = put_byte(out, put_byte(out, at, _END_OBJECT), NEWLINE)
        if style.fasta:
            at = put_string(out, at, records.sequences, i)
    return at


@kernel
def column_text(out: U8Array, positions: U64Matrix, column: int) -> int:
    """Write the detail of a part of a record in one column."""
    return _put_column(out, 0, positions, column)


@kernel
def json_strings(strings: Strings, chosen: I64View, out: U8Array) -> int:
    """Write the chosen strings as JSON, each behind a comma."""
    at = 0
    for i in chosen:
        at = put_json_string(out, put_byte(out, at, COMMA), strings, i)
    return at
