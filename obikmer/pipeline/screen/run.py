"""Screening: this process reads and writes, and tasks search, choose and compress batches of records."""

import contextlib
import functools
import shutil
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.layers.interface import Searcher
from obikmer.index.layers.registry import searcher_of
from obikmer.index.reader import IndexReader
from obikmer.index.windows import Question
from obikmer.kernels.jit import I64Matrix, U8Array
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.pipeline.common.readers import workers_for
from obikmer.pipeline.query.batches import Costs
from obikmer.pipeline.screen.batches import ReadBatch, Reads, SetEnd, read_batches
from obikmer.pipeline.screen.inputs import ReadSet
from obikmer.pipeline.screen.matching import Thresholds, found_in
from obikmer.pipeline.screen.shortcut import Judge
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.compression import compress, ending
from obikmer.seqio.sources import Source
from obikmer.steps import timed

_SPOOL_IN_MEMORY = 1 << 22
_TOTAL_BYTES = 16  # of a record in a column: as it is searched, and as it is chosen


class Screened(NamedTuple):
    reads_in: int
    reads_out: int


class _Chosen(NamedTuple):
    """The stored form of the records to keep, by file, and how many each file keeps."""

    stored: list[U8Array]
    n_records: int


class _Undecided(NamedTuple):
    """A part of a fragment, stored in case the sums of all its parts keep it."""

    file: int
    stored: U8Array
    sums: I64Matrix
    ends_fragment: bool


class ScreenTask:
    """Answers a batch. It is picklable, and threads may share it."""

    def __init__(self, reader: IndexReader, thresholds: Thresholds, samples: NDArray[np.intp] | None) -> None:
        self.reader, self.thresholds, self.samples = reader, thresholds, samples
        self._searched = reader.without_values if samples is None else reader
        self.question = Question.about(self._searched.catalog, summed=False, detail=False)
        self._idle: list[Searcher] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reader, self.thresholds, self.samples)

    def __call__(self, batch: ReadBatch | SetEnd) -> _Chosen | _Undecided | SetEnd:
        if isinstance(batch, SetEnd):
            return batch
        advance(batch.stored_bytes)
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = searcher_of(self._searched)
        result = self._answer(batch, functools.partial(found_in, searcher, self.question, self.samples))
        self._idle.append(searcher)
        return result

    def _answer(self, batch: ReadBatch, find: Callable[[Strings], I64Matrix]) -> _Chosen | _Undecided:
        if not batch.stride:
            [reads] = batch.files
            stored = _stored(reads, np.ones(1, np.bool_))
            return _Undecided(reads.file, stored, find(reads.sequences), batch.ends_fragment)
        judge = Judge(find, self.thresholds, self.question.window, batch.stride)
        # Each search of an index that is not mapped may have to fetch it again.
        decide = judge.quickly if self._searched.is_mapped else judge.in_full
        kept = np.repeat(decide([reads.sequences for reads in batch.files]), batch.stride)
        return _Chosen([_stored(reads, kept) for reads in batch.files], int(kept.sum()))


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
    task: ScreenTask,
    sets: list[ReadSet],
    open_output: Callable[[Source], contextlib.AbstractContextManager[BinaryIO]],
    options: ComputeOptions,
) -> list[Screened]:
    """Write each input's records to keep, in order, and count them. One set is open at a time."""
    costs = Costs(_TOTAL_BYTES * task.question.width, 0, task.question.window)
    sizes = [source.size for read_set in sets for source in read_set.sources]
    total_bytes = None if None in sizes else sum(filter(None, sizes))
    counts = []
    with workers_for(task.reader, options, costs.least_memory, revisits=True) as workers:
        task = ScreenTask(workers.reader, task.thresholds, task.samples)
        # The rest is for the text of the records, on its way in and out.
        limits = costs.limits(workers.memory * 3 // 4)
        with contextlib.closing(read_batches(sets, limits, read_ahead=workers.threads > 1)) as batches:
            results = workers.stream(task, batches, "screen", total_bytes)
            for read_set in sets:
                with contextlib.ExitStack() as stack:
                    files = [stack.enter_context(open_output(source)) for source in read_set.sources]
                    counts += _write_set(results, files, task.thresholds, 1 + read_set.interleaved)
            next(results, None)  # ends the phase
    return counts


def _write_set(
    results: Iterator[_Chosen | _Undecided | SetEnd],
    files: list[BinaryIO],
    thresholds: Thresholds,
    stride: int,
) -> list[Screened]:
    n_kept, sums = 0, np.zeros((1, 2), np.int64)
    with contextlib.ExitStack() as stack:
        spools = [
            stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY, prefix="obikmer-"))
            for _ in files
        ]
        while not isinstance(result := next(results), SetEnd):
            if isinstance(result, _Chosen):
                n_kept += result.n_records
                for file, stored in zip(files, result.stored, strict=True):
                    file.write(stored.data)
                continue
            spools[result.file].write(result.stored.data)
            sums += result.sums
            if result.ends_fragment:
                is_kept = bool(thresholds.keeps(sums)[0])
                n_kept += stride * is_kept
                sums[:] = 0
                for file, spool in zip(files, spools, strict=True):
                    if is_kept:
                        spool.seek(0)
                        shutil.copyfileobj(spool, file)
                    spool.seek(0)
                    spool.truncate()
    for file, compression in zip(files, result.compressions, strict=True):
        file.write(ending(compression, is_empty=not n_kept))
    return [Screened(records, n_kept) for records in result.records]
