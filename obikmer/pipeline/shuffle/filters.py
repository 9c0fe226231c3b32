"""The entropy filter and the abundance bounds, and the spectra of all that goes through them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.reader import Spectrum
from obikmer.index.settings import MAX_COUNT
from obikmer.kernels.count.filtering import Filtering, Filters, filter_buckets
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.flags import SPARE
from obikmer.kernels.jit import I64Array, U32Array
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.work import Reused, WorkArrays

_SPECTRA_SIZE = 1 << 18
# Counts with no column of the spectra are listed, and summed up when there are this many.
_MAX_LISTED = 1 << 18


class AbundanceBounds(NamedTuple):
    """The least and the most count that each sample keeps."""

    least: U32Array
    most: U32Array

    @classmethod
    def of(cls, min_counts: list[int], max_count: int | None) -> "AbundanceBounds":
        return cls(
            np.array(min_counts, np.uint32), np.full(len(min_counts), max_count or MAX_COUNT, np.uint32)
        )


@dataclass(frozen=True)
class SpectrumTally:
    """Spectra as `kmers` for ascending `keys` (sample times 2^32 plus count), and what entropy dropped."""

    keys: I64Array
    kmers: I64Array
    low_kmers: int = 0
    low_occurrences: int = 0

    @classmethod
    def empty(cls) -> "SpectrumTally":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64))

    @classmethod
    def sum(cls, tallies: list["SpectrumTally"]) -> "SpectrumTally":
        keys, places = np.unique(np.concatenate([tally.keys for tally in tallies]), return_inverse=True)
        kmers = np.zeros(keys.size, np.int64)
        np.add.at(kmers, places, np.concatenate([tally.kmers for tally in tallies]))
        return cls(keys, kmers, sum(t.low_kmers for t in tallies), sum(t.low_occurrences for t in tallies))

    def spectra(self, n_samples: int) -> list[Spectrum]:
        ends = np.searchsorted(self.keys, np.arange(1, n_samples) << 32)
        return list(map(Spectrum, np.split(self.keys & MAX_COUNT, ends), np.split(self.kmers, ends)))


class BucketFilter:
    """One task's filters. It borrows scopes of `work`."""

    def __init__(self, catalog: Catalog, bounds: AbundanceBounds, work: WorkArrays) -> None:
        self._entropy = EntropyFilter(catalog.k, catalog.theta, catalog.level_max)
        columns = min(max(_SPECTRA_SIZE // bounds.least.size, 16), 4096)
        spectra = np.zeros((bounds.least.size, columns), np.int64)
        self._filters = Filters(
            bounds.least.copy(), bounds.most.copy(), not np.ptp(bounds, axis=1).any(), spectra
        )
        self._work, self._listed, self._n_listed = work, Reused(np.uint64), 0
        self._high = SpectrumTally.empty()

    def apply(self, buckets: Buckets) -> Buckets:
        """Add `buckets` to the spectra, then compact them, in place, to what the filters keep."""
        kmers, bounds, entries = buckets
        listed = self._listed.take(self._n_listed + entries.rows.size, keep=self._n_listed)
        work, size = self._work, entries.rows.size + SPARE
        with work.scope():
            self._entropy.mark(kmers, is_complex := work.u8(kmers.size))
            arrays = Filtering(work.u8(size), work.u8(size), work.u32(size))
            n_kept, n_high = filter_buckets(
                buckets, is_complex, self._filters, arrays, listed[self._n_listed :]
            )
        self._n_listed += n_high
        if self._n_listed > _MAX_LISTED:
            self._sum_listed()
        return Buckets(kmers[: bounds[-1]], bounds, Entries(*(array[:n_kept] for array in entries)))

    def tally(self) -> SpectrumTally:
        """The spectra of all that has been filtered."""
        self._sum_listed()
        spectra = self._filters.spectra
        samples, columns = np.nonzero(spectra[:, 1:-1])
        dropped = int(spectra[:, -1].sum()), int(spectra[:, 0].sum())
        low = SpectrumTally((samples << 32) + columns + 1, spectra[samples, columns + 1], *dropped)
        return SpectrumTally.sum([self._high, low])

    def _sum_listed(self) -> None:
        listed = SpectrumTally(
            *np.unique(self._listed.take(self._n_listed).view(np.int64), return_counts=True)
        )
        self._high, self._n_listed = SpectrumTally.sum([self._high, listed]), 0
