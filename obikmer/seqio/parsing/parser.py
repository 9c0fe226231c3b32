"""Driving a parsing kernel: chunks of text in, pages out, and its faults in words."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.parse import state as codes
from obikmer.kernels.parse.fasta import parse_fasta
from obikmer.kernels.parse.fastq import parse_fastq
from obikmer.kernels.parse.genbank import parse_genbank
from obikmer.kernels.parse.vectors import WIDTH
from obikmer.seqio.formats import Format, Malformed
from obikmer.seqio.parsing.chunks import Chunk

_KERNELS = {"FASTA": parse_fasta, "FASTQ": parse_fastq, "GenBank": parse_genbank}
_PROTEIN = "this seems to be a protein sequence. Give nucleotide sequences."
_GREP_LINE = (
    "the next record should start here with @, but this looks like the -- line that `grep -A3` puts between "
    "matches. Run grep with --no-group-separator."
)
_NO_HEADER = {
    "FASTA": "there is sequence before the first header (>).",
    "FASTQ": "the next record should start here with @. Are the sequence and quality of different lengths?",
    "GenBank": "this is outside any record (LOCUS to //). Were files of different formats joined?",
}


class ParseFault(Malformed):
    """The text breaks the rules of its format."""


@dataclass(frozen=True)
class Page:
    """Sequence letters as in the file, without white space, and b"\\n" after each finished record.

    With names, record i is `letters[starts[i] : starts[i + 1]]`, and its id is
    `names[name_starts[i] : name_starts[i + 1]]`. Without, those three arrays are empty.
    A verbatim page also has its stretch of the file in the arrays of `text`, and where each record starts
    in them. What lies between two records belongs to the first, and what precedes all to the first of all.
    """

    letters: NDArray[np.uint8]
    continued: bool  # the first record began in an earlier page, and repeats the overlap
    unfinished: bool  # the last record goes on in the next page
    starts: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    names: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    name_starts: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    text: tuple[NDArray[np.uint8], ...] = ()
    text_starts: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))


class Parser:
    """Turns the text of one format into pages of at most `page_size` letters."""

    def __init__(self, format: Format, *, overlap: int, page_size: int, names: bool) -> None:
        self.format = format
        self._overlap = overlap
        self._continued = False
        self._records_before = 0
        page_size = max(page_size, overlap + 2)
        self._state = state = np.zeros(1, codes.STATE)[0]
        state["keep_names"] = names
        state["letter_limit"] = page_size - 1
        # A record that begins in the first half of a page and is shorter than that half is never cut.
        state["record_limit"] = page_size // 2 if names else page_size - 1
        most_records = page_size // 2 + 1 if names else 0
        self._draft = codes.Draft(
            letters=np.empty(page_size + WIDTH, np.uint8),
            starts=np.empty(most_records, np.int64),
            names=np.empty(most_records + codes.MAX_LINE + 2 * WIDTH if names else 0, np.uint8),
            name_starts=np.empty(most_records, np.int64),
            header_offsets=np.empty(most_records, np.int64),
        )

    @property
    def records(self) -> int:
        return int(self._state["records"]) - self._records_before

    @property
    def without_letters(self) -> int:
        """GenBank records so far that only refer to the records that hold their sequence."""
        return int(self._state["without_letters"])

    @property
    def share_of_gaps(self) -> float:
        """Of the letters so far, the share that are the gaps of an alignment."""
        return float(self._state["gaps"] / max(self._state["letters"], 1))

    @property
    def place(self) -> str:
        line = f"line {max(self._state['line_feeds'], self._state['carriage_returns']) + 1:,}"
        return f"record {self.records:,}, {line}" if self.records else line

    def parse(self, chunk: Chunk, start: int = 0) -> Iterator[Page]:
        """The pages that `chunk` fills."""
        state = self._state
        state["bytes_before"] += state["end"]
        state["at"], state["end"] = start, chunk.size
        while (outcome := _KERNELS[self.format](state, chunk.buffer, self._draft)) == codes.PAGE_FULL:
            yield from self.flush()
        if outcome != codes.OK:
            raise ParseFault(self._explain(outcome, int(chunk.buffer[min(state["at"], chunk.size - 1)])))

    def flush(self) -> Iterator[Page]:
        """The page so far, if it holds anything. The next starts with the overlap of an open record."""
        state, draft = self._state, self._draft
        if state["n_letters"]:
            yield self._page()
        overlap = np.frombuffer(self._open_letters(), np.uint8)
        draft.letters[: overlap.size] = overlap
        state["n_letters"] = overlap.size
        self._continued = bool(state["in_record"])
        if self._continued and state["keep_names"]:
            name = draft.names[draft.name_starts[state["n_records"] - 1] : state["n_name_bytes"]].copy()
            draft.names[: name.size] = name
            state["n_records"], state["n_name_bytes"] = 1, name.size
        else:
            state["n_records"] = state["n_name_bytes"] = 0

    def finish(self) -> Iterator[Page]:
        """The last pages, at the end of the file."""
        state = self._state
        yield from self.parse(Chunk(np.full(1 + WIDTH, ord("\n"), np.uint8), 1))
        state["line_feeds"] -= 1
        if self.format == "FASTA" and state["in_record"]:
            self._draft.letters[state["n_letters"]] = ord("\n")
            state["n_letters"] += 1
            state["in_record"] = 0
        if state["in_record"] or state["mode"] != codes.LINE_START:
            raise ParseFault(f"the file ends in mid-record, {self._missing()}. Is it complete?")
        # The kernel's running test needs some 60 residues, which a whole file may not have.
        if state["amino_acids"] > max(2, state["letters"] // 6):
            raise ParseFault(_PROTEIN)
        yield from self.flush()

    def assume_mid_file(self) -> None:
        """Take the text to come for sequence lines of FASTA, or for the start of a FASTQ record."""
        self._state["in_record"] = self.format == "FASTA"

    def restart(self) -> None:
        """Forget the records and pages so far, and keep what is needed to go on."""
        for _ in self.flush():
            pass
        self._records_before += self.records

    def snapshot(self) -> str:
        """All that decides how further text is read."""
        return " ".join([*(str(self._state[name]) for name in codes.SYNTAX), self._open_letters().decode()])

    def _open_letters(self) -> bytes:
        """The last `overlap` letters of the record being read."""
        end = int(self._state["n_letters"])
        return self._draft.letters[max(end - self._overlap, 0) : end].tobytes().rpartition(b"\n")[2]

    def _page(self) -> Page:
        state, draft = self._state, self._draft
        letters, unfinished = draft.letters[: state["n_letters"]], bool(state["in_record"])
        if not state["keep_names"]:
            return Page(letters, self._continued, unfinished)
        return Page(
            letters.copy(),
            self._continued,
            unfinished,
            starts=np.append(draft.starts[: state["n_records"]], letters.size),
            names=draft.names[: state["n_name_bytes"]].copy(),
            name_starts=np.append(draft.name_starts[: state["n_records"]], state["n_name_bytes"]),
        )

    def _missing(self) -> str:
        state = self._state
        if self.format == "GenBank":
            return "before the // line"
        if state["in_record"]:
            return "before the + line"
        return f"with {state['scores']:,} quality scores for {state['length']:,} letters"

    def _explain(self, fault: int, byte: int) -> str:
        shown = repr(chr(byte)) if 32 <= byte < 127 else f"the byte 0x{byte:02x}"
        if byte == 0 and fault != codes.UNEQUAL:
            return "there is binary data (a zero byte) in the text. Is the file damaged?"
        if self.format == "FASTQ" and fault == codes.NO_HEADER and byte == ord("-"):
            return _GREP_LINE
        return {
            codes.BAD_LETTER: f"{shown} cannot be in a sequence.{_letter_hint(byte)}",
            codes.BAD_SCORE: f"{shown} is not a quality score.",
            codes.LONG_LINE: f"a header or comment is longer than the limit of {codes.MAX_LINE >> 20} MiB.",
            codes.PROTEIN: _PROTEIN,
            codes.NO_HEADER: _NO_HEADER[self.format],
            codes.NO_PLUS: "another record starts before this one has its + line and quality.",
            codes.UNEQUAL: (
                f"the sequence ({self._state['length']:,} letters) and its quality are of different lengths."
            ),
            codes.NO_END: "the record is not closed by a // line.",
        }[fault]


class VerbatimParser(Parser):
    """Gives pages their text too. It needs names, and chunks whose buffers are not reused."""

    def __init__(self, format: Format, *, overlap: int, page_size: int, names: bool) -> None:
        super().__init__(format, overlap=overlap, page_size=page_size, names=names)
        self._marker = len("LOCUS" if format == "GenBank" else ">")
        self._text: deque[NDArray[np.uint8]] = deque()
        self._paged = 0
        self._size: int | None = None  # of the whole text, once it has ended

    def parse(self, chunk: Chunk, start: int = 0) -> Iterator[Page]:
        if self._size is None:
            self._text.append(chunk.buffer[: chunk.size])
        return super().parse(chunk, start)

    def finish(self) -> Iterator[Page]:
        self._size = int(self._state["bytes_before"] + self._state["end"])
        return super().finish()

    def _page(self) -> Page:
        state = self._state
        end = int(state["bytes_before"] + state["at"])
        if state["mode"] == codes.KEYWORD and not state["in_record"]:
            end -= self._marker  # the LOCUS of the next page is already read
        size = (end if self._size is None else min(end, self._size)) - self._paged
        starts = np.append(
            self._draft.header_offsets[: state["n_records"]] - self._marker - self._paged, size
        )
        starts[0] = 0
        self._paged += size
        text = []
        while size:
            first = self._text.popleft()
            text.append(first[:size])
            if first.size > size:
                self._text.appendleft(first[size:])
            size -= text[-1].size
        return replace(super()._page(), text=tuple(text), text_starts=starts)


def _letter_hint(byte: int) -> str:
    if byte in b">@":
        return " Were files of different formats joined, or one without a final newline?"
    return " Numbered lines and colour space are not read." if chr(byte) in "0123456789" else ""
