"""From uniques to the k-mers and values that pass the filters, and the spectra of all."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix
from obikmer.index.reader import Spectrum
from obikmer.index.settings import MAX_COUNT
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.count.counting import CountingWork, Filters, compact_kmers, count_kmers, filter_entries
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, U32Array
from obikmer.kernels.rows import Buckets, Entries
from obikmer.pipeline.shuffle.sizing import TaskBudget

_SPECTRUM_CELLS = 1 << 18
# Counts with no column of the spectra are listed, and summed up when there are this many.
_MAX_LISTED = 1 << 18


def entry_buffers(buffers: Buffers, size: int) -> Entries:
    return Entries(*(buffers.u32(f"entry {name}", size) for name in Entries._fields))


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
    """One task's counter. What a method returns is valid until the next batch is counted."""

    def __init__(self, catalog: Catalog, bounds: Bounds, budget: TaskBudget) -> None:
        self._k, self._budget = catalog.k, budget
        self._entropy = EntropyFilter(catalog.k, catalog.theta, catalog.level_max)
        columns = min(max(_SPECTRUM_CELLS // bounds.least.size, 16), 4096)
        spectra = np.zeros((bounds.least.size, columns), np.int64)
        self._filters = Filters(bounds.least.copy(), bounds.most.copy(), spectra)
        self._buffers = Buffers()
        self._high = Tally(np.empty(0, np.int64), np.empty(0, np.int64))
        self._n_listed = 0
        self._kmers_per_unique = 12.0

    def count(self, batch: Prefix, uniques: Uniques) -> Iterator[tuple[Prefix, Buckets]]:
        """Each bucket's distinct k-mers and their counts by sample, in halves if they are too many."""
        n_uniques = int(uniques.bounds[-1] - uniques.bounds[0])
        room = min(32 * (n_uniques + 1), self._budget.kmers)
        entries = entry_buffers(self._buffers, min(32 * (n_uniques + 1), self._budget.values))
        out = Buckets(self._buffers.u64("k-mers", room), np.empty_like(uniques.bounds), entries)
        work = CountingWork(self._buffers.table("table", 4 * room), self._buffers.u32("latest", room))
        n_entries = count_kmers(uniques, self._k, self._kmers_per_unique, work, out)
        if n_entries >= 0:
            self._kmers_per_unique = (out.bounds[-1] + 12) / (n_uniques + 1)
            yield (
                batch,
                Buckets(out.kmers[: out.bounds[-1]], out.bounds, entry_buffers(self._buffers, n_entries)),
            )
        elif half := (uniques.bounds.size - 1) // 2:
            for part, first in zip(batch.at(batch.bits + 1), (0, half), strict=True):
                yield from self.count(part, uniques._replace(bounds=uniques.bounds[first : first + half + 1]))
        else:
            raise self._budget.exceeded(batch)

    def filter(self, buckets: Buckets) -> Buckets:
        """Add `buckets` to the spectra, then compact them, in place, to what the filters keep."""
        kmers, bounds, entries = buckets
        is_complex = self._buffers.u8("is complex", kmers.size)
        self._entropy.mark(kmers, is_complex)
        high = self._buffers.get("high", self._n_listed + entries.rows.size, np.uint64, keep=self._n_listed)
        n_kept, n_high = filter_entries(entries, is_complex, self._filters, high[self._n_listed :])
        self._n_listed += n_high
        if self._n_listed > _MAX_LISTED:
            self._sum_listed()
        if n_kept < entries.rows.size:
            entries = entry_buffers(self._buffers, n_kept)
            compact_kmers(Buckets(kmers, bounds, entries), self._buffers.u32("latest", kmers.size))
        return Buckets(kmers[: bounds[-1]], bounds, entries)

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
