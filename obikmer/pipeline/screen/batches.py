"""Reading the files of a set in step, in batches that hold all the mates of their reads."""

import contextlib
from collections.abc import Generator, Iterator
from typing import NamedTuple, NoReturn, Self

import numpy as np

from obikmer.errors import InputError
from obikmer.kernels.jit import I64Array, U8Array
from obikmer.kernels.parse.records import count_in_step
from obikmer.kernels.put import Strings
from obikmer.pipeline.screen.inputs import ReadSet
from obikmer.pipeline.search.interface import BatchLimits, Queries
from obikmer.pipeline.search.records import as_strings, joined
from obikmer.seqio.compression import compression_of
from obikmer.seqio.pages import Page, PageReader
from obikmer.seqio.samples.read_ids import HEAD_SIZE, mate_suffixes, reads_at_start
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole


class Reads(NamedTuple):
    """Records of one file. Record i is from `text_starts[i]` to the next, in the arrays of `text` joined."""

    file: int  # its place in the set
    compression: str | None
    sequences: Strings
    text: list[U8Array]
    text_starts: I64Array
    lengths: I64Array
    """The bases of each record, less those that an earlier batch has."""


class ReadBatch(NamedTuple):
    """Whole fragments, each of `stride` records in a row of every file; or, with `stride` 0, part of one."""

    set_number: int
    files: list[Reads]
    stride: int
    stored_bytes: int
    ends_fragment: bool = True

    @property
    def sequences(self) -> Strings:
        """Those of one file after another."""
        return joined([reads.sequences for reads in self.files])

    def without_letters(self) -> Self:
        return self._replace(files=[reads._replace(sequences=as_strings([])) for reads in self.files])


