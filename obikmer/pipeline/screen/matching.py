"""When a read matches, and the two numbers that decide it."""

import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.index.layers.interface import Searcher
from obikmer.index.settings import whole_number
from obikmer.index.windows import Question, answer
from obikmer.kernels.jit import I64Matrix, I64View, U8View
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.kernels.search.hits import FIRST_SAMPLE, FOUND, POSSIBLE

POSITION_BYTES = 4 << 20  # the rows of single positions that are held at a time


@dataclass(frozen=True)
class Thresholds:
    min_found: int
    min_fraction: float
    deplete: bool

    def __post_init__(self) -> None:
        whole_number("--min-found", self.min_found, 0, 1 << 62)
        if not isinstance(self.min_fraction, numbers.Real) or not 0 <= self.min_fraction <= 1:
            raise UsageError(f"--min-fraction must be from 0 to 1, not {self.min_fraction!r}.")

    def keeps(self, sums: I64Matrix) -> NDArray[np.bool_]:
        """For rows of `kmers` and `found`. In floating point 7 / 100 is 0.07, but 0.07 * 100 is not 7."""
        kmers, found = sums[:, POSSIBLE], sums[:, FOUND]
        has_share = (found / np.maximum(kmers, 1) >= self.min_fraction) | (kmers == 0)
        return ((found >= self.min_found) & has_share) != self.deplete


def found_in(
    searcher: Searcher, question: Question, samples: NDArray[np.intp] | None, sequences: Strings
) -> I64Matrix:
    """A row of `kmers` and `found` for each record. With `samples`, only what one of them holds is found."""
    columns = np.array([FOUND]) if samples is None else FIRST_SAMPLE + samples
    if question.by_position:
        return _by_position(searcher, question, columns, sequences)
    totals = answer(searcher, question, sequences)[0].view(np.int64)
    sums, own = totals[:, :FIRST_SAMPLE].copy(), totals[:, columns]
    # The samples' own totals often settle how many positions they hold between them.
    most = np.minimum(own.sum(axis=1), sums[:, FOUND])
    sums[:, FOUND] = own.max(axis=1)
    if (open_ones := np.flatnonzero(sums[:, FOUND] < most)).size:
        reads = copies_of(sequences.text, sequences.starts[open_ones], sequences.starts[open_ones + 1])
        sums[open_ones] = _by_position(searcher, question, columns, reads)
    return sums


def copies_of(text: U8View, starts: I64View, stops: I64View) -> Strings:
    """A copy of each range of `text`."""
    bounds = np.append(0, np.cumsum(stops - starts))
    letters = np.empty(bounds[-1], np.uint8)
    copy_ranges(text, starts, stops, letters)
    return Strings(letters, bounds)


def _by_position(
    searcher: Searcher, question: Question, columns: NDArray[np.intp], reads: Strings
) -> I64Matrix:
    question = question._replace(by_position=True)
    step = max(POSITION_BYTES // (8 * question.width), question.window)
    flags = np.empty((FIRST_SAMPLE, reads.text.size), np.bool_)
    for start in range(0, reads.text.size, step):
        letters = reads.text[start : start + step + question.window - 1]
        rows = answer(searcher, question, Strings(letters, np.array([0, letters.size])))[1][:step]
        flags[POSSIBLE, start : start + step] = rows[:, POSSIBLE]
        flags[FOUND, start : start + step] = rows[:, columns].any(axis=1)
    return np.stack([np.add.reduceat(row, reads.starts[:-1], dtype=np.int64) for row in flags], axis=1)
