"""The dereplicated super-k-mers of each bucket, read from the blocks in bounded memory."""

from collections.abc import Iterator

import numpy as np

from obikmer.index.prefix import Grain, Prefix
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.count.dereplicate import Routes, Uniques, dereplicate, sort_uniques
from obikmer.kernels.superkmers.orders import SPLITMIX_ROUTE_BITS as ROUTE_BITS
from obikmer.kernels.superkmers.packed import BIN_BITS, FINE_BITS
from obikmer.pipeline.shuffle.blocks import Block, BlockReader
from obikmer.pipeline.shuffle.sizing import TaskBudget
from obikmer.store.store import Store


class UniqueReader:
    """Reads one prefix, usually a partition. It dereplicates by cell: a bucket, or a bin of several.

    `n_records` counts the stored records that it has taken.
    """

    def __init__(self, store: Store, blocks: list[Block], prefix: Prefix, budget: TaskBudget) -> None:
        self._reader = BlockReader(store, blocks, prefix, budget.slab_bytes)
        self._prefix, self._budget = prefix, budget
        self._buffers = Buffers()
        self.n_records = 0

    def batches(self, grain: Grain, n_samples: int) -> Iterator[tuple[Prefix, Uniques]]:
        """Batches in order, halved where they are too large, and each of their buckets' uniques by sample.

        They are valid until the next.
        """
        waiting = self._prefix.at(min(grain.batch_bits, max(BIN_BITS, self._prefix.bits)))[::-1]
        while waiting:
            unit = waiting.pop()
            cell_bits = min(grain.bucket_bits, max(BIN_BITS, unit.bits))
            uniques = self._dereplicate(unit, cell_bits)
            if uniques is None:
                if unit.bits == grain.bucket_bits:
                    raise self._budget.exceeded(unit)
                waiting += unit.at(unit.bits + 1)[::-1]
                continue
            if cell_bits < grain.bucket_bits or n_samples > 1:
                uniques = self._sorted(uniques, unit, grain.bucket_bits, n_samples)
            batches = unit.at(max(grain.batch_bits, unit.bits))
            step = (uniques.bounds.size - 1) // len(batches)
            for number, batch in enumerate(batches):
                yield batch, Uniques(uniques.words, uniques.bounds[number * step : (number + 1) * step + 1])

    def _dereplicate(self, unit: Prefix, cell_bits: int) -> Uniques | None:
        """The uniques of each cell of `unit`, or None if that is too large."""
        if cell_bits > unit.bits and not self._reader.fits(unit):
            return None
        routes = unit.values_at(ROUTE_BITS)
        fine = Routes(first := routes.start % (1 << FINE_BITS), first + len(routes))
        bounds = np.zeros((1 << cell_bits - unit.bits) + 1, np.int64)
        for portion in self._reader.portions(unit, bounds.size - 1):
            known, sizes = int(bounds[-1]), np.diff(portion.offsets.sum(axis=1))
            words = self._buffers.get("uniques", 3 * (known + int(sizes.sum())), np.uint64, keep=3 * known)
            self.n_records += dereplicate(
                portion,
                fine,
                Uniques(words, bounds),
                self._buffers.table("table", 2 * (known + int(sizes.max()))),
            )
            if bounds[-1] > self._budget.uniques:
                return None
        return Uniques(self._buffers.u64("uniques", 3 * int(bounds[-1])), bounds)

    def _sorted(self, cells: Uniques, unit: Prefix, bucket_bits: int, n_samples: int) -> Uniques:
        out = Uniques(
            self._buffers.u64("sorted", cells.words.size),
            np.empty((1 << bucket_bits - unit.bits) + 1, np.int64),
        )
        work = self._buffers.u32("table", cells.words.size // 3 + n_samples)
        sort_uniques(cells, ROUTE_BITS - bucket_bits, n_samples, work, out)
        return out
