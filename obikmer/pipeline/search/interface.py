"""What a command gives the driver: inputs that come in batches, and a sink for the answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from obikmer.index.layers.searcher import Answers, SearchSpec
from obikmer.kernels.put import Strings
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole


class Sizes(NamedTuple):
    """The sizes from which a search is planned. None leaves one to the planner."""

    batch_letters: int = 1 << 24
    """A search sorts its batch by bucket, so the more letters the fewer cache misses."""
    answer_bytes: int = 64 << 20
    """The most that the text of a batch's answers takes. Their numbers may take twice that."""
    least_page: int = 1 << 18
    """Files are parsed at least this many letters at a time, however small the batches."""
    small_input: int = 1 << 19
    """One task answers so many bases, rather than a whole cluster through scratch."""
    least_split: int = 1 << 20
    """The fewest bases of a file that are worth a task of their own."""
    n_shards: int | None = None
    round_bytes: float | None = None
    """What may be in scratch at a time."""
    most_bins: int = 1 << 22
    """The bins in scratch whose places this process keeps, before it has them regrouped into fewer."""


class BatchLimits(NamedTuple):
    """The most letters and records of a batch, and the letters that two parts of a long record share."""

    letters: int
    records: int
    overlap: int
    page: int
    """The letters that are parsed at a time."""


class Batch(Protocol):
    """Sequences that are searched together, and whatever else their sink needs. Its bulk is in arrays."""

    @property
    def sequences(self) -> Strings:
        """Each ends with a line feed, unless it goes on in the next batch."""

    @property
    def stored_bytes(self) -> int:
        """The input that was read since the batch before, for the progress."""

    def without_letters(self) -> Self:
        """What waits in scratch for its answers, if the sink does not need the letters."""


class Search(Protocol):
    def __call__(self, sequences: Strings, *, exact_possible: bool = True) -> Answers:
        """Search the whole index. `SearchSpec` describes `exact_possible`."""


B = TypeVar("B", bound=Batch)
Report = TypeVar("Report")


class Queries(ABC, Generic[B]):
    """The sequences that a command searches for."""

    sources: Sequence[Source] = ()

    @property
    def n_bases(self) -> float:
        """An estimate, which is infinite if the size of a source is unknown."""
        return sum(math.inf if source.size is None else whole(source).weight for source in self.sources)

    @property
    def n_bytes(self) -> int | None:
        return None if self.n_bases == math.inf else sum(source.size or 0 for source in self.sources)

    @abstractmethod
    def batches(self, limits: BatchLimits, *, read_ahead: bool) -> Generator[B, None, None]:
        """All the sequences in order. Each window of `limits.overlap` + 1 letters is in exactly one batch."""


class Sink(ABC, Generic[B, Report]):
    """Turns a batch and its answers into a report. It runs in tasks: threads share it, and it is pickled."""

    phase: str
    """The name of the phase that gives the reports."""
    spec: SearchSpec
    needs_letters = False
    memory_per_letter = 48
    """A thread's memory for each letter of a batch: the work arrays of the search, and pages that wait."""
    text_per_record = text_per_letter = text_per_value = 0
    """The bytes of a report: for a record, for a letter, and for each sample that a record hits."""

    @abstractmethod
    def report(self, batch: B, answers: Answers) -> Report: ...

    def search_and_report(self, batch: B, search: Search) -> Report:
        """The same where the whole index is at hand, so that a sink may choose what to search for."""
        return self.report(batch, search(batch.sequences))
