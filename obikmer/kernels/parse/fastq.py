"""The FASTQ parser. Scores are counted, never recognised, so their lines may wrap and start with @ or +."""

from obikmer.kernels.intrinsics import prefetch
from obikmer.kernels.jit import U8Array, inline, kernel
from obikmer.kernels.parse.state import (
    BAD_SCORE,
    LINE_START,
    NO_HEADER,
    NO_PLUS,
    OK,
    PAGE_FULL,
    QUALITY,
    QUALITY_START,
    SEQUENCE,
    UNEQUAL,
    Draft,
    State,
)
from obikmer.kernels.parse.steps import (
    begin_record,
    end_record,
    ignore_line,
    is_line_end,
    is_mark,
    is_space,
    next_byte,
    page_is_full,
    read_header,
    read_sequence,
    skip,
)
from obikmer.kernels.parse.vectors import WIDTH, leading_scores

_HEADER, _PLUS, _COMMENT = b"@+;"
_AHEAD, _RECORD_BYTES = 2048, 384


@kernel
def parse_fastq(state: State, text: U8Array, page: Draft) -> int:
    """Append the letters of `text[state.at : state.end]` to the page, and return an outcome."""
    outcome = OK
    while outcome == OK and state.at < state.end:
        if state.mode == LINE_START:
            outcome = _start_line(state, text, page)
        elif state.mode == SEQUENCE:
            before = state.n_letters
            outcome = read_sequence(state, text, page)
            state.length += state.n_letters - before
        elif state.mode == QUALITY_START:
            _start_quality_line(state, next_byte(state, text))
        elif state.mode == QUALITY:
            outcome = _read_quality(state, text)
        else:
            outcome = read_header(state, text, page)
    return outcome


@inline
def _start_line(state: State, text: U8Array, page: Draft) -> int:
    byte = next_byte(state, text)
    if byte == _HEADER:
        if state.in_record:
            return NO_PLUS
        if page_is_full(state):
            return PAGE_FULL
        state.at += 1
        state.length = state.scores = 0
        state.shape_0 = state.shape_1 = state.shape_2 = state.shape_3 = 0
        # Each line waits for the end of the one before, so the processor would not fetch so far ahead.
        for byte_ahead in range(state.at + _AHEAD, state.at + _AHEAD + _RECORD_BYTES, 64):
            prefetch(text, byte_ahead)
        begin_record(state, page)
    elif byte == _PLUS and state.in_record:
        end_record(state, page)
        ignore_line(state, QUALITY_START if state.length else LINE_START)
    elif is_space(byte) or is_mark(byte):
        skip(state, byte)
    elif byte == _COMMENT and state.length == 0 and (state.in_record or state.records == 0):
        # Anywhere else, it could be a line of scores too many.
        ignore_line(state, LINE_START)
    elif state.in_record:
        state.mode = SEQUENCE
    else:
        return NO_HEADER
    return OK


@inline
def _start_quality_line(state: State, byte: int) -> None:
    if is_space(byte):
        skip(state, byte)
    else:
        state.shape_3, state.shape_2, state.shape_1 = state.shape_2, state.shape_1, state.shape_0
        state.shape_0 = byte
        state.mode = QUALITY


@inline
def _read_quality(state: State, text: U8Array) -> int:
    at, end, span = state.at, state.end, WIDTH
    while span == WIDTH and at < end:
        span = leading_scores(text, at)
        at += span
    at = min(at, end)
    state.scores += at - state.at
    state.shape_0 += (at - state.at) << 8
    state.at = at
    if state.scores > state.length:
        return UNEQUAL
    if at == end:
        return OK
    byte = next_byte(state, text)
    if is_line_end(byte):
        if state.scores < state.length:
            state.mode = QUALITY_START
        elif state.shape_3 and _swallowed_a_record(state):
            return UNEQUAL
        else:
            state.mode = LINE_START
    elif not is_space(byte):
        return BAD_SCORE
    skip(state, byte)
    return OK


@inline
def _swallowed_a_record(state: State) -> bool:
    """Whether the last four lines of scores are rather a record that just makes up for missing scores."""
    header, letters, plus, scores = state.shape_3, state.shape_2, state.shape_1, state.shape_0
    evenly_wrapped = header >> 8 == letters >> 8 == plus >> 8
    marked = header & 0xFF == _HEADER and plus & 0xFF == _PLUS
    return marked and letters >> 8 == scores >> 8 and not evenly_wrapped
