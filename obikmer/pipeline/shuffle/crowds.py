"""Split a crowded bucket, by route and then by the hash of the k-mer, into buckets of an ordinary size.

Its uniques are read twice: for a sample of their addresses, which shows where to split, and to be spilt
into blocks that have a bin for each part. A part that is still crowded is split in the same way.
"""

import functools
import uuid
from collections.abc import Callable, Iterator

import numpy as np

from obikmer.index.prefix import Prefix
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.jit import KmerArray, U64Array
from obikmer.kernels.rows import Buckets, Rows
from obikmer.kernels.superkmers.chaining import RoutedKmers, chain_kmers, unchain_uniques
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.superkmers.packed import UNIQUE_ITEMS, Staged
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins, delete_blocks
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.blocks.form import BlockForm
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.uniques import Dereplicator, sorted_uniques
from obikmer.pipeline.shuffle.blocks.writers import UniqueWriter
from obikmer.pipeline.shuffle.counter import BucketCounter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.runtime.progress import advance

Lots = Callable[[], Iterator[Uniques]]

_ADDRESS_BITS = 64
_DRAWS_PER_PART = 64


class CrowdSplitter:
    """One task's splitter. It uses the memory that the `counter` does not, having refused the crowd."""

    def __init__(self, shuffle: Shuffle, budget: TaskBudget, counter: BucketCounter) -> None:
        self._shuffle, self._budget, self._counter = shuffle, budget, counter
        self._routing, self._scratch = shuffle.routing, shuffle.workspace.scratch
        self._work = WorkArrays()

    def split(self, bucket: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        """The counted buckets that tile `bucket`, one at a time."""
        return self._split(bucket, lambda: self._shuffle.reader(bucket, self._budget.part(4)).lots(bucket))

    def _split(self, crowd: Prefix, lots: Lots) -> Iterator[tuple[Prefix, Buckets]]:
        if crowd.bits == _ADDRESS_BITS:
            raise self._budget.exceeded(crowd)
        parts = self._parts(crowd, lots)
        spilt, budget, n_samples = self._spill(parts, lots), self._budget, self._shuffle.n_samples
        slab_bytes = sizing.slab_bytes(len(spilt.blocks), budget.part(4), local=self._scratch.is_local)
        slabs = SlabReader(self._scratch, spilt, BlockForm.of_uniques(self._routing.k), slab_bytes)
        merger = Dereplicator(slabs, budget.uniques)
        for number, part in enumerate(parts):
            bins = range(number, number + 1)
            with self._work.scope():
                uniques = merger.whole(bins)
                buckets = uniques and self._counter.count(
                    sorted_uniques(uniques, 1, 0, n_samples, self._work)
                )
            if buckets is None:
                yield from self._split(part, functools.partial(merger.lots, bins))
            else:
                yield part, buckets
        delete_blocks(self._scratch, spilt.blocks)

    def _kmers(self, lots: Lots) -> Iterator[tuple[KmerArray, Rows]]:
        """Each k-mer of each unique, a bounded number at a time."""
        step = max(self._budget.sizes.step_values // MAX_KMERS, 1)
        most = MAX_KMERS * step
        kmers = np.empty(most, self._shuffle.form.dtype)
        rows = Rows(np.empty(most + 1, np.int64), np.empty(most, np.uint32), np.empty(most, np.uint32))
        for lot in lots():
            for start in range(0, lot.items.size, UNIQUE_ITEMS * step):
                items = lot.items[start : start + UNIQUE_ITEMS * step]
                yield kmers[: unchain_uniques(items, self._routing.k, kmers, rows)], rows
                advance()

    def _parts(self, crowd: Prefix, lots: Lots) -> list[Prefix]:
        """Two or more prefixes that tile `crowd`, and have about equal shares of its k-mers."""
        part_kmers = min(self._budget.sizes.crowded_kmers, self._budget.kmers) // 4
        step, skipped, drawn = max(part_kmers // _DRAWS_PER_PART, 1), 0, np.empty(0, np.uint64)
        for kmers, _ in self._kmers(lots):
            drawn = np.concatenate([drawn, self._routing.addresses(kmers[skipped::step].copy())])
            skipped = (skipped - kmers.size) % step
            while drawn.size > _DRAWS_PER_PART * self._budget.sizes.crowd_parts:
                drawn, step = drawn[::2], 2 * step
        drawn.sort()
        return [part for half in crowd.at(crowd.bits + 1) for part in _tiling(half, drawn)]

    def _spill(self, parts: list[Prefix], lots: Lots) -> Bins:
        """A super-k-mer stays whole unless its k-mers belong to several parts."""
        first, lasts = np.uint64(_span(parts[0])[0]), np.array([_span(part)[1] for part in parts], np.uint64)
        name, capacity = f"crowd_{uuid.uuid4().hex}", min(self._budget.part(4).block_uniques, 1 << 22)
        latest = np.empty(self._shuffle.n_samples, np.uint32)
        # A last bin takes the k-mers of other buckets, which the tags of a unique cannot tell apart.
        with UniqueWriter(
            self._shuffle.workspace, name, self._routing.k, range(len(parts) + 1), capacity
        ) as writer:
            for kmers, rows in self._kmers(lots):
                routes = self._routing.routes(kmers)
                addresses = self._routing.addresses(kmers, routes)
                bins = np.searchsorted(lasts, addresses).astype(np.uint32)
                bins[addresses < first] = len(parts)
                with self._work.scope():
                    out = Staged(
                        self._work.empty(UNIQUE_ITEMS * kmers.size, kmers.dtype), self._work.u32(kmers.size)
                    )
                    size = chain_kmers(
                        RoutedKmers(kmers, rows, routes, bins), self._routing.k, 0, latest, out
                    )
                    writer.add(Staged(out.items, out.bins[:size]))
        return Bins(range(len(parts)), writer.blocks)


def _span(prefix: Prefix) -> tuple[int, int]:
    """The first and the last address under `prefix`."""
    addresses = prefix.values_at(_ADDRESS_BITS)
    return addresses.start, addresses.stop - 1


def _tiling(prefix: Prefix, drawn: U64Array) -> Iterator[Prefix]:
    """Halve `prefix` until each part has few of the sorted addresses `drawn`, or one many times."""
    first, last = map(np.uint64, _span(prefix))
    own = drawn[np.searchsorted(drawn, first) : np.searchsorted(drawn, last, "right")]
    if own.size <= _DRAWS_PER_PART or own[0] == own[-1]:
        yield prefix
    else:
        for half in prefix.at(prefix.bits + 1):
            yield from _tiling(half, own)
