"""What the positions of a query hit. A position is a window of z consecutive k-mers."""

from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import Searcher
from obikmer.kernels.jit import I64View, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.answers import add_up, fold_windows
from obikmer.kernels.search.hits import FIRST_SAMPLE


class Question(NamedTuple):
    """What is asked about each record, in the terms of one index."""

    k: int
    z: int
    # The columns of an answer: k-mers, found, and the samples.
    width: int
    # Whether a sample's total adds up its values, or counts its positions.
    summed: bool
    # Whether the totals are made from a row for each position, which is slower.
    by_position: bool

    @classmethod
    def about(cls, catalog: Catalog, *, summed: bool, detail: bool) -> "Question":
        evidence = catalog.evidence
        # Fingerprints of several layers may each claim a k-mer, which must still count once.
        ambiguous = not evidence.is_exact and catalog.n_layers > 1
        by_position = detail or ambiguous or evidence.z > 1
        return cls(catalog.k, evidence.z, FIRST_SAMPLE + len(catalog.columns), summed, by_position)

    @property
    def window(self) -> int:
        """The letters that one position spans."""
        return self.k + self.z - 1


def answer(searcher: Searcher, question: Question, sequences: Strings) -> tuple[U64Matrix, U64Matrix]:
    """A row of totals for each record, and a row for each letter if the question goes by position."""
    if not question.by_position:
        totals = searcher.tally(sequences.text, sequences.starts, summed=question.summed)
        return totals, totals[:0]
    positions = searcher.paint(sequences.text)
    return from_positions(question, positions, sequences.starts), positions


def from_positions(question: Question, positions: U64Matrix, starts: I64View) -> U64Matrix:
    """The totals of the records that begin at `starts`. The rows of k-mers become those of windows."""
    fold_windows(positions.reshape(-1), question.width, question.z)
    totals = np.zeros((starts.size - 1, question.width), np.uint64)
    add_up(positions, starts, question.summed, totals)
    return totals
