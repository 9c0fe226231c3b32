"""Querying with records: tasks search and format batches of them, and this process joins their rows."""

import functools
import json
from collections.abc import Sequence
from contextlib import closing
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.hits import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.kernels.text.answers import Records, json_strings
from obikmer.pipeline.query import plan
from obikmer.pipeline.query.answering import Answerer
from obikmer.pipeline.query.formats import Formatter, QuerySettings
from obikmer.pipeline.query.long_records import LongRecord, Part
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.sources import Source

__all__ = ["QueryResult", "QuerySettings", "query", "write_query"]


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
    task = Answerer(reader, formatter, functools.partial(formatter.format, detail=settings.detail))
    # The header waits for the first answer, so that a run that cannot start writes nothing.
    header = formatter.header
    with (
        closing(plan.reports(task, sources, options)) as reports,
        closing(LongRecord(formatter, file)) as record,
    ):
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
    task = Answerer(reader, formatter, functools.partial(_chosen_records, settings))
    so_far = np.zeros((1, formatter.question.width), np.uint64)
    ids: list[str] = []
    blocks = [so_far[:0]]
    with closing(plan.reports(task, sources, options)) as reports:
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


def _chosen_records(settings: QuerySettings, records: Records) -> tuple[list[str], U64Matrix]:
    return _chosen(settings, records.ids, records.totals)


def _chosen(settings: QuerySettings, ids: Strings, totals: U64Matrix) -> tuple[list[str], U64Matrix]:
    """The ids and totals of the records that are reported. Ids are decoded as for JSON, all at once."""
    chosen = settings.choose(totals)
    out = np.empty(6 * ids.text.size + 3 * chosen.size, np.uint8)
    return json.loads(b"[%b]" % out[1 : json_strings(ids, chosen, out)].tobytes()), totals[chosen]
