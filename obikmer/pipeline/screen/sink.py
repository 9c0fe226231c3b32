"""The task of a screen: from a batch of reads to the bytes of its outputs."""

from typing import NamedTuple

import numpy as np

from obikmer.index.layers.searcher import Answers, SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Array, I64Matrix, U8Array
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.search.columns import POSSIBLE
from obikmer.pipeline.screen.batches import ReadBatch, Reads
from obikmer.pipeline.screen.classifier import (
    SENSITIVE,
    Flags,
    ReadClassifier,
    Thresholds,
    by_fragment,
    sums_of,
)
from obikmer.pipeline.search.interface import Search, Sink
from obikmer.seqio.compression import compress

KEPT, REST = range(2)
"""The two outputs of an input."""
# The k-mers of a long read, which no short-read sequencer gives.
_LONG_READ = 400
# Searching more of a batch a second time costs more than the entropy filter.
_MOST_IN_DOUBT = 0.15


class ChosenRecords(NamedTuple):
    """The records of one file of a batch that go to one output, as they are stored."""

    output: int
    file: int
    stored: U8Array
    n_reads: int
    n_bases: int


class SortedReads(NamedTuple):
    """What becomes of a batch.

    A part of a fragment is `chosen` whole, and has its `sums`. Those of all the parts decide its output.
    """

    set_number: int
    chosen: list[ChosenRecords]
    long_reads: I64Array
    """How many long reads matched, and how many more would have with `SENSITIVE`."""
    sums: I64Matrix | None = None
    ends_fragment: bool = True


class ScreenSink(Sink[ReadBatch, SortedReads]):
    phase = "screen"
    # More than a query takes, for the text of the records on its way in and out.
    memory_per_letter = 64

    def __init__(
        self,
        reader: IndexReader,
        thresholds: Thresholds,
        against: U8Array,
        *,
        deplete: bool,
        writes_rest: bool,
    ) -> None:
        self.thresholds, self.deplete, self._writes_rest = thresholds, deplete, writes_rest
        # Each further search of an index that is not mapped may have to fetch it again.
        self._is_mapped = reader.is_mapped
        self._can_filter_late = bool(reader.is_mapped and reader.catalog.theta)
        self._share_in_doubt = 0.0  # of the latest batch, whichever thread had it
        self.spec = SearchSpec.of(reader.catalog, values=False, against=against)

    def report(self, batch: ReadBatch, answers: Answers) -> SortedReads:
        if not batch.stride:
            part = _chosen(KEPT, batch.files[0], np.ones(1, np.bool_), with_text=True)
            no_reads = np.zeros(2, np.int64)
            return SortedReads(batch.set_number, [part], no_reads, sums_of(answers), batch.ends_fragment)
        return self._sorted(batch, by_fragment(sums_of(answers), len(batch.files), batch.stride))

    def search_and_report(self, batch: ReadBatch, search: Search) -> SortedReads:
        if not batch.stride:
            return super().search_and_report(batch, search)
        filters_late = self._can_filter_late and self._share_in_doubt < _MOST_IN_DOUBT
        rule = ReadClassifier(
            search, self.thresholds, self.spec.window, len(batch.files), batch.stride, filters_late
        )
        sums = (rule.with_shortcut if self._is_mapped else rule.in_full)(batch.sequences)
        kmers = sums[:, POSSIBLE]
        self._share_in_doubt = float(kmers @ self.thresholds.falls_short(sums) / max(kmers.sum(), 1))
        return self._sorted(batch, sums)

    def long_reads(self, sums: I64Matrix, n_mates: int) -> I64Array:
        """The `SortedReads.long_reads` of fragments with these sums."""
        sums = sums[sums[:, POSSIBLE] >= _LONG_READ * n_mates]
        near_misses = self.thresholds.falls_short(sums) & SENSITIVE.matches(sums)
        return n_mates * np.array([self.thresholds.matches(sums).sum(), near_misses.sum()])

    def _sorted(self, batch: ReadBatch, sums: I64Matrix) -> SortedReads:
        kept = np.repeat(self.thresholds.matches(sums) != self.deplete, batch.stride)
        chosen = [_chosen(KEPT, reads, kept, with_text=True) for reads in batch.files]
        chosen += [_chosen(REST, reads, ~kept, with_text=self._writes_rest) for reads in batch.files]
        return SortedReads(batch.set_number, chosen, self.long_reads(sums, batch.stride * len(batch.files)))


def _chosen(output: int, reads: Reads, chosen: Flags, *, with_text: bool) -> ChosenRecords:
    stored = _stored(reads, chosen) if with_text else np.empty(0, np.uint8)
    return ChosenRecords(
        output, reads.file, stored, int(np.count_nonzero(chosen)), int(reads.lengths @ chosen)
    )


def _stored(reads: Reads, chosen: Flags) -> U8Array:
    edges = reads.text_starts[np.flatnonzero(np.diff(chosen, prepend=False, append=False))]
    starts, stops = edges[::2], edges[1::2]
    text, written, offset = np.empty((stops - starts).sum(), np.uint8), 0, 0
    for part in reads.text:
        within = slice(np.searchsorted(stops, offset), np.searchsorted(starts, offset + part.size))
        written += copy_ranges(part, starts[within] - offset, stops[within] - offset, text[written:])
        offset += part.size
    if reads.compression and text.size:
        return np.frombuffer(compress(text.data, reads.compression), np.uint8)
    return text
