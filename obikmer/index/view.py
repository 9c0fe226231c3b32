"""An index as a selection shows it, without writing it anew."""

import functools
from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import compress
from typing import Any

import numpy as np

from obikmer.index.layers.interface import Scanner, Span
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.index.selection import Selection
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.rows import Rows
from obikmer.kernels.runs.reading import Runs
from obikmer.kernels.selecting import INGROUP
from obikmer.kernels.work import Spares


class IndexView:
    """The chosen k-mers and columns, or all for None. Threads may share it, and it can be sent to workers."""

    def __init__(self, reader: IndexReader, selection: Selection | None = None) -> None:
        self.reader, self.selection, self.k = reader, selection, reader.catalog.k
        self.payload = selection.payload if selection else reader.catalog.payload
        shown = selection.samples if selection else reader.catalog.samples
        self.samples = [] if self.payload == "set" else shown
        """Those that have a column."""
        self._scanners = Spares(functools.partial(scanner_of, reader))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reader, self.selection)

    def through(self, reader: IndexReader) -> "IndexView":
        """The same view, by another reader of the index."""
        return IndexView(reader, self.selection)

    @property
    def labels(self) -> list[str]:
        return [sample.label for sample in self.samples]

    @property
    def most_values(self) -> int:
        """The non-zero values that it shows, or with a selection the most that it can."""
        samples = self.reader.catalog.samples if self.samples else []
        kept = compress(samples, self.selection.rule.columns >= 0) if self.selection else samples
        return sum(sample.kmers for sample in kept)

    @property
    def most_kmers(self) -> int:
        """The same of its k-mers."""
        if self.selection is None:
            return self.reader.catalog.n_kmers
        rule = self.selection.rule
        most = min(self.reader.catalog.n_kmers, self.most_values // max(rule.min_samples, 1))
        ingroup = compress(self.reader.catalog.samples, rule.roles == INGROUP)
        return min(most, sum(s.kmers for s in ingroup) // rule.min_ingroup) if rule.min_ingroup else most

    @property
    def values_per_kmer(self) -> float:
        """For sizing spans: `most_values` over all the k-mers of the index, and at least 1."""
        return max(self.most_values / max(self.reader.catalog.n_kmers, 1), 1)

    def scanner(self) -> AbstractContextManager[Scanner]:
        """Lend a scanner of the whole index. They are kept: their work arrays are dear to touch anew."""
        return self._scanners.borrowed()

    def blocks(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        """As `Scanner.blocks`. The rows of a set are empty."""
        with self.scanner() as scanner:
            yield from (self._shown(*block) for block in scanner.blocks(span))

    def paths(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        """As `Scanner.paths`."""
        with self.scanner() as scanner:
            yield from (self._shown(*block) for block in scanner.paths(span))

    def runs(self, span: Span) -> Iterator[tuple[KmerArray, Runs]]:
        """As `Scanner.runs`. The k-mers that a selection drops are still there, but in no run."""
        with self.scanner() as scanner:
            for kmers, runs in scanner.runs(span):
                if self.selection:
                    kept, rows = self.selection.choose(np.arange(runs.firsts.size), runs.rows)
                    runs = Runs(rows, runs.firsts[kept], runs.lengths[kept])
                yield kmers, runs

    def count(self, span: Span) -> int:
        """The number of k-mers that `blocks` gives."""
        if self.selection:
            return sum(kmers.size for kmers, _ in self.blocks(span))
        with self.scanner() as scanner:
            return scanner.count(span)

    def _shown(self, kmers: KmerArray, rows: Rows) -> tuple[KmerArray, Rows]:
        if self.selection:
            return self.selection.choose(kmers, rows)
        if not self.samples:
            return kmers, Rows(np.zeros(kmers.size + 1, np.int64), *np.empty((2, 0), np.uint32))
        return kmers, rows._replace(starts=rows.starts[: kmers.size + 1])
