"""From a bucket's uniques to the k-mers and values that pass the filters, and the spectra of all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix
from obikmer.index.reader import Spectrum
from obikmer.index.settings import MAX_COUNT
from obikmer.index.stored import entry_buffers
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.counting import Filters, KmerSet, compact_kmers, count_kmers, filter_entries
from obikmer.kernels.entropy import EntropyFilter
from obikmer.kernels.jit import I64Array, U32Array, U64Array
from obikmer.kernels.rows import Entries
from obikmer.pipeline.sizing import TaskBudget

_SPECTRUM_CELLS = 1 << 18
# Counts with no column of the spectra are listed, and summed up when there are this many.
_MAX_LISTED = 1 << 18


class Bounds(NamedTuple):
    """The least and the most count that each sample keeps."""

    least: U32Array
    most: U32Array

    @classmethod
    def of(cls, min_counts: list[int], max_count: int | None) -> "Bounds":
        return cls(
            np.array(min_counts, np.uint32), np.full(len(min_counts), max_count or MAX_COUNT, np.uint32)
        )


@dataclass(frozen=True)
class Tally:
    """Spectra as `kmers` for ascending `keys` (sample times 2^32 plus count), and what entropy dropped."""

    keys: I64Array
    kmers: I64Array
    low_kmers: int = 0
    low_occurrences: int = 0

    @classmethod
    def sum(cls, tallies: list["Tally"]) -> "Tally":
        keys, places = np.unique(np.concatenate([tally.keys for tally in tallies]), return_inverse=True)
        kmers = np.zeros(keys.size, np.int64)
        np.add.at(kmers, places, np.concatenate([tally.kmers for tally in tallies]))
        return cls(keys, kmers, sum(t.low_kmers for t in tallies), sum(t.low_occurrences for t in tallies))

    @classmethod
    def from_json(cls, parts: list) -> "Tally":
        return cls(np.array(parts[0], np.int64), np.array(parts[1], np.int64), *parts[2:])

    def to_json(self) -> list:
        return [self.keys.tolist(), self.kmers.tolist(), self.low_kmers, self.low_occurrences]

    def spectra(self, n_samples: int) -> list[Spectrum]:
        ends = np.searchsorted(self.keys, np.arange(1, n_samples) << 32)
        return list(map(Spectrum, np.split(self.keys & MAX_COUNT, ends), np.split(self.kmers, ends)))


class Counter:
    """One task's counter. What a method returns is valid until the next bucket is counted."""

    def __init__(self, catalog: Catalog, bounds: Bounds, budget: TaskBudget) -> None:
        self._k, self._budget = catalog.k, budget
        self._entropy = EntropyFilter(catalog.k, catalog.theta, catalog.level_max)
        columns = min(max(_SPECTRUM_CELLS // bounds.least.size, 16), 4096)
        spectra = np.zeros((bounds.least.size, columns), np.int64)
        self._filters = Filters(bounds.least.copy(), bounds.most.copy(), spectra)
        self._buffers = Buffers()
        self._high = Tally(np.empty(0, np.int64), np.empty(0, np.int64))
        self._n_listed = 0
        self._usual_kmers = 20_000

    def count(self, bucket: Prefix, uniques: U64Array) -> tuple[U64Array, Entries]:
        """The distinct k-mers, each on some strand, and their counts in each sample."""
        most = 32 * (uniques.size // 3 + 1)
        entries = entry_buffers(self._buffers, min(most, self._budget.values))
        slots = 3 * min(most, self._usual_kmers) + 64
        while True:
            table = self._buffers.table("table", slots)
            known = KmerSet(self._buffers.u64("k-mers", table.size * 5 // 8), table)
            n_kmers, n_entries = count_kmers(
                uniques, self._k, known, entries, self._buffers.u32("latest", table.size)
            )
            if n_kmers >= 0:
                self._usual_kmers = (7 * self._usual_kmers + n_kmers) // 8
                return known.kmers[:n_kmers], entry_buffers(self._buffers, n_entries)
            if known.kmers.size > self._budget.kmers:
                raise self._budget.exceeded(bucket)
            slots = 2 * table.size

    def filter(self, kmers: U64Array, entries: Entries) -> tuple[U64Array, Entries]:
        """Add to the spectra, then compact both arguments to what the filters keep."""
        is_complex = self._buffers.u8("is complex", kmers.size)
        self._entropy.mark(kmers, is_complex)
        high = self._buffers.get("high", self._n_listed + entries.rows.size, np.uint64, keep=self._n_listed)
        n_kept, n_high = filter_entries(entries, is_complex, self._filters, high[self._n_listed :])
        self._n_listed += n_high
        if self._n_listed > _MAX_LISTED:
            self._sum_listed()
        if n_kept == entries.rows.size:
            return kmers, entries
        entries = entry_buffers(self._buffers, n_kept)
        return kmers[: compact_kmers(kmers, entries.rows, self._buffers.u32("latest", kmers.size))], entries

    def tally(self) -> Tally:
        """The spectra of all that has been filtered."""
        self._sum_listed()
        spectra = self._filters.spectra
        samples, columns = np.nonzero(spectra[:, 1:-1])
        dropped = int(spectra[:, -1].sum()), int(spectra[:, 0].sum())
        return Tally.sum(
            [self._high, Tally((samples << 32) + columns + 1, spectra[samples, columns + 1], *dropped)]
        )

    def _sum_listed(self) -> None:
        listed = self._buffers.u64("high", self._n_listed).view(np.int64)
        self._high, self._n_listed = Tally.sum([self._high, Tally(*np.unique(listed, return_counts=True))]), 0
