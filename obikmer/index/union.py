"""The k-mers and values of several indexes as one, bucket by bucket, whatever their own buckets are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.stored import Scanner
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.counting import KmerSet, number_kmers
from obikmer.kernels.hits import sorted_with
from obikmer.kernels.jit import U32Array, U64Array
from obikmer.kernels.minimizers import ROUTE_BITS, route_kmers
from obikmer.kernels.rows import Entries


class _Stored(NamedTuple):
    """A stored bucket: its k-mers in the order of its unitigs, their slots, and if needed their routes."""

    bucket: Prefix
    kmers: U64Array
    slots: U32Array
    routes: U32Array


class Union:
    """One task's reader. The samples of each index follow those of the one before."""

    def __init__(self, readers: list[IndexReader], with_values: bool) -> None:
        self._buffers = Buffers()
        self._scanners = [Scanner(reader, self._buffers) for reader in readers]
        self._k, self._with_values = readers[0].catalog.k, with_values
        self._coarser: dict[tuple[Scanner, int], _Stored] = {}

    def read(self, bucket: Prefix) -> tuple[U64Array, Entries]:
        """The distinct k-mers of a bucket, on any strand, and their entries."""
        kmers: list[U64Array] = []
        parts = [Entries(*np.empty((3, 0), np.uint32))]
        n_kmers = first_sample = 0
        for scanner in self._scanners:
            for layer, prefix, own, slots in self._shares(scanner, bucket):
                if self._with_values:
                    slots, numbers = sorted_with(
                        slots, np.arange(n_kmers, n_kmers + own.size, dtype=np.uint32)
                    )
                    rows, samples, values = scanner.entries(scanner.payloads(layer, prefix), slots)
                    parts.append(
                        Entries(numbers.take(rows), samples + np.uint32(first_sample), values.copy())
                    )
                kmers.append(own)
                n_kmers += own.size
            first_sample += len(scanner.catalog.samples)
        known = KmerSet(self._buffers.u64("union", n_kmers), self._buffers.table("table", 2 * n_kmers))
        numbers = self._buffers.u32("numbers", n_kmers)
        n_distinct = number_kmers(np.concatenate(kmers), self._k, known, numbers)
        rows, samples, values = map(np.concatenate, zip(*parts, strict=True))
        return known.kmers[:n_distinct], Entries(numbers.take(rows), samples, values)

    def _shares(self, scanner: Scanner, bucket: Prefix) -> Iterator[tuple[int, Prefix, U64Array, U32Array]]:
        """The layer, prefix, k-mers and slots of each overlap of `bucket` with a stored one."""
        for layer, record in enumerate(scanner.catalog.layers):
            for home in bucket.at(record.bucket_bits):
                if home.bits >= bucket.bits:
                    _, kmers, placed = scanner.expand(layer, home)
                    yield layer, home, kmers.copy(), placed.slots
                else:
                    stored = self._routed(scanner, layer, home)
                    inside = np.flatnonzero(stored.routes >> ROUTE_BITS - bucket.bits == bucket.value)
                    yield layer, bucket, stored.kmers[inside], stored.slots[inside]

    def _routed(self, scanner: Scanner, layer: int, home: Prefix) -> _Stored:
        """A bucket that is coarser than those being read is kept until they have left it."""
        stored = self._coarser.get((scanner, layer))
        if stored is None or stored.bucket != home:
            _, kmers, placed = scanner.expand(layer, home)
            routes = np.empty(kmers.size, np.uint32)
            route_kmers(kmers, self._k, scanner.catalog.m, routes)
            stored = self._coarser[scanner, layer] = _Stored(home, kmers.copy(), placed.slots.copy(), routes)
        return stored
