"""Ranges of a plain FASTA or FASTQ file that hold whole records, so that each reads as a file of its own.

Where a FASTQ record starts is a guess. If it is wrong, the range before ends in mid-record and is refused.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from obikmer.seqio.sources import Source
from obikmer.seqio.splits import Split
from obikmer.seqio.streams import Stream

_READ_BYTES = 1 << 16
_NEWLINE, _FASTA_HEADER, _FASTQ_HEADER, _FASTQ_SEPARATOR = b"\n>@+"


@dataclass(frozen=True, kw_only=True)
class _Range(Source):
    whole: Source
    first: int
    length: int

    @property
    def size(self) -> int:
        return self.length

    @contextmanager
    def open(self, start: int = 0, stop: int | None = None) -> Iterator[Stream]:
        with self.whole.open(
            self.first + start, self.first + (self.length if stop is None else stop)
        ) as stream:
            yield stream


def whole_records(split: Split) -> Source | None:
    """The records that start in a split, as a source; None if there is none."""
    source, end = split.source, split.start + split.size
    if split.form is None:
        return source
    first = _next_record(split, split.start, end)
    if first >= end:
        return None
    length = _next_record(split, end, source.size or 0) - first
    return _Range(source.name, source.entry, source.place, whole=source, first=first, length=length)


def _next_record(split: Split, offset: int, limit: int) -> int:
    """The first start of a record from `offset` on, or `limit` if that comes first."""
    if offset in (0, limit):
        return offset
    assert split.form is not None
    buffer, at, after_newline = np.empty(_READ_BYTES, np.uint8), offset - 1, False
    # The starts of the latest lines, and their first letters.
    starts, marks = np.empty(0, np.int64), buffer[:0]
    with split.source.open(at) as stream:
        while (at < limit or (starts[-2:] < limit).any()) and (size := stream.readinto(buffer.data)):
            text = buffer[:size]
            lines = np.flatnonzero(np.append(after_newline, text[:-1] == _NEWLINE))
            starts, marks = np.append(starts[-2:], at + lines), np.append(marks[-2:], text[lines])
            if split.form.format == "FASTA":
                is_header = marks == _FASTA_HEADER
            else:
                # A line of scores may start with @ too, but then the line after next has letters.
                is_header = (marks[:-2] == _FASTQ_HEADER) & (marks[2:] == _FASTQ_SEPARATOR)
            if is_header.any():
                return min(int(starts[is_header.argmax()]), limit)
            if split.form.format == "FASTA":
                starts, marks = starts[:0], marks[:0]
            at, after_newline = at + size, text[-1] == _NEWLINE
    return limit
