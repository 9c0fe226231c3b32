"""What a search asks of an index, and the part of a searcher that is the same in every layout."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.layers import adding
from obikmer.index.layers.adding import (
    ALL_SAMPLES,
    CELL_BYTES,
    CELLS_PER_ENTRY,
    ENTRY_BYTES,
    TooManyValuesError,
)
from obikmer.index.reader import IndexReader
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, I64View, KmerView, U8Array, U8View, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.answers import Answers, add_up, fold_windows
from obikmer.kernels.search.columns import AGAINST, FIRST_SAMPLE, FOUND, GREATEST, NO_VALUES, POSITIONS, SUMS
from obikmer.kernels.search.totals import SampleValues, Totals
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.work import WorkArrays

__all__ = ["ALL_SAMPLES", "Answers", "SearchSpec", "Searcher"]

LETTERS_PER_SUPERKMER = 8


class SearchSpec(NamedTuple):
    """What is asked about each record. A position of a record is a window of `z` consecutive k-mers."""

    k: int
    z: int
    n_samples: int
    """The samples whose values are wanted: all or none."""
    samples_per_kmer: float
    """How many of them are expected to hold a k-mer of the query."""
    summed: bool
    """Whether a sample's total adds up its values, or counts its positions."""
    by_position: bool
    """Whether the totals are made from a row for each position, which is slower."""
    against: U8Array
    """If not empty, a flag for each sample: only what one of the flagged samples holds is found."""
    exact_possible: bool = True
    """If not, POSSIBLE may also count the k-mers of low complexity, which spares the entropy filter."""
    room: int = 128 << 20
    """The bytes for the values of one search, which raises `TooManyValuesError` if they need more."""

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
        samples = (
            catalog.samples if catalog.payload != "set" and (values or (by_position and against.size)) else []
        )
        # A sink that asks for no values cannot search smaller batches, so it must plan for the worst.
        expected = min(max(catalog.samples_per_kmer, 1), len(samples)) if values else len(samples)
        return cls(catalog.k, catalog.evidence.z, len(samples), expected, summed, by_position, against)

    @property
    def window(self) -> int:
        """The letters that one position spans."""
        return self.k + self.z - 1

    @property
    def width(self) -> int:
        return FIRST_SAMPLE + self.n_samples

    @property
    def amounts_per_letter(self) -> float:
        """How often a search is expected to add to a sample's total."""
        return self.samples_per_kmer / (1 if self.by_position else LETTERS_PER_SUPERKMER)

    def answers(self, table: U64Matrix, rows: SampleValues, starts: I64View) -> Answers:
        """The answers for the records that begin at `starts`, from what `Searcher.hits_of` gave for them."""
        if not self.by_position:
            return Answers(table, rows, table[:0], adding.empty_rows(0, 0))
        fold_windows(table, rows, self.z)
        rows, work = adding.trimmed(rows), WorkArrays()
        if self.against.size:
            table[:, FOUND] = np.diff(np.append(0, np.cumsum(self.against[rows.samples]))[rows.starts]) > 0
        shape, mode = (starts.size - 1, self.n_samples), SUMS if self.summed else POSITIONS
        add_up(table, rows, starts, totals := adding.totals_for(shape, rows.values.size, mode, work))
        return Answers(*adding.sparse_rows(totals, self.n_samples, work), table, rows)


