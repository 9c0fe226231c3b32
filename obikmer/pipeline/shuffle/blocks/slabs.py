"""Read the same bins of many blocks, in slabs of bounded size."""

from collections.abc import Iterator, Sequence

import numpy as np

from obikmer.kernels.jit import I64Array, KmerArray
from obikmer.kernels.superkmers.binning import Portion, first_damaged
from obikmer.kernels.work import Reused
from obikmer.pipeline.shuffle.blocks.block import BinRead, Block, BlockForm, damaged, read_bins, read_tables
from obikmer.runtime.progress import advance
from obikmer.store.store import Store


class SlabReader:
    """Reads within `bins`. A slab has at most `slab_bytes`, or else what one block has of the bins asked for.

    With `ahead`, a slab also has the bins that follow those, as far as they fit.
    """

    def __init__(
        self,
        store: Store,
        blocks: Sequence[Block],
        form: BlockForm,
        bins: range,
        slab_bytes: int,
        *,
        ahead: bool = True,
    ) -> None:
        self.form, self.capacity = form, max(slab_bytes // form.superkmer_bytes, 1)
        self._store, self._blocks, self._bins, self._ahead = store, blocks, bins, ahead
        self._tables = read_tables(store, blocks, form, bins)
        # Both have a row for each bin and for the end, and a column for each block.
        self._offsets = self._tables[:, :, 0].T.astype(np.int64, order="C")
        self._checksums = self._tables[:, :, 1].T
        self._before = self._offsets.sum(axis=1)
        self._samples = np.array([(b.first_sample, b.sample_bits) for b in blocks], np.int64).reshape(-1, 2)
        self._memory = Reused(form.dtype)
        self._slab_rows = range(0)
        self._slab = np.empty(0, form.dtype), np.empty(0, np.int64)

    def size(self, bins: range) -> int:
        """The super-k-mers in `bins`."""
        first, end = self._rows(bins)
        return int(self._before[end] - self._before[first])

    def locate(self, number: int) -> tuple[int, int]:
        """The bin of a super-k-mer, numbered across all the bins, and its number there."""
        row = int(np.searchsorted(self._before, self._before[0] + number, "right")) - 1
        return self._bins[row], number - int(self._before[row] - self._before[0])

    def portions(self, bins: range, n_sections: int) -> Iterator[Portion]:
        """The checked content of `bins`, in equal sections. It is one portion if it fits in a slab."""
        first, end = self._rows(bins)
        rows, stride = slice(first, end + 1, len(bins) // n_sections), self.form.stride
        if self.size(bins) <= self.capacity:
            if not (first in self._slab_rows and end <= self._slab_rows.stop):
                reach = self._before[first] + self.capacity * self._ahead
                last = int(np.searchsorted(self._before, reach, "right")) - 1
                # Whole ranges of this length, so that no bin is read twice.
                self._slab_rows = range(first, max(end, last - last % len(bins)))
                self._slab = self._read(slice(None), first, self._slab_rows.stop)
            yield Portion(self._slab[0], stride, self._offsets[rows] + self._slab[1], self._samples)
            return
        self._slab_rows = range(0)
        for blocks in self._groups((self._offsets[end] - self._offsets[first]).tolist()):
            items, shifts = self._read(blocks, first, end)
            yield Portion(items, stride, self._offsets[rows, blocks] + shifts, self._samples[blocks])

    def _rows(self, bins: range) -> tuple[int, int]:
        return bins.start - self._bins.start, bins.stop - self._bins.start

    def _groups(self, sizes: list[int]) -> Iterator[slice]:
        start = total = 0
        for number, size in enumerate(sizes):
            if total and total + size > self.capacity:
                yield slice(start, number)
                start, total = number, 0
            total += size
        yield slice(start, None)

    def _read(self, chosen: slice, first: int, end: int) -> tuple[KmerArray, I64Array]:
        """Fetch and check bins of some blocks. Also return what to add to each block's offsets."""
        blocks, offsets, stride = (
            self._blocks[chosen],
            self._offsets[first : end + 1, chosen],
            self.form.stride,
        )
        sizes = offsets[-1] - offsets[0]
        ends = np.cumsum(sizes)
        items, shifts = self._memory.take(stride * int(sizes.sum())), ends - offsets[-1]
        firsts, lasts = self._tables[chosen, first], self._tables[chosen, end]
        parts = zip(
            blocks, firsts, lasts, (stride * (ends - sizes)).tolist(), (stride * ends).tolist(), strict=True
        )
        reads = [
            BinRead(block, a, b, items[start:stop]) for block, a, b, start, stop in parts if stop > start
        ]
        read_bins(self._store, self.form, reads)
        checksums = np.ascontiguousarray(self._checksums[first : end + 1, chosen])
        if (wrong := first_damaged(Portion(items, stride, offsets + shifts, self._samples), checksums)) >= 0:
            raise damaged(self._store, blocks[wrong])
        advance(items.nbytes)
        return items, shifts
