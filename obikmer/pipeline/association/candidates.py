"""The two passes over an index: count the scores of all k-mers, then set aside those that may be significant.

All later steps read these candidates from scratch, so they cost nothing for the rest of the index.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.association.discoveries import ScoreCounts, ScoreHistogram
from obikmer.analysis.association.tests import KmerTest
from obikmer.index.layers.interface import Span
from obikmer.index.view import IndexView
from obikmer.kernels.association.scoring import Scored, add_to_histogram
from obikmer.kernels.jit import F64Array, I64Array, KmerArray, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.row_moves import take_rows
from obikmer.kernels.rows import Rows
from obikmer.kernels.runs.reading import Runs
from obikmer.pipeline.binned.blocks import Bins, runs_of, stream_block
from obikmer.pipeline.unitigs.assemble import PathReader
from obikmer.pipeline.unitigs.exchange import Exchange
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD

# The values that are spelled out for the assembler at a time.
_VALUES_AT_ONCE = 1 << 19
_MOST_BLOCK_WORDS = 1 << 19


class Scan(NamedTuple):
    """What is tested: the k-mers that `min_samples` of the view's samples hold."""

    view: IndexView
    test: KmerTest
    min_samples: int

    def scored(self, spans: list[Span]) -> Iterator[tuple[KmerArray, Runs, Scored]]:
        score = self.test.scorer(self.min_samples)
        for span in spans:
            for kmers, runs in self.view.runs(span):
                yield kmers, runs, score(runs.rows)
                advance()


def count_scores(scan: Scan, spans: list[Span]) -> ScoreHistogram:
    """The task of the first pass."""
    histogram = ScoreHistogram.empty()
    for _, runs, scored in scan.scored(spans):
        add_to_histogram(scored, runs.lengths, *histogram)
    return histogram


class CandidateRuns(NamedTuple):
    """Runs of k-mers that have equal rows, on their stored strand. Each array is a bin of a block.

    Run i has the next `lengths[i]` of `kmers`, and the next `holders[i]` of `samples` and `values`.
    """

    effects: F64Array
    scores: F64Array
    lengths: I64Array
    holders: I64Array
    kmers: KmerArray
    samples: U32Array
    values: U32Array

    @classmethod
    def read(cls, exchange: Exchange, block: Bins, k: int, *, with_rows: bool) -> "CandidateRuns":
        bins = block if with_rows else block.between(0, cls._fields.index("samples"))
        parts = np.split(exchange.read(bins), bins.starts[0, 1:-1]) + [np.empty(0, np.uint64)] * 2
        types = (np.float64, np.float64, np.int64, np.int64, kmer_dtype(k), np.uint32, np.uint32)
        return cls(*(part.view(dtype) for part, dtype in zip(parts, types, strict=False)))

    def kmers_of(self, chosen: NDArray[np.bool_]) -> KmerArray:
        return self.kmers[np.repeat(chosen, self.lengths)]


class SetAside(NamedTuple):
    """Blocks of `CandidateRuns` in the order of the index, and the scores that they hold."""

    blocks: list[Bins]
    counts: ScoreCounts

    @classmethod
    def joined(cls, *parts: "SetAside") -> "SetAside":
        blocks = [block for part in parts for block in part.blocks]
        return cls(blocks, ScoreCounts.joined(*(part.counts for part in parts)))


def set_aside(scan: Scan, least_score: float, exchange: Exchange, spans: list[Span]) -> SetAside:
    """The task of the second pass."""
    written: list[SetAside] = []
    waiting: list[CandidateRuns] = []
    n_bytes = 0
    for kmers, runs, scored in scan.scored(spans):
        if (chosen := np.flatnonzero(scored.scores >= least_score)).size:
            lengths = runs.lengths[chosen].astype(np.int64)
            rows = _taken(runs.rows, chosen)
            places = np.repeat(runs.firsts[chosen] - (np.cumsum(lengths) - lengths), lengths)
            own = kmers[places + np.arange(places.size)]
            found = scored.effects[chosen], scored.scores[chosen], lengths, np.diff(rows.starts)
            waiting.append(CandidateRuns(*found, own, rows.samples, rows.values))
            n_bytes += sum(array.nbytes for array in waiting[-1])
        if n_bytes > WORD * min(exchange.limit, _MOST_BLOCK_WORDS):
            written.append(_write(exchange, waiting))
            waiting, n_bytes = [], 0
    return SetAside.joined(*written, *([_write(exchange, waiting)] if waiting else []))


def _taken(rows: Rows, chosen: I64Array) -> Rows:
    n_values = (rows.starts[chosen + 1] - rows.starts[chosen]).sum()
    taken = Rows(np.empty(chosen.size + 1, np.int64), *np.empty((2, n_values), np.uint32))
    take_rows(rows, chosen, taken)
    return taken


def _write(exchange: Exchange, parts: list[CandidateRuns]) -> SetAside:
    whole = CandidateRuns(*map(np.concatenate, zip(*parts, strict=True)))
    block = stream_block(exchange.scratch, f"candidates_{uuid.uuid4().hex}", map(_as_words, whole))
    return SetAside([block], ScoreCounts.joined(ScoreCounts(whole.scores, whole.lengths)))


def _as_words(array: NDArray[Any]) -> U64Array:
    return (np.append(array, array[-1:]) if array.nbytes % WORD else array).view(np.uint64)


def in_batches(blocks: list[Bins], words: int) -> list[list[Bins]]:
    """Blocks in groups of about so many words, one for each task."""
    return [blocks[run.start : run.stop] for run in runs_of((one.blocks[0].size for one in blocks), words)]


@dataclass
class SignificantPaths:
    """The assembler's source: the candidates whose score reaches `threshold`, with effects of one sign.

    `n_kmers` is that of both signs.
    """

    name: str
    n_kmers: int
    k: int
    exchange: Exchange
    blocks: list[Bins]
    threshold: float
    positive: bool

    def batches(self, size: int) -> Sequence[list[Bins]]:
        return in_batches(self.blocks, size)

    def reader(self) -> PathReader:
        return self._paths

    def _paths(self, batch: list[Bins]) -> Iterator[tuple[KmerArray, Rows]]:
        for block in batch:
            own = CandidateRuns.read(self.exchange, block, self.k, with_rows=True)
            chosen = (own.scores >= self.threshold) & ((own.effects > 0) == self.positive)
            rows = Rows(np.concatenate([[0], np.cumsum(own.holders)]), own.samples, own.values)
            kmers, numbers = own.kmers_of(chosen), np.repeat(np.flatnonzero(chosen), own.lengths[chosen])
            for part in runs_of(own.holders[numbers].tolist(), _VALUES_AT_ONCE):
                yield kmers[part.start : part.stop], _taken(rows, numbers[part.start : part.stop])
