"""Querying an index with records: this process reads them, and tasks search and format batches of them."""

import functools
import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, BinaryIO, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from obikmer.index.layers.interface import Searcher
from obikmer.index.layers.registry import searcher_of
from obikmer.index.reader import IndexReader
from obikmer.index.windows import answer
from obikmer.kernels.jit import U64Matrix
from obikmer.kernels.search.hits import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.kernels.text.answers import Records, json_strings
from obikmer.kernels.text.put import Strings
from obikmer.pipeline.query.batches import Batch, Costs, read_batches
from obikmer.pipeline.query.formats import Formatter, QuerySettings
from obikmer.pipeline.query.spool import LongRecord, Part
from obikmer.pipeline.readers import workers_for
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.sources import Source

__all__ = ["QueryResult", "QuerySettings", "query", "write_query"]

Report = TypeVar("Report")


class QueryResult(NamedTuple):
    """A row for each record, in input order.

    `ids` is an array of str, and `kmers` and `found` are int64[n]. `values` is [n, len(labels)]: int64
    for the value "count", and otherwise float64.
    """

    ids: NDArray[np.object_]
    kmers: NDArray[np.int64]
    found: NDArray[np.int64]
    values: NDArray[Any]
    labels: tuple[str, ...]


def write_query(
    reader: IndexReader,
    sources: Sequence[Source],
    file: BinaryIO,
    settings: QuerySettings,
    options: ComputeOptions,
) -> None:
    """Write the answer for each record of the sources, in order and in bounded memory."""
    formatter = Formatter(reader.catalog, settings)
    task = _Task(reader, formatter, functools.partial(formatter.format, detail=settings.detail))
    # The header waits for the first answer, so that a run that cannot start writes nothing.
    header = formatter.header
    with closing(_run(task, sources, options)) as reports, closing(LongRecord(formatter, file)) as record:
        for report in reports:
            file.write(header)
            header = b""
            if isinstance(report, Part):
                record.add(report)
            else:
                file.write(report.data)
    file.write(header)


def query(
    reader: IndexReader, sources: Sequence[Source], settings: QuerySettings, options: ComputeOptions
) -> QueryResult:
    """The answers for the records of the sources, as arrays."""
    formatter = Formatter(reader.catalog, settings)
    task = _Task(reader, formatter, functools.partial(_chosen_records, settings))
    so_far = np.zeros((1, formatter.question.width), np.uint64)
    ids: list[str] = []
    blocks = [so_far[:0]]
    with closing(_run(task, sources, options)) as reports:
        for report in reports:
            if isinstance(report, Part):
                so_far += report.totals
                if not report.is_last:
                    continue
                report = _chosen(settings, report.ids, so_far)
                so_far[:] = 0
            ids += report[0]
            blocks.append(report[1])
    totals = np.concatenate(blocks).view(np.int64)
    blocks.clear()
    kmers, sums = totals[:, POSSIBLE].copy(), totals[:, FIRST_SAMPLE:]
    values = sums / np.maximum(kmers, 1)[:, None] if settings.ratios else sums.copy()
    labels = tuple(reader.catalog.columns)
    return QueryResult(np.array(ids, object), kmers, totals[:, FOUND].copy(), values, labels)


class _Task(Generic[Report]):
    """Answers a batch: whole records as `report` gives them, and a part of one as a `Part`."""

    def __init__(
        self, reader: IndexReader, formatter: Formatter, report: Callable[[Records], Report]
    ) -> None:
        self.reader, self.formatter, self.report = reader, formatter, report
        self._idle: list[Searcher] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reader, self.formatter, self.report)

    def __call__(self, batch: Batch) -> Report | Part:
        advance(batch.stored_bytes)
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = searcher_of(self.reader)
        totals, positions = answer(searcher, self.formatter.question, batch.sequences)
        self._idle.append(searcher)
        records = Records(batch.ids, batch.sequences, totals, positions)
        return Part.of(batch, records, self.formatter) if batch.is_part else self.report(records)


def _run(
    task: _Task[Report], sources: Sequence[Source], options: ComputeOptions
) -> Generator[Report | Part, None, None]:
    formatter = task.formatter
    costs = Costs(formatter.bytes_per_record, formatter.bytes_per_letter, formatter.question.window)
    sizes = [source.size for source in sources]
    total_bytes = None if None in sizes else sum(filter(None, sizes))
    with workers_for(task.reader, options, costs.least_memory, revisits=True) as workers:
        limits = costs.limits(workers.memory)
        with closing(read_batches(sources, limits, read_ahead=workers.threads > 1)) as batches:
            yield from workers.stream(task, batches, "query", total_bytes)


def _chosen_records(settings: QuerySettings, records: Records) -> tuple[list[str], U64Matrix]:
    return _chosen(settings, records.ids, records.totals)


def _chosen(settings: QuerySettings, ids: Strings, totals: U64Matrix) -> tuple[list[str], U64Matrix]:
    """The ids and totals of the records that are reported. Ids are decoded as for JSON, all at once."""
    chosen = settings.choose(totals)
    out = np.empty(6 * ids.text.size + 3 * chosen.size, np.uint8)
    return json.loads(b"[%b]" % out[1 : json_strings(ids, chosen, out)].tobytes()), totals[chosen]
