"""The text of `query` and `lookup`. Each kernel returns the number of bytes that it wrote."""

from typing import NamedTuple

from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64View,
    U8Array,
    U8View,
    U64Array,
    U64Matrix,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.parse.vectors import WIDTH, copy_vector
from obikmer.kernels.put import (
    COMMA,
    NEWLINE,
    SLACK,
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
from obikmer.kernels.search.answers import Answers
from obikmer.kernels.search.columns import FOUND, POSSIBLE
from obikmer.kernels.search.totals import SampleValues

FOUND_AT, VALUES_AT = b',"found_at":', b',"values_at":{'
# More than the punctuation, the keys and the two totals of any record.
RECORD_FRAME = 128

_RECORD, _LIST, _END_LIST, _END_OBJECT = b">[]}"
_ID, _NO_ID, _NULL = literal(b'{"id":'), literal(b" {"), literal(b"null")
_KMERS, _FOUND, _SAMPLES = literal(b'"kmers":'), literal(b',"found":'), literal(b',"samples":{')
_FOUND_AT, _VALUES_AT = literal(FOUND_AT), literal(VALUES_AT)


class Records(NamedTuple):
    ids: Strings
    sequences: Strings
    answers: Answers


class Style(NamedTuple):
    """How hits are written. `keys` has `"label":` for each sample, and `window` is k + z - 1."""

    keys: Strings
    window: int
    ratios: bool
    fasta: bool
    detail: bool


class Zeros(NamedTuple):
    """The text of a row of zeros, and SLACK. Each sample's cell has `cell` bytes, and starts with a tab."""

    text: U8Array
    cell: int

    @classmethod
    def of(cls, n_samples: int, *, ratios: bool) -> "Zeros":
        cell = b"\t0.000000" if ratios else b"\t0"
        return cls(literal(cell * n_samples + bytes(SLACK)), len(cell))


@inline
def _put_value(out: U8Array, at: int, value: U64, totals: U64Array, ratios: bool) -> int:
    return put_ratio(out, at, value, totals[POSSIBLE]) if ratios else put_number(out, at, value)


@kernel
def table_lines(
    ids: Strings, totals: U64Matrix, rows: SampleValues, chosen: I64View, zeros: Zeros, out: U8Array
) -> int:
    """Write the chosen rows as TSV. If zeros have decimals, the samples' totals are divided by the k-mers."""
    at, ratios = 0, zeros.cell > 2
    for i in chosen:
        at, next_sample = put_field(out, at, ids, i), 0
        for column in range(totals.shape[1]):
            at = put_number(out, put_byte(out, at, TAB), totals[i, column])
        for j in range(rows.starts[i], rows.starts[i + 1]):
            sample = i64(rows.samples[u64(j)])
            at = _put_zeros(out, at, zeros.text, (sample - next_sample) * zeros.cell + 1)
            at, next_sample = _put_value(out, at, rows.values[u64(j)], totals[i], ratios), sample + 1
        at = _put_zeros(out, at, zeros.text, zeros.text.size - SLACK - next_sample * zeros.cell)
        at = put_byte(out, at, NEWLINE)
    return at


@inline
def _put_zeros(out: U8Array, at: int, text: U8View, size: int) -> int:
    """The first `size` bytes of `text`. Copying a whole vector at a time, and so too many, is quickest."""
    copy_vector(text, 0, out, at)
    for done in range(WIDTH, size, WIDTH):
        copy_vector(text, done, out, at + done)
    return at + size


@kernel
def hit_rows(records: Records, labels: Strings, chosen: I64View, ratios: bool, out: U8Array) -> int:
    """Write a line of id, sample, k-mers and value for each hit of the chosen records."""
    at, rows = 0, records.answers.values
    for i in chosen:
        totals = records.answers.totals[i]
        for j in range(rows.starts[i], rows.starts[i + 1]):
            at = put_byte(out, put_field(out, at, records.ids, i), TAB)
            at = put_byte(out, put_string(out, at, labels, rows.samples[j]), TAB)
            at = put_byte(out, put_number(out, at, totals[POSSIBLE]), TAB)
            at = put_byte(out, _put_value(out, at, rows.values[j], totals, ratios), NEWLINE)
    return at


@routine
def _put_column(
    out: U8Array, at: int, answers: Answers, span: tuple[int, int], sample: int, cursors: I64Array
) -> int:
    """A sample's value at each position of a span, or for -1 whether that is found, each behind a comma.

    `cursors` begins as a copy of the starts of the rows of positions. Samples must come in ascending order.
    """
    rows = answers.position_values
    for position in range(span[0], span[1]):
        at = put_byte(out, at, COMMA)
        if sample >= 0:
            i, end = cursors[u64(position)], rows.starts[u64(position + 1)]
            while i < end and rows.samples[u64(i)] < sample:
                i += 1
            cursors[u64(position)], is_held = i, i < end and rows.samples[u64(i)] == sample
            at = put_number(out, at, rows.values[u64(i)] if is_held else u64(0))
        elif answers.positions[u64(position), POSSIBLE]:
            at = put_number(out, at, answers.positions[u64(position), FOUND])
        else:
            at = put_text(out, at, _NULL)
    return at


@routine
def _put_list(
    out: U8Array, at: int, answers: Answers, span: tuple[int, int], sample: int, cursors: I64Array
) -> int:
    end = max(_put_column(out, at, answers, span, sample, cursors), at + 1)
    out[at] = _LIST
    return put_byte(out, end, _END_LIST)


@inline
def _put_key(out: U8Array, at: int, keys: Strings, sample: int, is_first: bool) -> int:
    return put_string(out, at if is_first else put_byte(out, at, COMMA), keys, sample)


@kernel
def hit_records(records: Records, chosen: I64View, style: Style, cursors: I64Array, out: U8Array) -> int:
    """Write the chosen records as JSON lines, or as FASTA with the same object in the header."""
    at, answers, rows = 0, records.answers, records.answers.values
    for i in chosen:
        totals, first, end = answers.totals[i], rows.starts[i], rows.starts[i + 1]
        if style.fasta:
            at = put_text(out, put_string(out, put_byte(out, at, _RECORD), records.ids, i), _NO_ID)
        else:
            at = put_byte(out, put_json_string(out, put_text(out, at, _ID), records.ids, i), COMMA)
        at = put_number(out, put_text(out, at, _KMERS), totals[POSSIBLE])
        at = put_text(out, put_number(out, put_text(out, at, _FOUND), totals[FOUND]), _SAMPLES)
        for j in range(first, end):
            at = _put_key(out, at, style.keys, rows.samples[j], j == first)
            at = _put_value(out, at, rows.values[j], totals, style.ratios)
        at = put_byte(out, at, _END_OBJECT)
        if style.detail:
            span = records.sequences.starts[i], records.sequences.starts[i + 1] - style.window
            at = _put_list(out, put_text(out, at, _FOUND_AT), answers, span, -1, cursors)
            at = put_text(out, at, _VALUES_AT)
            for j in range(first, end):
                at = _put_key(out, at, style.keys, rows.samples[j], j == first)
                at = _put_list(out, at, answers, span, i64(rows.samples[j]), cursors)
            at = put_byte(out, at, _END_OBJECT)
        at = put_byte(out, put_byte(out, at, _END_OBJECT), NEWLINE)
        if style.fasta:
            at = put_string(out, at, records.sequences, i)
    return at


@kernel
def column_text(answers: Answers, start: int, stop: int, sample: int, cursors: I64Array, out: U8Array) -> int:
    """Write the detail of a part of a record for one sample, as `_put_column` does."""
    return _put_column(out, 0, answers, (start, stop), sample, cursors)


@kernel
def json_strings(strings: Strings, chosen: I64View, out: U8Array) -> int:
    """Write the chosen strings as JSON, each behind a comma."""
    at = 0
    for i in chosen:
        at = put_json_string(out, put_byte(out, at, COMMA), strings, i)
    return at
