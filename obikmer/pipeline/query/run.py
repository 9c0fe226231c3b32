"""Querying with records: tasks search and format batches of them, and this process joins their rows."""

import itertools
import json
import logging
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import data_frame
from obikmer.index.layers.adding import empty_rows, trimmed
from obikmer.index.layers.searcher import Answers
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Array, U32Array, U64Array, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FOUND, POSSIBLE
from obikmer.kernels.text.answers import Records, json_strings
from obikmer.pipeline.query.formats import Formatter, QuerySettings
from obikmer.pipeline.query.long_records import LongRecord, RecordPart
from obikmer.pipeline.search import driver
from obikmer.pipeline.search.interface import Queries, Report, Sink
from obikmer.pipeline.search.records import RecordBatch
from obikmer.pipeline.search.text_spool import TextSpool
from obikmer.runtime.resources import ComputeOptions

log = logging.getLogger(__name__)


class QueryResult(NamedTuple):
    """A row for each record, in input order.

    `ids` is an array of str, and `kmers` and `found` are int64[n]. `values` is [n, len(labels)]: int64
    for the value "count", and otherwise float64. It is a SciPy `csr_array` if the query asked for `sparse`.
    """

    ids: NDArray[np.object_]
    kmers: NDArray[np.int64]
    found: NDArray[np.int64]
    values: NDArray[Any]
    labels: tuple[str, ...]

    def to_scipy(self) -> Any:
        """`values` as a `scipy.sparse.csr_array` of records by samples.

        Example:
            >>> obikmer.open("study.idx").query("genes.fa").to_scipy().shape
            (2, 3)
        """
        return _csr_array()(self.values)

    def to_pandas(self) -> Any:
        """The table that `query` prints, as a DataFrame by `id`: `kmers`, `found` and a column per sample.

        Example:
            >>> obikmer.open("study.idx").query("genes.fa").to_pandas().loc["gene1"].to_dict()
            {'kmers': 70, 'found': 70, 'gut1': 70, 'gut2': 70, 'soil1': 0}
        """
        values = self.values if isinstance(self.values, np.ndarray) else self.values.toarray()
        frame = data_frame(values, index=self.ids, columns=self.labels).rename_axis("id")
        frame.insert(0, "found", self.found, allow_duplicates=True)
        frame.insert(0, "kmers", self.kmers, allow_duplicates=True)
        return frame


def _csr_array() -> Any:
    from scipy.sparse import csr_array  # It is slow to import.

    return csr_array


class QuerySink(Sink[RecordBatch, tuple[int, list[Report | RecordPart]]]):
    """Gives the whole records of a batch as `render` makes them, and the parts of long ones as they are.

    Before them comes the number of records that are too short to have a position.
    """

    phase = "query"

    def __init__(self, formatter: Formatter, render: Callable[[Formatter, Records], Report]) -> None:
        self.formatter, self._render, self.spec = formatter, render, formatter.spec
        self.needs_letters = formatter.settings.format == "fasta"
        self.text_per_record, self.text_per_letter = formatter.bytes_per_record, formatter.bytes_per_letter
        self.text_per_value = formatter.bytes_per_value

    def report(self, batch: RecordBatch, answers: Answers) -> tuple[int, list[Report | RecordPart]]:
        n, n_short, reports = batch.n_records, 0, list[Report | RecordPart]()
        for first, stop in itertools.pairwise(sorted({0, int(batch.continued), n - batch.unfinished, n})):
            ids, sequences = (Strings(text, starts[first : stop + 1]) for text, starts in batch[:2])
            own = answers._replace(
                totals=answers.totals[first:stop], values=trimmed(answers.values, first, stop)
            )
            ends = batch.continued and first == 0, batch.unfinished and stop == n
            if any(ends):
                reports.append(RecordPart.of(Records(ids, sequences, own), self.formatter, *ends))
            else:
                reports.append(self._render(self.formatter, Records(ids, sequences, own)))
                n_short = int(np.count_nonzero(np.diff(sequences.starts) <= self.spec.window))
        return n_short, reports


def _rendered(
    reader: IndexReader, queries: Queries[RecordBatch], sink: QuerySink[Report], options: ComputeOptions
) -> Generator[Report | LongRecord, None, None]:
    """In order, what the sink makes of whole records, and each long one once it is complete."""
    record, n_short = None, 0
    with closing(driver.search(reader, queries, sink, options)) as batches, closing(TextSpool()) as spool:
        for short_ones, reports in batches:
            n_short += short_ones
            for report in reports:
                if not isinstance(report, RecordPart):
                    yield report
                    continue
                (record := record or LongRecord(sink.formatter, spool)).add(report)
                if report.is_last:
                    yield record
                    record = None
    if n_short:
        what = sink.formatter.settings.by
        counted = f"1 {what} is" if n_short == 1 else f"{n_short:,} {what}s are"
        log.warning("%s too short to have a k-mer, which takes %d letters.", counted, sink.spec.window)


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
    reader: IndexReader,
    queries: Queries[RecordBatch],
    settings: QuerySettings,
    options: ComputeOptions,
    *,
    sparse: bool = False,
) -> QueryResult:
    """The answers for the records, as arrays."""
    formatter, csr_array = Formatter(reader.catalog, settings), _csr_array() if sparse else None
    with closing(_rendered(reader, queries, QuerySink(formatter, _chosen), options)) as reports:
        parts = [_chosen(formatter, one.record) if isinstance(one, LongRecord) else one for one in reports]
    ids = np.array([name for part in parts for name in part.ids], object)
    nothing = _ChosenRecords([], np.empty((0, 2), np.uint64), np.empty(0, np.int64), *empty_rows(0, 0)[1:])
    totals, n_hits, samples, sums = map(np.concatenate, list(zip(nothing, *parts, strict=True))[1:])
    parts.clear()
    kmers, found = (totals[:, column].astype(np.int64) for column in (POSSIBLE, FOUND))
    numbers = sums / np.repeat(np.maximum(kmers, 1), n_hits) if settings.ratios else sums.view(np.int64)
    shape = ids.size, len(formatter.labels)
    if csr_array:
        values = csr_array((numbers, samples, np.append(0, np.cumsum(n_hits))), shape)
    else:
        values = np.zeros(shape, numbers.dtype)
        values[np.repeat(np.arange(ids.size), n_hits), samples] = numbers
    return QueryResult(ids, kmers, found, values, formatter.labels)


class _ChosenRecords(NamedTuple):
    """The records that are reported, the number of samples that each hits, and those with their totals."""

    ids: list[str]
    totals: U64Matrix
    n_hits: I64Array
    samples: U32Array
    sums: U64Array


def _chosen(formatter: Formatter, records: Records) -> _ChosenRecords:
    (totals, rows, *_), chosen = formatter.settings.choose(records.answers)
    # Ids are decoded as for JSON, all at once.
    out = np.empty(6 * records.ids.text.size + 3 * chosen.size, np.uint8)
    ids = json.loads(b"[%b]" % out[1 : json_strings(records.ids, chosen, out)].tobytes())
    n_hits = np.diff(rows.starts)
    kept = np.repeat(np.bincount(chosen, minlength=n_hits.size) > 0, n_hits)
    return _ChosenRecords(ids, totals[chosen], n_hits[chosen], rows.samples[kept], rows.values[kept])
