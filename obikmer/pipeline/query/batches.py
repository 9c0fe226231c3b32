"""Reading the records of a query, and cutting them into batches whose answers fit in memory."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from obikmer.kernels.put import Strings
from obikmer.seqio.pages import Page, PageReader
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole

# A search sorts its batch by bucket, so the more letters the fewer cache misses. Reads fill half.
_MOST_LETTERS = 1 << 24
_LEAST_PAGE = 1 << 18
# A thread's memory for each letter of a batch: the search's work arrays and the pages that wait.
_MEMORY_PER_LETTER = 48
# Of a thread's memory, the answers for the records of a batch get one share and those for its letters
# another. The rest is for the letters, and for answers that wait to be written.
_SHARES = 8
_MOST_SHARE = 32 << 20


class Limits(NamedTuple):
    """The most letters and records of a batch, and the letters that two parts of a record share."""

    letters: int
    records: int
    overlap: int


class Costs(NamedTuple):
    """The bytes that the answer takes for a record and for a letter, and the letters of a position."""

    per_record: int
    per_letter: int
    window: int

    @property
    def least_memory(self) -> int:
        share = max(self.per_record, 2 * self.window * self.per_letter)
        return max(_SHARES * share, _LEAST_PAGE * _MEMORY_PER_LETTER)

    def limits(self, memory: int, for_answers: int | None = None) -> Limits:
        """The largest useful batches for a thread that has `memory` bytes, or less where its answers go."""
        share = min((for_answers or memory) // _SHARES, _MOST_SHARE)
        letters = min(_MOST_LETTERS, memory // _MEMORY_PER_LETTER, share // max(self.per_letter, 1))
        return Limits(max(letters, 2 * self.window), max(share // self.per_record, 1), self.window - 1)


class Batch(NamedTuple):
    """Some whole records, or one part of a long record."""

    ids: Strings
    sequences: Strings
    # Whether the record began in an earlier batch, and whether it goes on in the next.
    continued: bool = False
    unfinished: bool = False
    # The input that was read since the batch before.
    stored_bytes: int = 0

    @property
    def is_part(self) -> bool:
        return self.continued or self.unfinished


def read_batches(
    sources: Sequence[Source], limits: Limits, *, read_ahead: bool, skip: int = 0
) -> Generator[Batch, None, None]:
    """The records after the first `skip`, with each window of `overlap` + 1 letters in exactly one batch."""
    page_size = max(limits.letters, _LEAST_PAGE)
    for source in sources:
        reported = 0
        with PageReader(
            whole(source), overlap=limits.overlap, page_size=page_size, names=True, read_ahead=read_ahead
        ) as pages:
            for page in pages:
                first = min(skip, page.starts.size - 1)
                skip -= min(skip, page.starts.size - 1 - page.unfinished)
                for batch in _cut(page, first, limits):
                    read = pages.bytes_read
                    yield batch._replace(stored_bytes=read - reported)
                    reported = read


def _cut(page: Page, first: int, limits: Limits) -> Iterator[Batch]:
    starts, n_records = page.starts, page.starts.size - 1
    while first < n_records:
        fitting = int(np.searchsorted(starts, starts[first] + limits.letters, "right")) - 1
        stop = min(fitting, first + limits.records, n_records - page.unfinished)
        if stop <= first or (first == 0 and page.continued):
            stop = first + 1
            yield from _parts(page, first, limits)
        else:
            ids = _slice(Strings(page.names, page.name_starts), first, stop)
            yield Batch(ids, _slice(Strings(page.letters, starts), first, stop))
        first = stop


def _parts(page: Page, record: int, limits: Limits) -> Iterator[Batch]:
    name = _slice(Strings(page.names, page.name_starts), record, record + 1)
    letters = page.letters[page.starts[record] : page.starts[record + 1]]
    continued = page.continued and record == 0
    unfinished = page.unfinished and record == page.starts.size - 2
    for start in range(0, max(letters.size - limits.overlap, 1), limits.letters - limits.overlap):
        part = letters[start : start + limits.letters]
        sequence = Strings(part, np.array([0, part.size], np.int64))
        yield Batch(name, sequence, continued or start > 0, unfinished or start + part.size < letters.size)


def _slice(strings: Strings, first: int, stop: int) -> Strings:
    starts = strings.starts[first : stop + 1]
    return Strings(strings.text[starts[0] : starts[-1]], starts - starts[0])
