"""Named records, from files or from memory, in batches."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from obikmer.kernels.put import Strings
from obikmer.pipeline.search.interface import BatchLimits, Queries
from obikmer.seqio.pages import PageReader
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole

_SMALL_FILE = 1 << 20


class RecordBatch(NamedTuple):
    """Consecutive records. The first may have begun in an earlier batch, and the last go on in the next."""

    ids: Strings
    sequences: Strings
    continued: bool = False
    unfinished: bool = False
    stored_bytes: int = 0

    @property
    def n_records(self) -> int:
        return self.ids.starts.size - 1

    def without_letters(self) -> Self:
        return self._replace(sequences=Strings(np.empty(0, np.uint8), self.sequences.starts))

    def cut(self, limits: BatchLimits, first: int = 0) -> Iterator["RecordBatch"]:
        """The records from `first` on, in batches within `limits`. Only a record that is too long is cut."""
        starts, start = self.sequences.starts, int(self.sequences.starts[first])
        while first < self.n_records:
            fitting = int(np.searchsorted(starts, start + limits.letters, "right")) - 1
            if (stop := min(fitting, first + limits.records)) > first:
                yield self.part(range(first, stop), range(start, starts[stop]))
                first, start = stop, int(starts[stop])
            else:
                yield self.part(range(first, first + 1), range(start, start + limits.letters))
                start += limits.letters - limits.overlap

    def in_parts(self, n_parts: int, window: int) -> list["RecordBatch"]:
        """About so many batches, whose input has been counted for the progress."""
        letters = max(self.sequences.text.size // n_parts, 2 * window)
        limits = BatchLimits(letters, max(self.n_records // n_parts, 1), window - 1, 0)
        return list(self._replace(stored_bytes=0).cut(limits))

    def part(self, records: range, letters: range) -> "RecordBatch":
        """Some records, of which the first and the last may reach beyond `letters`."""
        names, starts = (each.starts[records.start : records.stop + 1] for each in self[:2])
        text = self.sequences.text[letters.start : letters.stop]
        return RecordBatch(
            Strings(self.ids.text[names[0] : names[-1]], names - names[0]),
            Strings(text, np.clip(starts - letters.start, 0, len(letters))),
            bool(letters.start > starts[0]) or (self.continued and records.start == 0),
            bool(letters.stop < starts[-1]) or (self.unfinished and records.stop == self.n_records),
            0 if letters.start else self.stored_bytes,
        )


@dataclass
class RecordFiles(Queries[RecordBatch]):
    """The records of some files, but for the first `skipped`. With `labels`, each file is one record."""

    sources: Sequence[Source]
    skipped: int = 0
    labels: Sequence[str] | None = None

    def batches(self, limits: BatchLimits, *, read_ahead: bool) -> Generator[RecordBatch, None, None]:
        to_skip = self.skipped
        with closing(self._pages(limits, read_ahead)) as pages:
            for page in _joined_while_small(pages, limits.letters):
                yield from page.cut(limits, min(to_skip, page.n_records))
                to_skip -= min(to_skip, page.n_records - page.unfinished)

    def _pages(self, limits: BatchLimits, read_ahead: bool) -> Generator[RecordBatch, None, None]:
        for number, source in enumerate(self.sources):
            # Parsing a small file takes less time than starting a thread.
            is_large = source.is_remote or (source.size or math.inf) > _SMALL_FILE
            with PageReader(
                whole(source),
                overlap=limits.overlap,
                page_size=limits.page,
                names=True,
                read_ahead=read_ahead and is_large,
            ) as pages:
                batches = _as_batches(pages)
                yield from batches if self.labels is None else _as_one_record(batches, self.labels[number])


def _as_batches(pages: PageReader) -> Iterator[RecordBatch]:
    for page in pages:
        ids, sequences = Strings(page.names, page.name_starts), Strings(page.letters, page.starts)
        yield RecordBatch(ids, sequences, page.continued, page.unfinished, pages.new_bytes())


def _as_one_record(pages: Iterator[RecordBatch], label: str) -> Iterator[RecordBatch]:
    """The line feeds between the records stay, so no k-mer spans two."""
    ids, continued = as_strings([label.encode("utf-8", "surrogateescape")]), False
    page: RecordBatch | None = next(pages, RecordBatch(ids, as_strings([b"\n"])))
    while page is not None:
        sequence, following = Strings(page.sequences.text, page.sequences.starts[[0, -1]]), next(pages, None)
        yield RecordBatch(ids, sequence, continued, following is not None, page.stored_bytes)
        page, continued = following, True


def _joined_while_small(pages: Iterator[RecordBatch], most_letters: int) -> Iterator[RecordBatch]:
    """Join the pages of small files, since every batch may have to read the whole index."""
    waiting, n_letters = list[RecordBatch](), 0

    def all_waiting() -> RecordBatch:
        ids, sequences = (
            joined([page.ids for page in waiting]),
            joined([page.sequences for page in waiting]),
        )
        stored_bytes = sum(page.stored_bytes for page in waiting)
        return RecordBatch(ids, sequences, waiting[0].continued, waiting[-1].unfinished, stored_bytes)

    for page in pages:
        if waiting and n_letters + page.sequences.text.size > most_letters:
            yield all_waiting()
            waiting, n_letters = [], 0
        waiting.append(page)
        if (n_letters := n_letters + page.sequences.text.size) >= most_letters // 2 or page.unfinished:
            yield all_waiting()
            waiting, n_letters = [], 0
    if waiting:
        yield all_waiting()


class RecordsInMemory(Queries[RecordBatch]):
    """Pairs of an id and the letters of a sequence."""

    def __init__(self, records: Sequence[tuple[bytes, bytes]]) -> None:
        ids, sequences = [name for name, _ in records], [letters + b"\n" for _, letters in records]
        self._all = RecordBatch(as_strings(ids), as_strings(sequences))

    @property
    def n_bases(self) -> float:
        return self._all.sequences.text.size

    def batches(self, limits: BatchLimits, *, read_ahead: bool) -> Generator[RecordBatch, None, None]:
        yield from self._all.cut(limits)


def as_strings(texts: Sequence[bytes]) -> Strings:
    return Strings(np.frombuffer(bytearray().join(texts), np.uint8), np.cumsum([0, *map(len, texts)]))


def joined(parts: Sequence[Strings]) -> Strings:
    """The strings of several parts, each of which uses all its text."""
    if len(parts) == 1:
        return parts[0]
    starts = np.append(0, np.cumsum(np.concatenate([np.diff(part.starts) for part in parts])))
    return Strings(np.concatenate([part.text for part in parts]), starts)
