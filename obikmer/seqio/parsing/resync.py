"""Guessing the parser's state in mid-file, by reading the text just before."""

import contextlib
import re
from collections.abc import Callable

from obikmer.seqio.formats import Format, Malformed
from obikmer.seqio.parsing import bgzf
from obikmer.seqio.parsing.chunks import Chunk, read_chunks
from obikmer.seqio.parsing.parser import ParseFault, Parser
from obikmer.seqio.splits import Split
from obikmer.seqio.streams import Decompressed, Stream

LOOK_BACKS = (1 << 16, 1 << 20, 1 << 24)  # stored bytes; the longer ones are for long reads
_MAX_GUESSES = 16

_LINE_END = re.compile(rb"[\r\n]")
# A line of scores may start with @ too, but is seldom followed by letters alone, and then by a + line.
_FASTQ_RECORD = re.compile(rb"[\r\n]@[^\r\n]*+[\r\n][A-Za-z.*\-\s]*+(?:(?<=[\r\n])\+|\Z)")


def align(split: Split, offset: int) -> int:
    """The first offset from `offset` on where reading can start."""
    assert split.form is not None
    if not split.form.wrappers or offset in (0, split.source.size):
        return offset
    return bgzf.next_block(split.source, offset)


def text_of(split: Split, stored: Stream) -> Stream:
    """The text of the stored bytes between two aligned offsets."""
    assert split.form is not None
    return Decompressed(stored, "BGZF") if split.form.wrappers else stored


def parser_at(split: Split, offset: int, new_parser: Callable[[], Parser]) -> Parser:
    """A parser in the state that one reading from the start of the file most likely has at `offset`."""
    for look_back in LOOK_BACKS:
        start = align(split, max(offset - look_back, 0))
        for wrong_guesses in range(_MAX_GUESSES if start else 1):
            with contextlib.suppress(ParseFault), split.source.open(start, offset) as stored:
                parser = new_parser()
                if _warm_up(parser, text_of(split, stored), wrong_guesses if start else None):
                    return parser
                break
        if start == 0:
            break
    raise Malformed("no record starts shortly before this split.")


def _warm_up(parser: Parser, text: Stream, passed_over: int | None) -> bool:
    """Parse `text` from its start (None), or from a likely place after passing over some. False if none."""
    started = passed_over is None
    to_pass = passed_over or 0
    for chunk in read_chunks(text):
        start = 0
        if not started:
            starts = _likely_starts(parser.format, chunk, to_pass + 1)
            if len(starts) <= to_pass:
                to_pass -= len(starts)
                continue
            start, started = starts[to_pass], True
            parser.assume_mid_file()
        for _ in parser.parse(chunk, start):
            pass
    parser.restart()
    return started


def _likely_starts(format: Format, chunk: Chunk, most: int) -> list[int]:
    text = chunk.buffer.data[: chunk.size]
    if format == "FASTQ":
        return [
            match.start() + 1 for _, match in zip(range(most), _FASTQ_RECORD.finditer(text), strict=False)
        ]
    # A line too long to end in the first half is taken for sequence.
    line_end = _LINE_END.search(text, 0, chunk.size // 2)
    return [line_end.end() if line_end else 0]
