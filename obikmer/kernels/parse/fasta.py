"""The FASTA parser."""

from obikmer.kernels.jit import U8Array, inline, kernel
from obikmer.kernels.parse.state import LINE_START, NO_HEADER, OK, PAGE_FULL, SEQUENCE, Draft, State
from obikmer.kernels.parse.steps import (
    begin_record,
    end_record,
    ignore_line,
    is_mark,
    is_space,
    next_byte,
    page_is_full,
    read_header,
    read_sequence,
    skip,
)

_HEADER, _COMMENT = b">;"


@kernel
def parse_fasta(state: State, text: U8Array, page: Draft) -> int:
    """Append the letters of `text[state.at : state.end]` to the page, and return an outcome."""
    outcome = OK
    while outcome == OK and state.at < state.end:
        if state.mode == SEQUENCE:
            outcome = read_sequence(state, text, page)
        elif state.mode == LINE_START:
            outcome = _start_line(state, next_byte(state, text), page)
        else:
            outcome = read_header(state, text, page)
    return outcome


@inline
def _start_line(state: State, byte: int, page: Draft) -> int:
    if byte == _HEADER:
        if state.in_record:
            end_record(state, page)
        if page_is_full(state):
            return PAGE_FULL
        state.at += 1
        begin_record(state, page)
    elif byte == _COMMENT:
        ignore_line(state, LINE_START)
    elif is_space(byte) or is_mark(byte):
        skip(state, byte)
    elif state.in_record:
        state.mode = SEQUENCE
    else:
        return NO_HEADER
    return OK
