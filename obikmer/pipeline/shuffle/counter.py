"""From uniques to each bucket's distinct k-mers and their counts by sample."""

from collections.abc import Iterator

import numpy as np

from obikmer.index.prefix import Prefix
from obikmer.kernels.count.counting import count_kmers, counting_work
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.budget import TaskBudget

# A bucket with more values is crowded too.
_CROWDED_VALUES = 4_000_000


class CountArrays:
    """The arrays of a counter's `results`, and `work` arrays, of which others may borrow scopes too."""

    def __init__(self) -> None:
        self.results, self.work = WorkArrays(), WorkArrays()


class BucketCounter:
    """One task's counter, whose results are valid until the next.

    With `refuses_crowds`, a bucket is too large long before it would outgrow the budget.
    """

    def __init__(
        self, k: int, budget: TaskBudget, arrays: CountArrays, *, refuses_crowds: bool = False
    ) -> None:
        self._k, self._budget, self._refuses_crowds = k, budget, refuses_crowds
        self._results, self._work = arrays.results, arrays.work
        self._kmers_per_unique = 12.0

    def in_parts(self, batch: Prefix, uniques: Uniques | None) -> Iterator[tuple[Prefix, Buckets | None]]:
        """The buckets of `batch`, in halves if they are too large together.

        Yields None for a single bucket that is too large to count.
        """
        if uniques is None:
            yield batch, None
        elif (buckets := self.count(uniques)) is not None or uniques.bounds.size == 2:
            yield batch, buckets
        else:
            half = uniques.bounds.size // 2
            for part, first in zip(batch.at(batch.bits + 1), (0, half), strict=True):
                yield from self.in_parts(
                    part, Uniques(uniques.items, uniques.bounds[first : first + half + 1])
                )

    def count(self, uniques: Uniques) -> Buckets | None:
        """Count buckets whose uniques come by sample, unless they are too large."""
        n_uniques = int(uniques.bounds[-1] - uniques.bounds[0])
        room, n_values = (min(MAX_KMERS * (n_uniques + 1), most) for most in self._limits(uniques))
        if not room:
            return None
        self._results.reset()
        entries = Entries(*(self._results.u32(n_values) for _ in Entries._fields))
        out = Buckets(self._results.empty(room, kmer_dtype(self._k)), np.empty_like(uniques.bounds), entries)
        with self._work.scope():
            tables = counting_work(room, out.kmers.dtype, self._work)
            n_entries = count_kmers(uniques, self._k, self._kmers_per_unique, tables, out)
        if n_entries < 0 or (
            self._refuses_crowds and _largest(out.bounds) > self._budget.sizes.crowded_kmers
        ):
            return None
        self._kmers_per_unique = (out.bounds[-1] + 12) / (n_uniques + 1)
        return Buckets(out.kmers[: out.bounds[-1]], out.bounds, Entries(*(a[:n_entries] for a in entries)))

    def _limits(self, uniques: Uniques) -> tuple[int, int]:
        """The most k-mers and values to make room for."""
        kmers, values = self._budget.kmers, self._budget.values
        if not self._refuses_crowds:
            return kmers, values
        if uniques.bounds.size == 2:
            return min(kmers, self._budget.sizes.crowded_kmers), min(values, _CROWDED_VALUES)
        # A bucket that may be crowded is counted alone, where that shows early.
        return (0, 0) if _largest(uniques.bounds) > _CROWDED_VALUES // MAX_KMERS else (kmers, values)


def _largest(bounds: np.ndarray) -> int:
    return int((bounds[1:] - bounds[:-1]).max())
