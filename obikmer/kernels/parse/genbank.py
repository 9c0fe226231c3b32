"""The GenBank parser. A record runs from LOCUS to //, and its letters from ORIGIN."""

from obikmer.kernels.jit import U8Array, inline, kernel
from obikmer.kernels.parse.state import (
    BAD_LETTER,
    KEYWORD,
    LINE_START,
    NO_END,
    NO_HEADER,
    OK,
    PAGE_FULL,
    SEQUENCE,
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

_LOCUS, _ORIGIN, _CONTIG, _END = map(int.from_bytes, (b"LOCUS", b"ORIGIN", b"CONTIG", b"//"))
_WGS, _TSA, _TLS = map(int.from_bytes, (b"WGS", b"TSA", b"TLS"))
_LONGER_THAN_KEYWORDS = 1 << 48
_SLASH, _FASTA_HEADER, _FASTQ_HEADER = b"/>@"


@kernel
def parse_genbank(state: State, text: U8Array, page: Draft) -> int:
    """Append the letters of `text[state.at : state.end]` to the page, and return an outcome."""
    outcome = OK
    while outcome == OK and state.at < state.end:
        byte = next_byte(state, text)
        if state.mode == SEQUENCE:
            outcome = read_sequence(state, text, page)
        elif state.mode == LINE_START:
            outcome = _start_line(state, byte)
        elif state.mode != KEYWORD:
            outcome = read_header(state, text, page)
        elif byte > ord(" ") and state.word < _LONGER_THAN_KEYWORDS:
            state.word = state.word << 8 | byte
            state.at += 1
        else:
            outcome = _obey_keyword(state, page)
    return outcome


@inline
def _start_line(state: State, byte: int) -> int:
    if is_line_end(byte) or is_mark(byte):
        skip(state, byte)
    elif state.in_origin:
        # `word` tells whether the line began with a margin or a position, as sequence lines do.
        if is_space(byte) or ord("0") <= byte <= ord("9"):
            state.word = 1
            state.at += 1
            return OK
        state.mode = SEQUENCE if state.word and byte != _SLASH else KEYWORD
    elif not state.in_record and ((byte == _FASTA_HEADER) | (byte == _FASTQ_HEADER)):
        return NO_HEADER
    else:
        state.mode = KEYWORD
    state.word = 0
    return OK


@inline
def _obey_keyword(state: State, page: Draft) -> int:
    if state.word == _LOCUS:
        if state.in_record:
            return NO_END
        if page_is_full(state):
            return PAGE_FULL
        begin_record(state, page)
        state.length, state.refers = state.letters, 0
    else:
        if state.word == _ORIGIN and not state.in_record:
            return NO_HEADER
        if state.in_origin and state.word != _END and state.word != _CONTIG:
            return BAD_LETTER if state.word == 0 else NO_END
        if state.word in (_CONTIG, _WGS, _TSA, _TLS):
            state.refers = 1
        if state.word == _END and state.in_record:
            state.without_letters += state.refers and state.letters == state.length
            end_record(state, page)
        state.in_origin = state.word == _ORIGIN
        ignore_line(state, LINE_START)
    state.word = 0
    return OK
