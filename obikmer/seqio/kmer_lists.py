"""Lists of k-mers, as counters, scripts and spreadsheets write them."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator

from obikmer.seqio.formats import BadLine, Malformed
from obikmer.seqio.sources import Finder, Location
from obikmer.seqio.streams import Stream, read
from obikmer.seqio.text import refusing, unwrap

log = logging.getLogger(__name__)

_MAX_LINE = 16 << 20
_HEADER_WITHIN = 10  # lines that are not blank
_BASES = b"ACGTUacgtu"
_FIELD = re.compile(rb"[^\s,;|:\"'\x1a\xa0\xc2]+")
_MARKS = re.compile(rb"\xef\xbb\xbf|\x1a")


def read_kmer_list(location: Location, k: int, read_size: int = 1 << 20) -> Iterator[list[str]]:
    """The k-mers of a file or pipe as they are written there, in order and in batches of bounded size."""
    source = Finder(None).locate(location)
    with refusing(source.name):
        if source.entry.is_folder:
            raise Malformed("this is a folder, not a list of k-mers.")
        with source.open() as stored:
            parser = _ListParser(k)
            for lines in _line_batches(unwrap(stored)[0], read_size):
                if kmers := parser.parse(lines):
                    yield b" ".join(kmers).decode().split()
            if kmers := parser.finish():
                yield [kmer.decode() for kmer in kmers]
        if titles := parser.titles:
            log.warning("%s: passed over as titles: %s.", source.name, ", ".join(map(repr, titles)))


def _line_batches(text: Stream, read_size: int) -> Iterator[list[bytes]]:
    rest = b""
    while fresh := read(text, read_size):
        if not rest and fresh.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise Malformed("this seems to be a spreadsheet workbook. Save it as CSV.")
        rest += fresh
        if b"\0" in rest.rstrip(b"\0"):
            raise Malformed("this is binary data. Dump the k-mers as text first.")
        # A last CR may be half of a CRLF.
        end = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
        lines, rest = rest[:end], rest[end:]
        if len(rest) > _MAX_LINE:
            raise Malformed(f"a line is longer than the limit of {_MAX_LINE >> 20} MiB.")
        yield lines.splitlines()
    yield rest.rstrip(b"\0").splitlines()


class _ListParser:
    def __init__(self, k: int) -> None:
        self._k = k
        self._line = 0
        self._has_kmers = False
        self._headers: dict[bytes, int] = {}  # the lines above the first k-mer, with their numbers
        self._record: bytes | None = None  # the letters so far of a FASTA record
        # A k-mer, then nothing that could be another.
        self._usual = re.compile(rb"(?m)^([%b]{%d})(?:[\t ,;][\d\t ,;.]*)?$" % (_BASES, k))

    @property
    def titles(self) -> list[str]:
        """The lines above the first k-mer that are not plainly a header."""
        return [line[:60].decode("utf-8", "replace") for line in self._headers if not _heads_kmers(line)]

    def parse(self, lines: list[bytes]) -> list[bytes]:
        if self._record is None and len(kmers := self._usual.findall(b"\n".join(lines))) == len(lines):
            self._line += len(lines)
            self._has_kmers |= bool(kmers)
            return kmers
        return list(itertools.chain.from_iterable(map(self._parse_line, lines)))

    def finish(self) -> list[bytes]:
        if self._record is not None:
            self._line += 1
            return self._end_record()
        if not self._has_kmers and self._headers and not any(map(_heads_kmers, self._headers)):
            line, number = next(iter(self._headers.items()))
            raise BadLine(number, self._fault(_FIELD.findall(line)[0]))
        return []

    def _parse_line(self, line: bytes) -> Iterable[bytes]:
        self._line += 1
        line = _MARKS.sub(b"", line).strip()
        if line.startswith(b">"):
            kmers = self._end_record()
            self._record = b""
            return kmers
        if not (fields := _FIELD.findall(line)) or fields[0].startswith(b"#"):
            return ()
        if self._record is not None:
            self._record += b"".join(fields)
            if len(self._record) > self._k:
                cause = f"this record is longer than k, {self._k}. To search for sequences, use `query`."
                raise BadLine(self._line, cause)
            return ()
        if fields[0] == b"kmer":  # a dump's header, whose labels may be anything
            self._headers[b"kmer"] = self._line
            return ()
        if kmers := self._kmers_among(fields):
            self._has_kmers = True
            return kmers
        if line in self._headers:  # lists that were joined
            return ()
        is_below_header = any(map(_heads_kmers, self._headers)) and not _heads_kmers(line)
        if self._has_kmers or is_below_header or len(self._headers) == _HEADER_WITHIN:
            raise BadLine(self._line, self._fault(fields[0]))
        self._headers[line] = self._line
        return ()

    def _kmers_among(self, fields: list[bytes]) -> list[bytes]:
        """All the fields if all are k-mers, or else the first: a count or a name may come before it."""
        is_kmer = [len(field) == self._k and not field.strip(_BASES) for field in fields]
        if all(is_kmer):
            return fields
        for field, valid in zip(fields, is_kmer, strict=True):
            if valid:
                return [field]
            # A damaged k-mer must not pass for a heading.
            if len(field) > 3 and 8 * len(field.translate(None, _BASES + b"Nn")) < len(field):
                raise BadLine(self._line, self._fault(field))
        return []

    def _end_record(self) -> list[bytes]:
        if self._record is None:
            return []
        if len(self._record) != self._k or self._record.strip(_BASES):
            raise BadLine(self._line - 1, self._fault(self._record))
        return [self._record]

    def _fault(self, word: bytes) -> str:
        shown = repr(word[:70].decode("utf-8", "replace"))
        if strange := word.translate(None, _BASES):
            place, letter = word.index(strange[:1]) + 1, strange[:1].decode("latin-1")
            return f"{shown} is not a k-mer: letter {place} is {letter!r}, not A, C, G, T or U."
        return f"the k-mer {shown} has {len(word)} letters, where k is {self._k}."


def _heads_kmers(line: bytes) -> bool:
    return bool(re.search(rb"(?i)mers?(?![a-z])|(?<![a-z])seq(uence)?s?(?![a-z])", line))