class Searcher(ABC):
    """One thread's search engine."""

    packs_totals: ClassVar[bool] = False
    """Whether its kernels can add to a table in which several samples share a word."""

    def __init__(self, reader: IndexReader) -> None:
        self._reader, self._catalog = reader, reader.catalog
        self._entropy = EntropyFilter(self._catalog.k, self._catalog.theta, self._catalog.level_max)
        self._totals_work = WorkArrays()
        self._surprise = 1.0
        """How many times as many amounts the latest search added as its spec expected."""

    def search(self, spec: SearchSpec, sequences: Strings) -> Answers:
        return spec.answers(*self.hits_of(spec, sequences), sequences.starts)

    def hits_of(self, spec: SearchSpec, sequences: Strings) -> tuple[U64Matrix, SampleValues]:
        """A row for each sequence, or if `spec` goes by position for the k-mer at each letter."""
        letters, starts = sequences
        if spec.by_position:
            add = partial(self._add_letters, spec, letters, starts[:0])
            return self._rows(
                spec, add, letters.size, letters.size, is_least=letters.size <= 2 * spec.window + MAX_KMERS
            )
        add = partial(self._add_letters, spec, letters, starts)
        most = int(np.diff(starts).max(initial=0)) if self.packs_totals and not spec.summed else None
        return self._rows(spec, add, starts.size - 1, letters.size, is_least=starts.size <= 2, most=most)

    def lookup(self, spec: SearchSpec, kmers: KmerView) -> tuple[U64Matrix, SampleValues]:
        """A row for each k-mer, on either strand. `spec` goes by position, and POSSIBLE means nothing."""
        return self._rows(
            spec, partial(self._add_kmers, kmers), kmers.size, kmers.size, is_least=kmers.size <= 1
        )

    def _rows(
        self,
        spec: SearchSpec,
        add: Callable[[Totals], None],
        n_targets: int,
        n_letters: int,
        *,
        is_least: bool,
        most: int | None = None,
    ) -> tuple[U64Matrix, SampleValues]:
        """Let `add` fill the cheaper kind of totals. A search that `is_least` gets all the room it needs."""
        # A lone sample holds every k-mer of the index, so to count its positions no value need be read.
        is_lone = spec.n_samples == 1 and not (spec.summed or spec.by_position)
        if spec.n_samples and not is_lone:
            mode = GREATEST if spec.by_position else SUMS if spec.summed else POSITIONS
        else:
            mode = AGAINST if spec.against.size else NO_VALUES
        work, planned = self._totals_work, n_letters * spec.amounts_per_letter
        n_cells, most_entries = n_targets * spec.n_samples, spec.room // ENTRY_BYTES
        table_excess = 0 if is_least or spec.n_samples <= 1 else n_cells * CELL_BYTES / spec.room
        n_amounts, is_lost = planned * self._surprise, False
        while True:
            is_long = is_lost or n_amounts > most_entries
            if table_excess > 1 and (is_lost or n_amounts > 2 * most_entries):
                raise TooManyValuesError(min(table_excess, n_amounts / max(most_entries, 1)))
            is_table = table_excess <= 1 and (is_long or is_lone or n_cells <= CELLS_PER_ENTRY * n_amounts)
            work.reset()
            shape, n_entries = (n_targets, spec.n_samples), None if is_table else most_entries
            add(totals := adding.new_totals(shape, n_entries, mode, work, spec.against, most))
            n_amounts = int(totals.n_added[0])
            self._surprise = max(n_amounts / max(planned, 1), 1)
            if not (is_lost := not is_table and n_amounts > most_entries):
                break
        if is_lone:
            totals.table[:, FIRST_SAMPLE] = totals.table[:, FOUND]
        # Where the fingerprints of several layers claim a k-mer, each sample gets its greatest value.
        greatest = mode == GREATEST and not self._catalog.evidence.is_exact
        return adding.sparse_rows(totals, spec.n_samples, work, greatest=greatest)

    def _column_groups(self, totals: Totals) -> list[Any]:
        """The groups of columns whose values have to be read."""
        groups = [] if totals.mode == NO_VALUES else self._catalog.blocks
        if totals.mode == AGAINST:
            return [
                group for group in groups if totals.against[group.first_sample :][: group.n_samples].any()
            ]
        return groups

    @abstractmethod
    def _add_letters(self, spec: SearchSpec, letters: U8View, records: I64Array, totals: Totals) -> None:
        """Add each k-mer to the row of its record, if `records` has their starts, or of its position."""

    @abstractmethod
    def _add_kmers(self, kmers: KmerView, totals: Totals) -> None:
        """Add each k-mer to the row of its number."""
