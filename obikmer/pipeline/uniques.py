"""The dereplicated super-k-mers of each bucket, read from the blocks in bounded memory."""

from collections.abc import Iterator

import numpy as np

from obikmer.index.prefix import Prefix
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.dereplicate import Interval, dereplicate, sort_keys
from obikmer.kernels.jit import U64Array
from obikmer.kernels.minimizers import ROUTE_BITS
from obikmer.kernels.records import BIN_BITS, FINE_BITS
from obikmer.pipeline.blocks import Block, BlockReader
from obikmer.pipeline.sizing import TaskBudget
from obikmer.store.store import Store


class UniqueReader:
    """Reads one prefix, usually a partition. Its unit is the cell: a bucket, or a bin of several."""

    def __init__(self, store: Store, blocks: list[Block], prefix: Prefix, budget: TaskBudget) -> None:
        self._reader = BlockReader(store, blocks, prefix, budget.slab_bytes)
        self._prefix, self._budget = prefix, budget
        self._buffers = Buffers()

    def buckets(self, bits: int, n_samples: int) -> Iterator[tuple[Prefix, U64Array]]:
        """Each bucket of `bits` bits in order, and its uniques, by sample. They are valid until the next."""
        waiting = self._prefix.at(min(bits, max(BIN_BITS, self._prefix.bits)))[::-1]
        while waiting:
            cell = waiting.pop()
            uniques = self._dereplicate(cell)
            if uniques is None and cell.bits == bits:
                raise self._budget.exceeded(cell)
            if uniques is None:
                waiting += cell.at(cell.bits + 1)[::-1]
            elif cell.bits == bits and n_samples == 1:
                yield cell, uniques
            else:
                yield from zip(cell.at(bits), self._sorted(uniques, cell, bits), strict=True)

    def _dereplicate(self, cell: Prefix) -> U64Array | None:
        """The uniques of a cell, or None if they are too many."""
        routes = cell.values_at(ROUTE_BITS)
        first = routes.start % (1 << FINE_BITS)
        n_uniques = 0
        for records, spans in self._reader.portions(cell):
            most = n_uniques + int((spans[1::3] - spans[::3]).sum())
            uniques = self._buffers.get("uniques", 3 * most, np.uint64, keep=3 * n_uniques)
            table = self._buffers.table("table", 2 * most)
            n_uniques = dereplicate(
                records, spans, Interval(first, first + len(routes)), uniques, n_uniques, table
            )
            if n_uniques > self._budget.uniques:
                return None
        return self._buffers.u64("uniques", 3 * n_uniques)

    def _sorted(self, uniques: U64Array, cell: Prefix, bits: int) -> list[U64Array]:
        """The uniques of each bucket of a cell, by sample."""
        keys, n_buckets = self._buffers.u64("keys", uniques.size // 3), 1 << bits - cell.bits
        sort_keys(uniques, ROUTE_BITS - bits, n_buckets - 1, keys)
        keys.sort()
        ends = np.searchsorted(keys, np.arange(1, n_buckets, dtype=np.uint64) << np.uint64(53))
        keys &= np.uint64((1 << 29) - 1)
        return np.split(uniques.reshape(-1, 3).take(keys.view(np.int64), axis=0).reshape(-1), 3 * ends)
