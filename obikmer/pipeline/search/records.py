"""Named records, from files or from memory, in batches."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from obikmer.kernels.put import Strings
from obikmer.pipeline.search.interface import BatchLimits, Queries
from obikmer.seqio.pages import PageReader
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole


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
                yield self._part(range(first, stop), range(start, starts[stop]))
                first, start = stop, int(starts[stop])
            else:
                yield self._part(range(first, first + 1), range(start, start + limits.letters))
                start += limits.letters - limits.overlap

    def _part(self, records: range, letters: range) -> "RecordBatch":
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
    """The records of some files, but for the first `skipped` of them."""

    sources: Sequence[Source]
    skipped: int = 0

    def batches(self, limits: BatchLimits, *, read_ahead: bool) -> Generator[RecordBatch, None, None]:
        to_skip = self.skipped
        for source in self.sources:
            reported = 0
            with PageReader(
                whole(source),
                overlap=limits.overlap,
                page_size=limits.page,
                names=True,
                read_ahead=read_ahead,
            ) as pages:
                for page in pages:
                    ids, sequences = Strings(page.names, page.name_starts), Strings(page.letters, page.starts)
                    before, reported = reported, pages.bytes_read
                    batch = RecordBatch(ids, sequences, page.continued, page.unfinished, reported - before)
                    yield from batch.cut(limits, min(to_skip, batch.n_records))
                    to_skip -= min(to_skip, batch.n_records - page.unfinished)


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
