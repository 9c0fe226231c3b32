"""Querying with records: tasks search and format batches of them, and this process joins their rows."""

import itertools
import json
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.layers.searcher import Answers
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.kernels.text.answers import Records, json_strings
from obikmer.pipeline.query.formats import Formatter, QuerySettings
from obikmer.pipeline.query.long_records import LongRecord, RecordPart
from obikmer.pipeline.search import driver
from obikmer.pipeline.search.interface import Queries, Report, Sink
from obikmer.pipeline.search.records import RecordBatch
from obikmer.pipeline.search.text_spool import TextSpool
from obikmer.runtime.resources import ComputeOptions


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


class QuerySink(Sink[RecordBatch, list[Report | RecordPart]]):
    """Gives the whole records of a batch as `render` makes them, and the parts of long ones as they are."""

    phase = "query"

    def __init__(self, formatter: Formatter, render: Callable[[Formatter, Records], Report]) -> None:
        self.formatter, self._render, self.spec = formatter, render, formatter.spec
        self.needs_letters = formatter.settings.format == "fasta"
        self.text_per_record, self.text_per_letter = formatter.bytes_per_record, formatter.bytes_per_letter

    def report(self, batch: RecordBatch, answers: Answers) -> list[Report | RecordPart]:
        n, reports = batch.n_records, list[Report | RecordPart]()
        for first, stop in itertools.pairwise(sorted({0, int(batch.continued), n - batch.unfinished, n})):
            ids, sequences = (Strings(text, starts[first : stop + 1]) for text, starts in batch[:2])
            records = Records(ids, sequences, answers.totals[first:stop], answers.positions)
            ends = batch.continued and first == 0, batch.unfinished and stop == n
            is_part = any(ends)
            reports.append(
                RecordPart.of(records, self.formatter, *ends)
                if is_part
                else self._render(self.formatter, records)
            )
        return reports


def _rendered(
    reader: IndexReader,
    queries: Queries[RecordBatch],
    sink: QuerySink[Report],
    options: ComputeOptions,
) -> Generator[Report | LongRecord, None, None]:
    """In order, what the sink makes of whole records, and each long one once it is complete."""
    with closing(driver.search(reader, queries, sink, options)) as batches, closing(TextSpool()) as spool:
        record = None
        for report in itertools.chain.from_iterable(batches):
            if isinstance(report, RecordPart):
                (record := record or LongRecord(sink.formatter, spool)).add(report)
                if report.is_last:
                    yield record
                    record = None
            else:
                yield report


def write_query(
    reader: IndexReader,
    queries: Queries[RecordBatch],
    file: BinaryIO,
    settings: QuerySettings,
    options: ComputeOptions,
) -> None:
    """Write the answer for each record, in order and in bounded memory."""
    formatter = Formatter(reader.catalog, settings)
    # The header waits for the first answer, so that a run that cannot start writes nothing.
    header = formatter.header
    with closing(_rendered(reader, queries, QuerySink(formatter, Formatter.format), options)) as reports:
        for report in reports:
            file.write(header)
            header = b""
            for text in report.text() if isinstance(report, LongRecord) else [report.data]:
                file.write(text)
    file.write(header)


def query(
    reader: IndexReader, queries: Queries[RecordBatch], settings: QuerySettings, options: ComputeOptions
) -> QueryResult:
    """The answers for the records, as arrays."""
    formatter = Formatter(reader.catalog, settings)
    with closing(_rendered(reader, queries, QuerySink(formatter, _chosen), options)) as reports:
        parts = [_chosen(formatter, one.record) if isinstance(one, LongRecord) else one for one in reports]
    ids = np.array([name for names, _ in parts for name in names], object)
    totals = np.concatenate([np.empty((0, formatter.spec.width), np.uint64), *(rows for _, rows in parts)])
    parts.clear()
    kmers, found, sums = (totals.view(np.int64)[:, c] for c in (POSSIBLE, FOUND, np.s_[FIRST_SAMPLE:]))
    values = sums / np.maximum(kmers, 1)[:, None] if settings.ratios else sums.copy()
    return QueryResult(ids, kmers.copy(), found.copy(), values, tuple(reader.catalog.columns))


def _chosen(formatter: Formatter, records: Records) -> tuple[list[str], U64Matrix]:
    """The ids and totals of the records that are reported. Ids are decoded as for JSON, all at once."""
    chosen = formatter.settings.choose(records.totals)
    out = np.empty(6 * records.ids.text.size + 3 * chosen.size, np.uint8)
    ids = json.loads(b"[%b]" % out[1 : json_strings(records.ids, chosen, out)].tobytes())
    return ids, records.totals[chosen]
