"""Screening: this process reads and writes, and tasks search, choose and compress batches of records."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.pipeline.screen.batches import ReadSets
from obikmer.pipeline.screen.classifier import SENSITIVE
from obikmer.pipeline.screen.inputs import ReadSet
from obikmer.pipeline.screen.sink import KEPT, REST, ChosenRecords, ScreenSink, SortedReads
from obikmer.pipeline.search import driver
from obikmer.pipeline.search.text_spool import TextSpool
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.compression import ending
from obikmer.seqio.sources import Source

log = logging.getLogger(__name__)

Opener: TypeAlias = Callable[[Source], contextlib.AbstractContextManager[BinaryIO]]

# A few near misses among many matches are no sign of noisy reads.
_MATCHES_PER_NEAR_MISS = 1000
# With more of the absent k-mers found than this, `SENSITIVE` matches over one in a thousand unrelated pairs.
_MOST_CHANCE = 2e-5


class Screened(NamedTuple):
    reads_in: int
    reads_out: int
    bases_in: int
    bases_out: int


def screen(
    reader: IndexReader,
    sink: ScreenSink,
    sets: list[ReadSet],
    outputs: Sequence[Opener],
    options: ComputeOptions,
) -> list[Screened]:
    """Write each input's records to keep, and with two `outputs` the rest. One set is open at a time."""
    if sink.thresholds == SENSITIVE:
        _warn_of_chance_matches(reader.catalog)
    reads, counts, long_reads = ReadSets(sets), [], np.zeros(2, np.int64)
    with contextlib.closing(driver.search(reader, reads, sink, options)) as reports:
        by_set = groupby(reports, lambda report: report.set_number)
        upcoming = next(by_set, None)
        for number, read_set in enumerate(sets):
            with contextlib.ExitStack() as stack:
                files = [[stack.enter_context(opener(s)) for s in read_set.sources] for opener in outputs]
                writer = _SetWriter(sink, files)
                if upcoming and upcoming[0] == number:  # Empty files have no batch.
                    writer.write(upcoming[1], 1 + read_set.interleaved)
                    upcoming = next(by_set, None)
                counts += writer.finish(reads.compressions[number])
                long_reads += writer.long_reads
    matches, near_misses = long_reads.tolist()
    if near_misses * _MATCHES_PER_NEAR_MISS > matches:
        log.warning(
            "%s of the %s long reads that have k-mers of the index fall short of --min-fraction %s, as reads "
            "with many errors do, and so were %s. To match them too, use --sensitive.",
            f"{near_misses:,}",
            f"{near_misses + matches:,}",
            sink.thresholds.min_fraction,
            "NOT removed" if sink.deplete else "left out",
        )
    return counts


def _warn_of_chance_matches(catalog: Catalog) -> None:
    evidence = catalog.evidence
    chance = 2 * catalog.n_kmers / 4**catalog.k
    if evidence.b is not None:
        chance += (catalog.n_layers / 2**evidence.b) ** evidence.z
    if chance > _MOST_CHANCE:
        log.warning(
            "This index finds about one k-mer in %s by chance, so with --sensitive unrelated reads will "
            "match too. Use an index with exact evidence and k = 31.",
            f"{max(1 / chance, 1):,.0f}",
        )


class _SetWriter:
    """Writes and counts the reads of one set. `files` has a file of each input, for each output."""

    def __init__(self, sink: ScreenSink, files: list[list[BinaryIO]]) -> None:
        self._sink, self._files = sink, files
        self._reads, self._bases = np.zeros((2, 2, len(files[KEPT])), np.int64)  # by output and input
        self.long_reads = np.zeros(2, np.int64)

    def write(self, reports: Iterable[SortedReads], stride: int) -> None:
        sink, sums, waiting = self._sink, np.zeros((1, 2), np.int64), list[tuple[ChosenRecords, range]]()
        with contextlib.closing(TextSpool()) as spool:
            for report in reports:
                if report.sums is None:
                    self.long_reads += report.long_reads
                    for records in report.chosen:
                        self._reads[records.output, records.file] += records.n_reads
                        self._put(records.output, records, records.stored.data)
                    continue
                sums += report.sums
                [part] = report.chosen
                waiting.append((part._replace(stored=np.empty(0, np.uint8)), spool.keep(part.stored)))
                if report.ends_fragment:
                    output = KEPT if sink.thresholds.matches(sums)[0] != sink.deplete else REST
                    self.long_reads += sink.long_reads(sums, stride * len(self._files[KEPT]))
                    self._reads[output] += stride
                    for part, place in waiting:
                        self._put(output, part, spool.read(place))
                    sums[:], waiting = 0, []
                    spool.clear()

    def finish(self, compressions: list[str | None]) -> list[Screened]:
        for files, n_reads in zip(self._files, self._reads, strict=False):
            for file, compression in zip(files, compressions, strict=True):
                file.write(ending(compression, is_empty=not n_reads.any()))
        columns = self._reads.sum(axis=0), self._reads[KEPT], self._bases.sum(axis=0), self._bases[KEPT]
        return list(map(Screened._make, np.transpose(columns).tolist()))

    def _put(self, output: int, records: ChosenRecords, stored: bytes | memoryview) -> None:
        self._bases[output, records.file] += records.n_bases
        if output < len(self._files):
            self._files[output][records.file].write(stored)
