"""Benjamini and Hochberg's false discovery rate, without a list of every k-mer's p.

A histogram of the scores bounds the threshold. The distinct scores above that bound then give it exactly,
with the q of every significant k-mer, since no k-mer beyond the threshold can lower the q of one within.
"""

from typing import NamedTuple

import numpy as np

from obikmer.analysis.association.tests import KmerTest
from obikmer.kernels.association.scoring import BIN_SHIFT, FIRST_BIN, N_BINS
from obikmer.kernels.jit import F64Array, F64Matrix, I64Array

BIN_EDGES = np.concatenate(
    [[0], ((FIRST_BIN + np.arange(1, N_BINS)) << BIN_SHIFT).view(np.float64), [np.inf]]
)
# A q that equals the rate but for rounding is significant.
_SLACK = 1 + 1e-12


class ScoreHistogram(NamedTuple):
    """For each bin of scores: its k-mers, and the extreme effects that `add_to_histogram` keeps."""

    kmers: I64Array
    extremes: F64Matrix

    @classmethod
    def empty(cls) -> "ScoreHistogram":
        return cls(np.zeros(N_BINS, np.int64), np.full((N_BINS, 4), -np.inf))

    @classmethod
    def joined(cls, *parts: "ScoreHistogram") -> "ScoreHistogram":
        kmers, extremes = zip(*parts, strict=True)
        return cls(np.sum(kmers, axis=0), np.max(extremes, axis=0))

    @property
    def n_tested(self) -> int:
        return int(self.kmers.sum())

    def least_candidate(self, test: KmerTest, rate: float) -> float | None:
        """A score that every significant k-mer has at least, or None if there can be none."""
        ranks = np.cumsum(self.kmers[::-1])[::-1]
        hopeful = (self.kmers > 0) & (test.p_of(BIN_EDGES[1:]) * self.n_tested <= rate * _SLACK * ranks)
        return float(BIN_EDGES[hopeful.argmax()]) if hopeful.any() else None


class ScoreCounts(NamedTuple):
    """Distinct scores, which ascend, and the k-mers that have each."""

    scores: F64Array
    kmers: I64Array

    @classmethod
    def joined(cls, *parts: "ScoreCounts") -> "ScoreCounts":
        """The parts may repeat scores, and have them in any order."""
        scores, kmers = map(np.concatenate, zip((np.empty(0), np.empty(0, np.int64)), *parts, strict=True))
        order = np.argsort(scores)
        scores, kmers = scores[order], kmers[order]
        firsts = np.flatnonzero(np.diff(scores, prepend=-1))
        return cls(scores[firsts], np.add.reduceat(kmers, firsts))


class Discoveries:
    """The `n_kmers` significant k-mers are those whose score is `threshold` or more."""

    def __init__(self, candidates: ScoreCounts, n_tested: int, test: KmerTest, rate: float) -> None:
        ranks = np.cumsum(candidates.kmers[::-1])[::-1]
        q = np.minimum.accumulate(np.minimum(test.p_of(candidates.scores) * n_tested / ranks, 1))
        first = int(np.count_nonzero(q > rate * _SLACK))
        self._scores, self._q = candidates.scores[first:], q[first:]
        self.n_kmers = int(ranks[first]) if self._q.size else 0
        self.threshold = float(self._scores[0]) if self._q.size else np.inf

    def q_of(self, scores: F64Array) -> F64Array:
        """The adjusted p of significant k-mers, from their scores."""
        return self._q[np.searchsorted(self._scores, scores)]
