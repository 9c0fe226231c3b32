"""The steps that the parsers share: line ends, headers and sequence letters.

Each step takes a span of ordinary bytes by vectors, then the one byte that ended the span.
"""

from obikmer.kernels.jit import U8Array, i64, inline, u64
from obikmer.kernels.parse.state import (
    BAD_LETTER,
    BEFORE_NAME,
    BINARY,
    IGNORED,
    LINE_START,
    LONG_LINE,
    MAX_LINE,
    NAME,
    OK,
    PAGE_FULL,
    PROTEIN,
    Draft,
    State,
)
from obikmer.kernels.parse.vectors import WIDTH, copy_vector, leading_bases, leading_text, leading_word

LF, CR, SPACE, TAB, END_OF_DOS_FILE = b"\n\r \t\x1a"
_GAPS = tuple(b"-.*?~")
_ALIGNMENT_GAPS = tuple(b"-.~")
_BYTE_ORDER_MARK = tuple(b"\xef\xbb\xbf")
# A third of a protein's letters are among these, which are no IUPAC nucleotide codes. With this weight,
# suspicion passes the limit within some 60 residues, and stray letters in DNA are soon forgotten.
_AMINO_ACIDS = sum(1 << letter - ord("a") for letter in b"efilpq")
_AMINO_ACID_WEIGHT, _SUSPICION_LIMIT = 7, 100


@inline
def next_byte(state: State, text: U8Array) -> int:
    return i64(text[u64(state.at)])


@inline
def is_line_end(byte: int) -> bool:
    return (byte == LF) | (byte == CR)


@inline
def is_space(byte: int) -> bool:
    return (byte == SPACE) | (TAB <= byte <= CR) | (byte == END_OF_DOS_FILE)


@inline
def is_mark(byte: int) -> bool:
    """Whether this is part of a byte-order mark, which joining files leaves at the start of any line."""
    return (byte == _BYTE_ORDER_MARK[0]) | (byte == _BYTE_ORDER_MARK[1]) | (byte == _BYTE_ORDER_MARK[2])


@inline
def skip(state: State, byte: int) -> None:
    state.at += 1
    state.line_feeds += byte == LF
    state.carriage_returns += byte == CR


@inline
def ignore_line(state: State, next_mode: int) -> None:
    state.mode = IGNORED
    state.next_mode = next_mode


@inline
def page_is_full(state: State) -> bool:
    return max(state.n_letters, state.n_name_bytes) >= state.record_limit


@inline
def begin_record(state: State, page: Draft) -> None:
    """Open a record whose header comes next."""
    state.records += 1
    state.in_record = 1
    ignore_line(state, LINE_START)
    if state.keep_names:
        page.starts[state.n_records] = state.n_letters
        page.name_starts[state.n_records] = state.n_name_bytes
        page.header_offsets[state.n_records] = state.bytes_before + state.at
        state.n_records += 1
        state.mode = BEFORE_NAME


@inline
def end_record(state: State, page: Draft) -> None:
    page.letters[u64(state.n_letters)] = LF
    state.n_letters += 1
    state.in_record = 0


@inline
def read_header(state: State, text: U8Array, page: Draft) -> int:
    """Advance in the modes BEFORE_NAME, NAME and IGNORED."""
    if state.mode == BEFORE_NAME:
        byte = next_byte(state, text)
        if (byte == SPACE) | (byte == TAB):
            state.at += 1
            return OK
        state.mode = NAME
    if state.mode == NAME:
        span = min(leading_word(text, state.at), state.end - state.at)
        copy_vector(text, state.at, page.names, state.n_name_bytes)
        state.n_name_bytes += span
        state.line_bytes += span
        state.at += span
        if span < WIDTH and state.at < state.end:
            state.mode = IGNORED
        return LONG_LINE if state.line_bytes > MAX_LINE else OK
    return _skip_text(state, text)


@inline
def _skip_text(state: State, text: U8Array) -> int:
    at, end, span = state.at, state.end, WIDTH
    while span == WIDTH and at < end:
        span = leading_text(text, at)
        at += span
    at = min(at, end)
    state.line_bytes += at - state.at
    state.at = at
    if state.line_bytes > MAX_LINE:
        return LONG_LINE
    if at < end:
        byte = next_byte(state, text)
        if byte == 0:
            return BINARY
        skip(state, byte)
        state.line_bytes += 1
        if is_line_end(byte):
            state.mode = state.next_mode
            state.next_mode = state.line_bytes = 0
    return OK


@inline
def read_sequence(state: State, text: U8Array, page: Draft) -> int:
    """Advance in a sequence line, and go to LINE_START at its end."""
    at, to = state.at, state.n_letters
    most = min(state.end - at, state.letter_limit - to)
    copied, span = 0, WIDTH
    while span == WIDTH and copied < most:
        copy_vector(text, at + copied, page.letters, to + copied)
        span = leading_bases(text, at + copied)
        copied += span
    copied = min(copied, most)
    state.at += copied
    state.n_letters += copied
    state.letters += copied
    state.suspicion = max(state.suspicion - copied, 0)
    if state.at == state.end:
        return OK
    byte = next_byte(state, text)
    if is_line_end(byte):
        state.mode = LINE_START
    elif not is_space(byte):
        return _read_rare_letter(state, byte, page)
    skip(state, byte)
    return OK


@inline
def _read_rare_letter(state: State, byte: int, page: Draft) -> int:
    rank = (byte | 0x20) - ord("a")
    is_letter = 0 <= rank < 26
    if not is_letter and byte not in _GAPS:
        return BAD_LETTER
    if state.n_letters >= state.letter_limit:
        return PAGE_FULL
    if is_letter and _AMINO_ACIDS >> rank & 1:
        state.amino_acids += 1
        state.suspicion += _AMINO_ACID_WEIGHT
        if state.suspicion > _SUSPICION_LIMIT:
            return PROTEIN
    elif is_letter:
        state.suspicion = max(state.suspicion - 1, 0)
    elif byte in _ALIGNMENT_GAPS:
        state.gaps += 1
    page.letters[state.n_letters] = byte
    state.n_letters += 1
    state.letters += 1
    state.at += 1
    return OK
