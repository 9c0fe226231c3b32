"""Reading a split of input as pages of sequence letters."""

import contextlib
import functools
import itertools
import logging
from collections.abc import Generator, Iterator
from typing import Self

from obikmer.seqio.formats import Malformed
from obikmer.seqio.parsing import resync
from obikmer.seqio.parsing.bam import BamReads
from obikmer.seqio.parsing.bgzf import Tally, check_last_block
from obikmer.seqio.parsing.chunks import CHUNK_SIZE, Chunk, read_chunks, read_chunks_ahead
from obikmer.seqio.parsing.parser import Page, ParseFault, Parser, VerbatimParser
from obikmer.seqio.splits import FILE_EDGE, Seam, Split
from obikmer.seqio.streams import Stream
from obikmer.seqio.text import FileForm, open_sequences, refusal

__all__ = ["Page", "PageReader"]

log = logging.getLogger(__name__)
_CHUNKS_TO_FIND_CORRUPTION = 64
_HEAD_BYTES = 1024
_MOST_STRAY_GAPS = 1e-4  # as a share of the letters


class PageReader:
    """A context manager, and an iterator of the pages of a split.

    A page has at most `page_size` letters (and room for at least `overlap` + 2). A record cut by a page
    or split boundary resumes with its last `overlap` letters, so each window of `overlap` + 1 letters is
    in exactly one page. Without `names`, a page is valid until the next. With them, which takes a whole
    source, it owns its arrays, and with `verbatim` also its text. Text is read `chunk_size` bytes at a
    time, and with `read_ahead` in a thread.

    Malformed content raises InputError in a whole source. In a part of one it ends the pages and leaves
    `seam` at None, because only a reading from the start can tell a fault from a wrong guess.
    """

    def __init__(
        self,
        split: Split,
        *,
        overlap: int,
        page_size: int = 1 << 20,
        chunk_size: int | None = None,
        names: bool = False,
        verbatim: bool = False,
        read_ahead: bool = False,
    ) -> None:
        if names and split.form is not None:
            raise ValueError("names can be read from a whole source only")
        self.seam: Seam = None
        self._split = split
        self.form = split.form  # of a whole source, known from the first page on
        self.head = b""  # the first bytes of the text, likewise
        self._has_duplex_parents = False  # by the tags that Dorado leaves in the headers of FASTQ
        self._read_ahead, self._verbatim = read_ahead, verbatim
        self._chunk_size = chunk_size or min(4 * page_size, CHUNK_SIZE)
        self._new_parser = functools.partial(
            VerbatimParser if verbatim else Parser, overlap=overlap, page_size=page_size, names=names
        )
        self._parser: Parser | None = None
        self._stored, self._reported = Tally(), 0
        self._pages = self._read_whole() if split.form is None else self._read_part(split.form)

    def new_bytes(self) -> int:
        """The stored bytes that were read since the last call."""
        before, self._reported = self._reported, self._stored.count
        return self._reported - before

    @property
    def records(self) -> int:
        """Records begun in this split so far."""
        return self._parser.records if self._parser else 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pages.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Page:
        return next(self._pages)

    def _read_whole(self) -> Generator[Page, None, None]:
        source = self._split.source
        try:
            with source.open() as self._stored.stream:
                text, form = open_sequences(self._stored)
                self.form = form
                if form.format is not None:
                    reads = BamReads(text) if form.format == "BAM" else None
                    self._parser = self._new_parser("FASTA" if reads else form.format)
                    yield from self._parse(self._parser, reads or text, form)
                    check_last_block(source, form, self._stored.tail)
                    yield from self._parser.finish()
                    self._warn_of_losses(self._parser.without_letters, reads.repeats if reads else 0)
                    self._warn_of_miscounts(self._parser, reads.duplex_parents if reads else 0)
        except Malformed as fault:
            raise refusal(source.name, fault, self._place(fault)) from None
        self.seam = [FILE_EDGE, FILE_EDGE]

    def _read_part(self, form: FileForm) -> Generator[Page, None, None]:
        split = self._split
        assert form.format is not None
        with contextlib.suppress(Malformed):
            start, stop = (resync.align(split, offset) for offset in (split.start, split.start + split.size))
            parser = resync.parser_at(split, start, functools.partial(self._new_parser, form.format))
            self._parser = parser
            first = f"{start} {parser.snapshot()}" if split.start else FILE_EDGE
            with split.source.open(start, stop) as self._stored.stream:
                yield from self._parse(parser, resync.text_of(split, self._stored), form)
            if stop == split.source.size:
                check_last_block(split.source, form, self._stored.tail)
            is_last = split.start + split.size == split.source.size
            last = FILE_EDGE if is_last else f"{stop} {parser.snapshot()}"
            yield from parser.finish() if is_last else parser.flush()
            self.seam = [first, last]
            if not split.start:
                self._warn_of_miscounts(parser, 0)

    def _parse(self, parser: Parser, text: Stream, form: FileForm) -> Iterator[Page]:
        is_stream = self._split.source.is_stream
        if self._read_ahead:
            chunks = read_chunks_ahead(text, self._chunk_size, may_block=is_stream, keep=self._verbatim)
        else:
            chunks = read_chunks(text, self._chunk_size, keep=self._verbatim)
        with contextlib.closing(chunks):
            try:
                for chunk in chunks:
                    self.head = self.head or chunk.buffer[: min(chunk.size, _HEAD_BYTES)].tobytes()
                    if b"dx:i:" in self.head and not self._has_duplex_parents:
                        self._has_duplex_parents = b"dx:i:-1" in chunk.buffer[: chunk.size].tobytes()
                    yield from parser.parse(chunk)
            except ParseFault:
                if form.wrappers and not is_stream:
                    _look_for_corruption(chunks)
                raise

    def _warn_of_losses(self, without_letters: int, repeats: int) -> None:
        name = self._split.source.name
        if without_letters:
            log.warning(
                f"%s: {without_letters:,} of {self.records:,} GenBank records have a CONTIG, WGS or TSA line "
                "in place of their sequence, and give no k-mer. Download them as FASTA or as GenBank (full).",
                name,
            )
        if repeats:
            log.warning(
                f"%s: {repeats:,} records have the name and mate number of the one before, and are left out "
                "as `samtools fastq` does.",
                name,
            )

    def _warn_of_miscounts(self, parser: Parser, duplex_parents: int) -> None:
        name = self._split.source.name
        if parser.format == "FASTA" and parser.share_of_gaps > _MOST_STRAY_GAPS:
            log.warning(
                "%s seems to be an alignment. Its gaps cut the sequences, so no k-mer spans one. "
                "Remove them first, as `seqkit seq --remove-gaps` does.",
                name,
            )
        # Reads that are only passed on are not counted.
        if (duplex_parents or self._has_duplex_parents) and not self._verbatim:
            log.warning(
                "%s has the parents of duplex reads (dx:i:-1), so with those a molecule counts three times. "
                "Leave them out, as `samtools view -e '[dx] != -1'` does.",
                name,
            )

    def _place(self, fault: Malformed) -> str:
        if self._parser and isinstance(fault, ParseFault):
            return self._parser.place
        return f"after record {self.records - 1:,}" if self.records > 1 else "at its start"


def _look_for_corruption(chunks: Iterator[Chunk]) -> None:
    """Damaged compressed data is garbled text before it fails its checksum, which is the better report."""
    for _ in itertools.islice(chunks, _CHUNKS_TO_FIND_CORRUPTION):
        pass
