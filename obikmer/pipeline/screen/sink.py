"""The task of a screen: from a batch of reads to the bytes of its outputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.searcher import Answers, SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Array, I64Matrix, U8Array
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.pipeline.screen.batches import ReadBatch, Reads
from obikmer.pipeline.screen.classifier import SENSITIVE, Flags, ReadClassifier, Thresholds, by_fragment
from obikmer.pipeline.search.interface import Sink
from obikmer.seqio.compression import compress
from obikmer.steps import timed

KEPT, REST = range(2)
"""The two outputs of an input."""
# The k-mers of a long read, which no short-read sequencer gives.
_LONG_READ = 400


class Share(NamedTuple):
    """The records of one file of a batch that go to one output, as they are stored."""

    output: int
    file: int
    stored: U8Array
    n_reads: int
    n_bases: int


class SortedReads(NamedTuple):
    """What becomes of a batch.

    A part of a fragment has one share and its `sums`. Its output is known only from those of all the parts.
    """

    set_number: int
    shares: list[Share]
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
        self._is_mapped = reader.is_mapped
        self.spec = SearchSpec.of(reader.catalog, values=False, against=against)

    def report(self, batch: ReadBatch, answers: Answers) -> SortedReads:
        if not batch.stride:
            part = _share(KEPT, batch.files[0], np.ones(1, np.bool_), with_text=True)
            no_reads = np.zeros(2, np.int64)
            return SortedReads(batch.set_number, [part], no_reads, _sums(answers), batch.ends_fragment)
        return self._sorted(batch, by_fragment(np.split(_sums(answers), len(batch.files)), batch.stride))

    def search_and_report(self, batch: ReadBatch, search: Callable[[Strings], Answers]) -> SortedReads:
        if not batch.stride:
            return super().search_and_report(batch, search)
        rule = ReadClassifier(
            lambda some: _sums(search(some)), self.thresholds, self.spec.window, batch.stride
        )
        # Each search of an index that is not mapped may have to fetch it again.
        sums_of = rule.with_shortcut if self._is_mapped else rule.in_full
        return self._sorted(batch, sums_of([reads.sequences for reads in batch.files]))

    def long_reads(self, sums: I64Matrix, n_mates: int) -> I64Array:
        """The `SortedReads.long_reads` of fragments with these sums."""
        sums = sums[
            (sums[:, POSSIBLE] >= _LONG_READ * n_mates) & (sums[:, FOUND] >= self.thresholds.min_found)
        ]
        matches = self.thresholds.matches(sums)
        return n_mates * np.array([matches.sum(), (SENSITIVE.matches(sums) & ~matches).sum()])

    def _sorted(self, batch: ReadBatch, sums: I64Matrix) -> SortedReads:
        kept = np.repeat(self.thresholds.matches(sums) != self.deplete, batch.stride)
        shares = [_share(KEPT, reads, kept, with_text=True) for reads in batch.files]
        shares += [_share(REST, reads, ~kept, with_text=self._writes_rest) for reads in batch.files]
        return SortedReads(batch.set_number, shares, self.long_reads(sums, batch.stride * len(batch.files)))


def _sums(answers: Answers) -> I64Matrix:
    return answers.totals[:, :FIRST_SAMPLE].view(np.int64)


def _share(output: int, reads: Reads, chosen: Flags, *, with_text: bool) -> Share:
    stored = _stored(reads, chosen) if with_text else np.empty(0, np.uint8)
    return Share(output, reads.file, stored, int(np.count_nonzero(chosen)), int(reads.lengths @ chosen))


@timed("choose and compress")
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