class ReadSets(Queries[ReadBatch]):
    def __init__(self, sets: list[ReadSet]) -> None:
        self.sets, self.sources = sets, [source for read_set in sets for source in read_set.sources]
        self.compressions: list[list[str | None]] = []
        """Those of the files of each set that has been opened."""

    def batches(self, limits: BatchLimits, *, read_ahead: bool) -> Generator[ReadBatch, None, None]:
        for number, (sources, interleaved, parted_mates) in enumerate(self.sets):
            with contextlib.ExitStack() as stack:
                cursors = []
                for file, source in enumerate(sources):
                    pages = PageReader(
                        whole(source),
                        overlap=limits.overlap,
                        page_size=limits.letters // len(sources),
                        names=True,
                        verbatim=True,
                        read_ahead=read_ahead,
                    )
                    cursors.append(_Cursor(file, source, stack.enter_context(pages), limits.overlap))
                self.compressions.append([cursor.compression for cursor in cursors])
                if parted_mates and not cursors[0].has_ended:
                    head = b"".join(part.data for part in _cut(cursors[0].page.text, 0, HEAD_SIZE))
                    parted_mates.check(cursors[0].name, reads_at_start(head))
                yield from _in_step(number, cursors, 1 + interleaved, limits.records // len(sources))


class _Cursor:
    """The next record of a file."""

    def __init__(self, file: int, source: Source, pages: PageReader, overlap: int) -> None:
        self.name, self.taken = source.name, 0
        self._overlap, self._repeated = overlap, 0
        self._file, self._pages, self._at, self.new_bytes = file, pages, 0, pages.new_bytes
        self._page = next(pages, None)
        assert pages.form is not None
        self.compression = compression_of(source.name, pages.form)

    @property
    def has_ended(self) -> bool:
        return self._page is None

    @property
    def n_whole(self) -> int:
        """How many records from here on are complete in the page at hand."""
        return self.page.starts.size - 1 - self.page.unfinished - self._at

    @property
    def page(self) -> Page:
        assert self._page is not None
        return self._page

    def ids(self, count: int) -> Strings:
        return Strings(self.page.names, self.page.name_starts[self._at : self._at + count + 1])

    def take(self, count: int) -> Reads:
        """The next records, or what the page has of one that goes on."""
        page, bounds = self.page, slice(self._at, self._at + count + 1)
        starts, text_starts = page.starts[bounds], page.text_starts[bounds]
        # A line feed ends a record. One that goes on has its last letters again in the next page.
        lengths, goes_on = np.diff(starts) - 1, not self.n_whole
        lengths[0] += goes_on - self._repeated
        self._repeated = min(self._overlap, int(starts[1] - starts[0])) * goes_on
        self.taken += min(count, self.n_whole)
        self._at += count
        if self._at == page.starts.size - 1:
            self._page, self._at = next(self._pages, None), 0
        return Reads(
            self._file,
            self.compression,
            Strings(page.letters[starts[0] : starts[-1]], starts - starts[0]),
            _cut(page.text, int(text_starts[0]), int(text_starts[-1])),
            text_starts - text_starts[0],
            lengths,
        )


def _cut(arrays: tuple[U8Array, ...], start: int, stop: int) -> list[U8Array]:
    parts = []
    for array in arrays:
        parts.append(array[max(start, 0) : max(stop, 0)])
        start, stop = start - array.size, stop - array.size
    return [part for part in parts if part.size]


def _in_step(number: int, cursors: list[_Cursor], stride: int, most_records: int) -> Iterator[ReadBatch]:
    first, *others = cursors
    checks = [_StepCheck(first, other) for other in others] if stride == 1 else [_StepCheck(first, first)]
    while not all(cursor.has_ended for cursor in cursors):
        for cursor in cursors:
            if cursor.has_ended:
                longer = next(other for other in cursors if not other.has_ended)
                raise InputError(
                    f"{cursor.name} ends after {cursor.taken:,} records, and its mate {longer.name} goes on. "
                    "Is it complete?"
                )
        count = min(most_records, *(cursor.n_whole for cursor in cursors)) // stride * stride
        if not count:
            yield from _one_fragment(number, cursors * stride, checks)
            continue
        ids = first.ids(count)
        for check in checks:
            mates = check.other.ids(count) if stride == 1 else Strings(ids.text, ids.starts[1:])
            check.compare(ids, mates, first.taken, stride)
        yield ReadBatch(
            number,
            [cursor.take(count) for cursor in cursors],
            stride,
            sum(one.new_bytes() for one in cursors),
        )


def _one_fragment(number: int, cursors: list[_Cursor], checks: list["_StepCheck"]) -> Iterator[ReadBatch]:
    """A fragment that no one page holds, record by record and page by page."""
    ids, before = cursors[0].ids(1), cursors[0].taken
    for mate, cursor in enumerate(cursors):
        if cursor.has_ended:
            raise InputError(
                f"{cursor.name}: the last of its {cursor.taken:,} records has no mate. Is it complete, "
                "and interleaved?"
            )
        if mate:
            checks[mate - 1].compare(ids, cursor.ids(1), before, 1)
        is_done = False
        while not is_done:
            is_done = cursor.n_whole > 0
            yield ReadBatch(
                number, [cursor.take(1)], 0, cursor.new_bytes(), is_done and mate == len(cursors) - 1
            )


class _StepCheck:
    """Compares the ids of two files, or within an interleaved one. The first pair shows their suffixes."""

    def __init__(self, one: _Cursor, other: _Cursor) -> None:
        self.one, self.other = one, other
        self._first_pairs: list[tuple[bytes, bytes]] = []

    def compare(self, ones: Strings, others: Strings, records_before: int, stride: int) -> None:
        n_records = others.starts.size - 1
        wanted = range(0, n_records, stride)[: 2 - len(self._first_pairs)]
        self._first_pairs += [(_id(ones, at), _id(others, at)) for at in wanted]
        first, *second = self._first_pairs
        suffixes = mate_suffixes(*first)
        # The reads x7.1 and x7.2 look like mates, but only a mate number comes again in the next pair.
        is_number = second and suffixes[0][:1] not in b"/" and mate_suffixes(*second[0]) != suffixes
        if is_number:
            self._refuse(first, 1)
        if (at := stride * count_in_step(ones, others, stride, as_strings(suffixes))) < n_records:
            self._refuse((_id(ones, at), _id(others, at)), records_before + at + 1)

    def _refuse(self, ids: tuple[bytes, bytes], number: int) -> NoReturn:
        shown = " and ".join(repr(each[:100].decode("utf-8", "replace")) for each in ids)
        if self.one is self.other:
            raise InputError(
                f"{self.one.name}, records {number:,} and {number + 1:,}: the mates are out of step: "
                f"their ids are {shown}. If the file is not interleaved, leave out --interleaved."
            )
        raise InputError(
            f"{self.one.name} and {self.other.name}, record {number:,}: the mates are out of step: their ids "
            f"are {shown}. Pair the reads again, or if the files are not mates, use --group file."
        )


def _id(ids: Strings, i: int) -> bytes:
    return ids.text[ids.starts[i] : ids.starts[i + 1]].tobytes()
