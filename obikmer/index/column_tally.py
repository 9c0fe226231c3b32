"""What the columns of a filtered index add up to, which only writing them shows."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from obikmer.index.catalog import SampleEntry
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.index.selection import Selection
from obikmer.index.settings import MAX_COUNT
from obikmer.kernels.rows import Entries, add_column_sums

log = logging.getLogger(__name__)


class ColumnTally:
    """The sums of each column of a selection and, for groups, how many k-mers have each value."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._sums = np.zeros((2, len(selection.samples)), np.int64)
        self._heights: Counter[int] = Counter()  # by column << 32 | value

    def add(self, entries: Entries) -> None:
        add_column_sums(self._sums, entries.samples, entries.values)
        if self._selection.grouped:
            keys, heights = np.unique(
                entries.samples.astype(np.int64) << 32 | entries.values, return_counts=True
            )
            self._heights.update(dict(zip(keys.tolist(), heights.tolist(), strict=True)))

    def to_json(self) -> list[Any]:
        return [self._sums.tolist(), list(self._heights.items())]

    @classmethod
    def of_parts(cls, selection: Selection, parts: Iterable[list[Any]]) -> "ColumnTally":
        """The sum of the tallies that `to_json` gave."""
        tally = cls(selection)
        for sums, heights in parts:
            tally._sums += sums
            tally._heights.update(dict(heights))
        return tally

    def samples(self) -> list[SampleEntry]:
        sums = zip(self._selection.samples, self._sums.T.tolist(), strict=True)
        return [replace(sample, kmers=kmers, total=total) for sample, (kmers, total) in sums]

    def spectra(self, source: IndexReader) -> list[Spectrum]:
        """A sample keeps the spectrum of its reads. A group has that of its column."""
        if not self._selection.grouped:
            return list(compress(source.spectra().values(), self._selection.rule.columns >= 0))
        keys, heights = np.array(sorted(self._heights.items()), np.int64).reshape(-1, 2).T
        if saturated := heights[keys & MAX_COUNT == MAX_COUNT].sum():
            log.warning("%d counts of the groups saturate at %d.", saturated, MAX_COUNT)
        cuts = np.searchsorted(keys >> 32, np.arange(1, len(self._selection.samples)))
        return list(map(Spectrum, np.split(keys & MAX_COUNT, cuts), np.split(heights, cuts)))
