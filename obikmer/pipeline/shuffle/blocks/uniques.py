"""The dereplicated super-k-mers of bins and of buckets, read from blocks in bounded memory."""

from collections.abc import Iterator

import numpy as np

from obikmer.index.prefix import BucketBits, Prefix, bits_for
from obikmer.kernels.count.dereplicate import (
    FineRoutes,
    Uniques,
    dereplicate,
    extend_routes,
    first_kmers,
    sort_uniques,
)
from obikmer.kernels.superkmers.binning import Portion
from obikmer.kernels.superkmers.packed import CARRIED_BITS, FINE_BITS, UNIQUE_ITEMS
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import Reused, WorkArrays
from obikmer.pipeline.shuffle.blocks.form import keys_under
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader

EVERY_ROUTE = FineRoutes(0, 1 << FINE_BITS)


class Dereplicator:
    """Holds up to twice `limit` uniques, which are valid until the next. It has merged `n_taken` so far."""

    def __init__(self, slabs: SlabReader, limit: int) -> None:
        self.n_taken = 0
        self._slabs, self._limit = slabs, limit
        self._uniques, self._work = Reused(slabs.form.dtype), WorkArrays()

    def fits(self, keys: range) -> bool:
        """Whether the bins of `keys` can be taken in several sections."""
        return self._slabs.size(keys) <= min(self._limit, self._slabs.capacity)

    def whole(self, keys: range, n_sections: int = 1, routes: FineRoutes = EVERY_ROUTE) -> Uniques | None:
        """The uniques of each section, or None if they are too many."""
        if n_sections > 1 and not self.fits(keys):
            return None
        uniques = next(self.lots(keys, n_sections, routes))
        return uniques if uniques.bounds[-1] <= self._limit else None

    def lots(self, keys: range, n_sections: int = 1, routes: FineRoutes = EVERY_ROUTE) -> Iterator[Uniques]:
        """The same, however many. A lot ends once it passes the limit, and may repeat uniques of others."""
        bounds = np.zeros(n_sections + 1, np.int64)
        for slab in self._slabs.portions(keys, n_sections):
            for portion in [slab] if n_sections > 1 else _clipped(slab, self._limit):
                if bounds[-1] > self._limit:
                    yield Uniques(self._uniques.take(UNIQUE_ITEMS * int(bounds[-1])), bounds)
                    bounds = np.zeros_like(bounds)
                known, size = int(bounds[-1]), int((portion.offsets[-1] - portion.offsets[0]).sum())
                items = self._uniques.take(UNIQUE_ITEMS * (known + size), UNIQUE_ITEMS * known)
                self.n_taken += dereplicate(portion, routes, Uniques(items, bounds), self._work)
        yield Uniques(self._uniques.take(UNIQUE_ITEMS * int(bounds[-1])), bounds)


def _clipped(portion: Portion, most: int) -> Iterator[Portion]:
    """A portion of one section, `most` super-k-mers at a time."""
    sizes = portion.offsets[1] - portion.offsets[0]
    if (total := int(sizes.sum())) <= most:
        yield portion
        return
    before = np.cumsum(sizes) - sizes
    for start in range(0, total, most):
        inside = np.clip(np.array([[start], [start + most]]) - before, 0, sizes)
        yield portion._replace(offsets=portion.offsets[0] + inside)


def sorted_uniques(
    sections: Uniques, n_buckets: int, bucket_bits: int, n_samples: int, work: WorkArrays
) -> Uniques:
    """`sections` by bucket and then by sample, in the current scope of `work`."""
    out = Uniques(work.empty(sections.items.size, sections.items.dtype), np.empty(n_buckets + 1, np.int64))
    with work.scope():
        sort_uniques(sections, bucket_bits, n_samples, work.u32(int(sections.bounds[-1]) + n_samples), out)
    return out


class UniqueReader:
    """Reads within `prefix`. A unique is a distinct super-k-mer of a sample, with its count."""

    def __init__(self, slabs: SlabReader, routing: Routing, prefix: Prefix, limit: int) -> None:
        self._merger, self._routing, self._prefix = Dereplicator(slabs, limit), routing, prefix
        self._bin_bits = CARRIED_BITS - bits_for(slabs.bins.keys.step)
        self._work = WorkArrays()

    @property
    def n_taken(self) -> int:
        """The stored super-k-mers that it has merged."""
        return self._merger.n_taken

    def batches(self, bits: BucketBits, n_samples: int) -> Iterator[tuple[Prefix, Uniques | None]]:
        """Batches in order, halved where they are too large, and each of their buckets' uniques by sample.

        They are valid until the next. Yields None for a bucket whose uniques are too many to hold.
        """
        bucket_bits, finest = bits.bucket, min(bits.bucket, CARRIED_BITS)
        waiting = self._prefix.at(max(min(bits.batch, self._bin_bits), self._prefix.bits))[::-1]
        while waiting:
            unit = waiting.pop()
            n_sections = 1 << max(min(bucket_bits, self._bin_bits) - unit.bits, 0)
            uniques = self._merger.whole(keys_under(unit), n_sections, _fine_routes(unit))
            if uniques is None:
                if unit.bits < finest:
                    waiting += unit.at(unit.bits + 1)[::-1]
                else:
                    yield from ((bucket, None) for bucket in unit.at(bucket_bits))
                continue
            self._work.reset()
            if bucket_bits > CARRIED_BITS:
                self._extend_routes(uniques)
            if (n_buckets := 1 << bucket_bits - unit.bits) > n_sections or n_samples > 1:
                uniques = sorted_uniques(uniques, n_buckets, bucket_bits, n_samples, self._work)
            batches = unit.at(max(bits.batch, unit.bits))
            step = n_buckets // len(batches)
            for number, batch in enumerate(batches):
                yield batch, Uniques(uniques.items, uniques.bounds[number * step : (number + 1) * step + 1])

    def lots(self, prefix: Prefix) -> Iterator[Uniques]:
        """All that is under the carried bits of `prefix`, in one section, as `Dereplicator.lots` gives it."""
        return self._merger.lots(keys_under(prefix), 1, _fine_routes(prefix))

    def lots_by_bin(self, unit_bits: int) -> Iterator[tuple[Prefix, Uniques]]:
        """Prefixes of at least `unit_bits` bits, in order, with lots that have a section for each bin."""
        waiting = self._prefix.at(min(unit_bits, self._bin_bits))[::-1]
        while waiting:
            keys = keys_under(unit := waiting.pop(), self._bin_bits)
            if len(keys) == 1 or self._merger.fits(keys):
                yield from ((unit, lot) for lot in self._merger.lots(keys, len(keys)))
            else:
                waiting += unit.at(unit.bits + 1)[::-1]

    def _extend_routes(self, uniques: Uniques) -> None:
        with self._work.scope():
            kmers = self._work.empty(int(uniques.bounds[-1]), uniques.items.dtype)
            first_kmers(uniques.items, self._routing.k, kmers)
            extend_routes(uniques.items, self._routing.routes(kmers))


def _fine_routes(prefix: Prefix) -> FineRoutes:
    keys = keys_under(prefix)
    return FineRoutes(first := keys.start % (1 << FINE_BITS), first + len(keys))
