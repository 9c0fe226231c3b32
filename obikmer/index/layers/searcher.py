"""What a search asks of an index, and the part of a searcher that is the same in every layout."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, I64View, KmerView, U8Array, U8View, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.answers import add_up, fold_windows
from obikmer.kernels.search.columns import AGAINST, FIRST_SAMPLE, FOUND, GREATEST, NO_VALUES, POSITIONS, SUMS
from obikmer.kernels.search.totals import Totals

ALL_SAMPLES = np.empty(0, np.uint8)


class Answers(NamedTuple):
    """Rows with the columns of `kernels.search.columns`: for each record, and if asked for each letter."""

    totals: U64Matrix
    positions: U64Matrix


class SearchSpec(NamedTuple):
    """What is asked about each record. A position of a record is a window of `z` consecutive k-mers."""

    k: int
    z: int
    n_samples: int
    """The samples whose values are wanted: all or none."""
    summed: bool
    """Whether a sample's total adds up its values, or counts its positions."""
    by_position: bool
    """Whether the totals are made from a row for each position, which is slower."""
    against: U8Array
    """If not empty, a flag for each sample: only what one of the flagged samples holds is found."""

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        *,
        values: bool,
        summed: bool = False,
        detail: bool = False,
        against: U8Array = ALL_SAMPLES,
    ) -> "SearchSpec":
        # Fingerprints of several layers may each claim a k-mer, which must still count once.
        is_ambiguous = not catalog.evidence.is_exact and catalog.n_layers > 1
        by_position = detail or is_ambiguous or catalog.evidence.z > 1
        n_samples = len(catalog.columns) if values or (by_position and against.size) else 0
        return cls(catalog.k, catalog.evidence.z, n_samples, summed, by_position, against)

    @property
    def window(self) -> int:
        """The letters that one position spans."""
        return self.k + self.z - 1

    @property
    def width(self) -> int:
        return FIRST_SAMPLE + self.n_samples

    def answers(self, hits: U64Matrix, starts: I64View) -> Answers:
        """The answers for the records that begin at `starts`, from what `Searcher.hits_of` gave for them."""
        if not self.by_position:
            return Answers(hits, hits[:0])
        fold_windows(hits.reshape(-1), self.width, self.z)
        if self.against.size:
            hits[:, FOUND] = hits[:, FIRST_SAMPLE + np.flatnonzero(self.against)].any(axis=1)
        add_up(hits, starts, self.summed, totals := np.zeros((starts.size - 1, self.width), np.uint64))
        return Answers(totals, hits)


class Searcher(ABC):
    """One thread's search engine."""

    def __init__(self, reader: IndexReader) -> None:
        self._reader, self._catalog = reader, reader.catalog
        self._entropy = EntropyFilter(self._catalog.k, self._catalog.theta, self._catalog.level_max)

    def search(self, spec: SearchSpec, sequences: Strings) -> Answers:
        return spec.answers(self.hits_of(spec, sequences), sequences.starts)

    def hits_of(self, spec: SearchSpec, sequences: Strings) -> U64Matrix:
        """A row for each sequence, or if `spec` goes by position for the k-mer at each letter."""
        letters, starts = sequences
        table = np.zeros((letters.size if spec.by_position else starts.size - 1, spec.width), np.uint64)
        # A lone sample holds every k-mer of the index, so to count its positions no value need be read.
        is_lone = spec.n_samples == 1 and not (spec.summed or spec.by_position)
        if spec.n_samples and not is_lone:
            mode = GREATEST if spec.by_position else SUMS if spec.summed else POSITIONS
        else:
            mode = AGAINST if spec.against.size else NO_VALUES
        self._add_letters(
            letters, starts[:0] if spec.by_position else starts, Totals(table, mode, spec.against)
        )
        if is_lone:
            table[:, FIRST_SAMPLE] = table[:, FOUND]
        return table

    def lookup(self, kmers: KmerView) -> U64Matrix:
        """A row for each k-mer, which may be on either strand. Its POSSIBLE means nothing."""
        table = np.zeros((kmers.size, FIRST_SAMPLE + len(self._catalog.columns)), np.uint64)
        self._add_kmers(kmers, Totals(table, GREATEST, ALL_SAMPLES))
        return table

    def _column_groups(self, totals: Totals) -> list[Any]:
        """The groups of columns whose values have to be read."""
        groups = [] if totals.mode == NO_VALUES else self._catalog.blocks
        if totals.mode == AGAINST:
            return [
                group for group in groups if totals.against[group.first_sample :][: group.n_samples].any()
            ]
        return groups

    @abstractmethod
    def _add_letters(self, letters: U8View, records: I64Array, totals: Totals) -> None:
        """Add each k-mer to the row of its record, if `records` has their starts, or of its position."""

    @abstractmethod
    def _add_kmers(self, kmers: KmerView, totals: Totals) -> None:
        """Add each k-mer to the row of its number."""
