"""The task that turns a batch of records into its report."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from obikmer.index.layers.interface import Searcher
from obikmer.index.layers.registry import searcher_of
from obikmer.index.reader import IndexReader
from obikmer.index.windows import answer
from obikmer.kernels.jit import U64Matrix
from obikmer.kernels.text.answers import Records
from obikmer.pipeline.query.batches import Batch
from obikmer.pipeline.query.formats import Formatter
from obikmer.pipeline.query.long_records import Part
from obikmer.runtime.progress import advance

Report = TypeVar("Report")


class Answerer(Generic[Report]):
    """Answers a batch: whole records as `report` gives them, and a part of one as a `Part`."""

    def __init__(
        self, reader: IndexReader, formatter: Formatter, report: Callable[[Records], Report]
    ) -> None:
        self.reader, self.formatter, self._report = reader, formatter, report
        self._idle: list[Searcher] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reader, self.formatter, self._report)

    def reading(self, reader: IndexReader) -> "Answerer[Report]":
        """The same task on another reader of the index."""
        return type(self)(reader, self.formatter, self._report)

    def __call__(self, batch: Batch) -> Report | Part:
        advance(batch.stored_bytes)
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = searcher_of(self.reader)
        totals, positions = answer(searcher, self.formatter.question, batch.sequences)
        self._idle.append(searcher)
        return self.report(batch, totals, positions)

    def report(self, batch: Batch, totals: U64Matrix, positions: U64Matrix) -> Report | Part:
        records = Records(batch.ids, batch.sequences, totals, positions)
        return Part.of(batch, records, self.formatter) if batch.is_part else self._report(records)
