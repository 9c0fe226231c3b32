"""Read super-k-mers from the same bins of many blocks, a slab of bounded size at a time."""

from collections.abc import Iterator

import numpy as np

from obikmer.kernels.superkmers.binning import Portion
from obikmer.kernels.work import Reused
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.shuffle.blocks.form import BlockForm
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD
from obikmer.store.store import Store


class SlabReader:
    """Reads within `bins`. A slab has at most `slab_bytes`, or else what one block has of the keys asked for.

    With `ahead`, a slab also has the bins that follow those keys, as far as they fit.
    """

    def __init__(
        self, store: Store, bins: Bins, form: BlockForm, slab_bytes: int, *, ahead: bool = True
    ) -> None:
        self.bins, self.form = bins.with_tables(store), form
        self.capacity = max(slab_bytes // WORD // form.words, 1)
        self._store, self._ahead, self._memory = store, ahead, Reused(np.uint64)
        # The super-k-mers of all the blocks before each bin.
        self._before = self.bins.offsets.sum(axis=0) // form.words
        # The latest slab, and the numbers of its bins.
        self._slab: Portion
        self._held = range(0)

    def size(self, keys: range) -> int:
        """The super-k-mers in the bins of `keys`."""
        first, end = self.bins.numbers(keys)
        return int(self._before[end] - self._before[first])

    def locate(self, number: int) -> tuple[int, int]:
        """The first key of the bin of a super-k-mer, which is numbered across all bins; its number there."""
        row = int(np.searchsorted(self._before, self._before[0] + number, "right")) - 1
        return self.bins.keys[row], number - int(self._before[row] - self._before[0])

    def portions(self, keys: range, n_sections: int) -> Iterator[Portion]:
        """The bins of `keys`, in equal sections. They are one portion if they fit in a slab."""
        first, end = self.bins.numbers(keys)
        step = (end - first) // n_sections
        if self.size(keys) > self.capacity:
            self._held = range(0)
            for group in self.bins.between(first, end).in_groups(self.capacity * self.form.words):
                yield _sections(self._read(group), slice(None, None, step))
            return
        if not (first in self._held and end <= self._held.stop):
            reach = self._before[first] + self.capacity * self._ahead
            last = int(np.searchsorted(self._before, reach, "right")) - 1
            # Whole ranges of this length, so that no bin is read twice.
            self._held = range(first, max(end, last - last % (end - first)))
            self._slab = self._read(self.bins.between(first, self._held.stop))
        yield _sections(self._slab, slice(first - self._held.start, end - self._held.start + 1, step))

    def _read(self, bins: Bins) -> Portion:
        words = bins.read(self._store, self._memory.take(int(bins.sizes.sum())))
        samples = np.array([block.notes or (0, 0) for block in bins.blocks], np.int64).reshape(-1, 2)
        advance(words.nbytes)
        return Portion(
            words.view(self.form.dtype), self.form.stride, bins.starts.T // self.form.words, samples
        )


def _sections(slab: Portion, rows: slice) -> Portion:
    return slab._replace(offsets=np.array(slab.offsets[rows], order="C"))
