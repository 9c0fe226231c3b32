"""The first read ids of files, and whether two files hold the two ends of the same fragments."""

import contextlib
import enum
import itertools
import re
from typing import NamedTuple

from obikmer.seqio.formats import Format, Malformed, preamble_size
from obikmer.seqio.sources import Source
from obikmer.seqio.streams import read
from obikmer.seqio.text import unwrap

HEAD_SIZE = 1024
_STORED = 4096
_MOST_READS = 3

_HEADER = re.compile(
    rb"[@>]\s*(?P<id>\S*?)(?:/(?P<slash>[1-4]))?(?:\s+(?:(?P<casava>[1-4]):[YN]:.*|\S*/(?P<ena>[1-4])|.*))?"
)
# These end the ids of mates, unless a UMI was put after them. But a read's own number may look the same.
_LOOSE_SUFFIX = re.compile(
    rb"(?P<fragment>.*\d.*?)(?P<suffix>[._:/#\\|-](?:R?[1-4]|[fr]|fwd|rev|forward|reverse))"
    rb"(?P<umi>(?:[:_#+|]\D*[ACGTN]{4})?)",
    re.IGNORECASE,
)
_SPOT = re.compile(rb"[SED]RR\d+\.\d+")
# What any simulator or renaming script calls the first read of any file.
_PLAIN = re.compile(rb"[A-Za-z_.:-]*0*1?")
_RUN = re.compile(
    rb"(?P<sra>[SED]RR\d+)\.|(?P<illumina>[\w-]+:\w+:[\w-]+):\d+:\d+:|(?P<pacbio>m\d+\w+)/\d"
    rb"|[0-9a-f]{8}(?P<nanopore>-)[0-9a-f]{4}-"
)


class ReadId(NamedTuple):
    text: bytes
    mate: bytes | None

    @property
    def fragment(self) -> bytes:
        """The id without any suffix that may be a mate number."""
        loose = _with_suffix(self.text)
        return loose["fragment"] + loose["umi"] if loose else self.text


class FirstReads(NamedTuple):
    is_fastq: bool
    ids: tuple[ReadId, ...] | None  # None for a pipe, or a file that reading will refuse

    @property
    def sequencing(self) -> bytes | None:
        """What names the accession, flow cell or kind of sequencer, if the first id has a known form."""
        known = _RUN.match(self.ids[0].text) if self.ids else None
        return known[known.lastgroup or 0] if known else None


class Agreement(enum.Enum):
    """What the first ids of two files show."""

    MATES = enum.auto()  # they agree, and carry two mate numbers or come from a sequencer
    EQUAL = enum.auto()  # they agree, and are distinctive
    PLAIN = enum.auto()  # they agree, as those of unrelated files may
    SAME_MATE = enum.auto()  # they agree, but both are marked as the same end
    DIFFERENT = enum.auto()
    EMPTY = enum.auto()
    UNKNOWN = enum.auto()


def first_reads(source: Source, by_name: Format | None) -> FirstReads:
    """The ids within the first kilobyte of a FASTQ or FASTA file. A pipe is left unread."""
    if source.is_stream:
        return FirstReads(by_name in ("FASTQ", None), None)
    if (head := _head(source)) is None:
        return FirstReads(by_name == "FASTQ", None)
    return reads_at_start(head, by_name)


def reads_at_start(head: bytes, by_name: Format | None = None) -> FirstReads:
    """The same, from the first `HEAD_SIZE` bytes of a file's text."""
    text = head[preamble_size(head) :]
    lines = [line for line in text.splitlines() if line]
    if len(head) == HEAD_SIZE and len(lines) > 1:
        lines.pop()
    if text.startswith(b">") and by_name != "FASTQ":
        is_fastq, headers = False, [line for line in lines if line.startswith(b">")]
    elif text.startswith(b"@") and not text.startswith((b"@HD\t", b"@SQ\t")):
        # Where records are wrapped, every fourth line is not a header.
        starts = itertools.takewhile(lambda i: not i or lines[i - 2][:1] == b"+", range(0, len(lines), 4))
        is_fastq, headers = True, [lines[i] for i in starts]
    else:
        return FirstReads(by_name == "FASTQ", None if text else ())
    matches = filter(None, map(_HEADER.fullmatch, headers[:_MOST_READS]))
    return FirstReads(
        is_fastq, tuple(ReadId(m["id"], m["slash"] or m["casava"] or m["ena"]) for m in matches)
    )


def _head(source: Source) -> bytes | None:
    """The first text of a file. One small read is tried first, since there may be 100,000 files."""
    is_large = source.entry.seekable and (source.size or 0) > _STORED
    for stop in (_STORED, None) if is_large else (None,):
        with contextlib.suppress(Malformed), source.open(0, stop) as stored:
            return read(unwrap(stored)[0], HEAD_SIZE)
    return None


def agreement(one: FirstReads, other: FirstReads) -> Agreement:
    if one.ids is None or other.ids is None:
        return Agreement.UNKNOWN
    if not (one.ids and other.ids):
        return Agreement.DIFFERENT if one.ids or other.ids else Agreement.EMPTY
    first, second = one.ids[0], other.ids[0]
    if first.text != second.text:
        return Agreement.MATES if _differ_in_a_suffix(one.ids, other.ids) else Agreement.DIFFERENT
    if first.mate and second.mate:
        return Agreement.SAME_MATE if first.mate == second.mate else Agreement.MATES
    if _PLAIN.fullmatch(first.text):
        return Agreement.PLAIN
    return Agreement.MATES if one.sequencing else Agreement.EQUAL


def looks_interleaved(reads: FirstReads) -> bool:
    if not reads.ids or len(reads.ids) < 2:
        return False
    first, second, *later = reads.ids
    if first.text == second.text:
        return all(read.text != first.text for read in later)
    # SRR1.1.1, SRR1.1.2, SRR1.2.1: unlike a read's number, the suffix comes round again.
    suffix = _suffix(first.text)
    return _differ_in_a_suffix((first,), (second,)) and any(_suffix(read.text) == suffix for read in later)


def mate_suffixes(one: bytes, other: bytes) -> tuple[bytes, bytes]:
    """The endings in which the ids of two mates differ, if they are such as mate numbers have."""
    first, second = _suffix(one), _suffix(other)
    return (first, second) if first and second and first != second else (b"", b"")


def _with_suffix(text: bytes) -> re.Match[bytes] | None:
    return None if _SPOT.fullmatch(text) else _LOOSE_SUFFIX.fullmatch(text)


def _suffix(text: bytes) -> bytes:
    return loose["suffix"] if (loose := _with_suffix(text)) else b""


def _differ_in_a_suffix(ones: tuple[ReadId, ...], others: tuple[ReadId, ...]) -> bool:
    """As SRR1.1.1 and SRR1.1.2 do. Unlike a read's number, the suffix is the same all through a file."""
    pairs = list(zip(ones, others, strict=False))
    suffixes = {mate_suffixes(one.text, other.text) for one, other in pairs}
    return (
        len(suffixes) == 1 and any(*suffixes) and all(one.fragment == other.fragment for one, other in pairs)
    )
