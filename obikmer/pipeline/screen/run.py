"""Screening: this process reads and writes, and tasks search, choose and compress batches of records."""

import contextlib
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.layers.searcher import Answers, SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Matrix, U8Array
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FIRST_SAMPLE
from obikmer.pipeline.screen.batches import ReadBatch, Reads, ReadSets
from obikmer.pipeline.screen.classifier import ReadClassifier, Thresholds, by_fragment
from obikmer.pipeline.screen.inputs import ReadSet
from obikmer.pipeline.search import driver
from obikmer.pipeline.search.interface import Sink
from obikmer.pipeline.search.text_spool import TextSpool
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.compression import compress, ending
from obikmer.seqio.sources import Source
from obikmer.steps import timed


class Screened(NamedTuple):
    reads_in: int
    reads_out: int


class KeptReads(NamedTuple):
    """The records of a batch that are kept, as they are stored, by file. Each file has `n_records`.

    A part of a fragment has its `sums` too. It is kept only if those of all the parts say so.
    """

    set_number: int
    stored: dict[int, U8Array]
    n_records: int
    sums: I64Matrix | None = None
    ends_fragment: bool = True


class ScreenSink(Sink[ReadBatch, KeptReads]):
    phase = "screen"
    # More than a query takes, for the text of the records on its way in and out.
    memory_per_letter = 64

    def __init__(self, reader: IndexReader, thresholds: Thresholds, against: U8Array) -> None:
        self.thresholds, self._is_mapped = thresholds, reader.is_mapped
        self.spec = SearchSpec.of(reader.catalog, values=False, against=against)

    def report(self, batch: ReadBatch, answers: Answers) -> KeptReads:
        if not batch.stride:
            part = _kept(batch, np.ones(1, np.bool_))
            return part._replace(sums=_sums(answers), ends_fragment=batch.ends_fragment)
        sums = by_fragment(np.split(_sums(answers), len(batch.files)), batch.stride)
        return _kept(batch, np.repeat(self.thresholds.keeps(sums), batch.stride))

    def search_and_report(self, batch: ReadBatch, search: Callable[[Strings], Answers]) -> KeptReads:
        if not batch.stride:
            return super().search_and_report(batch, search)
        rule = ReadClassifier(
            lambda some: _sums(search(some)), self.thresholds, self.spec.window, batch.stride
        )
        # Each search of an index that is not mapped may have to fetch it again.
        decide = rule.with_shortcut if self._is_mapped else rule.in_full
        return _kept(batch, np.repeat(decide([reads.sequences for reads in batch.files]), batch.stride))


def _sums(answers: Answers) -> I64Matrix:
    return answers.totals[:, :FIRST_SAMPLE].view(np.int64)


def _kept(batch: ReadBatch, kept: NDArray[np.bool_]) -> KeptReads:
    return KeptReads(
        batch.set_number, {reads.file: _stored(reads, kept) for reads in batch.files}, int(kept.sum())
    )


@timed("choose and compress")
def _stored(reads: Reads, kept: NDArray[np.bool_]) -> U8Array:
    edges = reads.text_starts[np.flatnonzero(np.diff(kept, prepend=False, append=False))]
    starts, stops = edges[::2], edges[1::2]
    text, written, offset = np.empty((stops - starts).sum(), np.uint8), 0, 0
    for part in reads.text:
        within = slice(np.searchsorted(stops, offset), np.searchsorted(starts, offset + part.size))
        written += copy_ranges(part, starts[within] - offset, stops[within] - offset, text[written:])
        offset += part.size
    if reads.compression and text.size:
        return np.frombuffer(compress(text.data, reads.compression), np.uint8)
    return text


def screen(
    reader: IndexReader,
    sink: ScreenSink,
    sets: list[ReadSet],
    open_output: Callable[[Source], contextlib.AbstractContextManager[BinaryIO]],
    options: ComputeOptions,
) -> list[Screened]:
    """Write each input's records to keep, in order, and count them. One set is open at a time."""
    reads, counts = ReadSets(sets), []
    with contextlib.closing(driver.search(reader, reads, sink, options)) as reports:
        by_set = groupby(reports, lambda report: report.set_number)
        upcoming = next(by_set, None)
        for number, read_set in enumerate(sets):
            with contextlib.ExitStack() as stack:
                files, n_kept = [stack.enter_context(open_output(source)) for source in read_set.sources], 0
                if upcoming and upcoming[0] == number:  # Empty files have no batch.
                    n_kept = _write_set(upcoming[1], files, sink.thresholds, 1 + read_set.interleaved)
                    upcoming = next(by_set, None)
                for file, (compression, n_records) in zip(files, reads.finished[number], strict=True):
                    file.write(ending(compression, is_empty=not n_kept))
                    counts.append(Screened(n_records, n_kept))
    return counts


def _write_set(
    reports: Iterable[KeptReads], files: list[BinaryIO], thresholds: Thresholds, stride: int
) -> int:
    """Return the number of records that each file got."""
    n_kept, sums, waiting = 0, np.zeros((1, 2), np.int64), list[tuple[int, range]]()
    with contextlib.closing(TextSpool()) as spool:
        for report in reports:
            if report.sums is None:
                n_kept += report.n_records
                for file, stored in report.stored.items():
                    files[file].write(stored.data)
                continue
            sums += report.sums
            waiting += [(file, spool.keep(stored)) for file, stored in report.stored.items()]
            if report.ends_fragment:
                if thresholds.keeps(sums)[0]:
                    n_kept += stride
                    for file, place in waiting:
                        files[file].write(spool.read(place))
                sums[:], waiting = 0, []
                spool.clear()
    return n_kept
