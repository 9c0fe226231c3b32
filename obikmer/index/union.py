"""The k-mers and values of several indexes as one, whatever their own buckets are."""

import itertools
from typing import NamedTuple

import numpy as np

from obikmer.index.layer import across_buckets, bounds_of, largest
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.stored import Scanner
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.counting import KmerSet, number_kmers
from obikmer.kernels.hits import sorted_with
from obikmer.kernels.jit import I64Array, U32Array, U64Array
from obikmer.kernels.minimizers import ROUTE_BITS, route_kmers
from obikmer.kernels.payload_read import Wanted
from obikmer.kernels.rows import Buckets, Entries


class _Held(NamedTuple):
    """K-mers of a layer in the order of its unitigs: their slots, its buckets' bounds, and their new buckets."""

    kmers: U64Array
    slots: U32Array
    bounds: I64Array
    buckets: U32Array


class Union:
    """One task's reader, into buckets of `bits` bits. The samples of each index follow those of the last."""

    def __init__(self, readers: list[IndexReader], bits: int, with_values: bool) -> None:
        self._buffers = Buffers()
        self._scanners = [Scanner(reader, self._buffers) for reader in readers]
        self._k, self._bits, self._with_values = readers[0].catalog.k, bits, with_values
        self._coarser: dict[tuple[Scanner, int], tuple[range, _Held]] = {}

    def read(self, batch: Prefix) -> Buckets:
        held: list[_Held] = []
        parts = [Entries(*np.empty((3, 0), np.uint32))]
        n_kmers = first_sample = 0
        for scanner in self._scanners:
            prefixes = batch.at(max(batch.bits, scanner.catalog.partition_bits))
            for layer, prefix in itertools.product(range(scanner.catalog.n_layers), prefixes):
                held.append(self._held(scanner, layer, prefix))
                if self._with_values:
                    rows, samples, values = self._entries(scanner, layer, prefix, held[-1])
                    parts.append(
                        Entries(rows + np.uint32(n_kmers), samples + np.uint32(first_sample), values)
                    )
                n_kmers += held[-1].kmers.size
            first_sample += len(scanner.catalog.samples)

        values_of_batch = batch.values_at(self._bits)
        buckets = (np.concatenate([part.buckets for part in held]) - values_of_batch.start).astype(np.uint8)
        order, bounds = (
            np.argsort(buckets, kind="stable"),
            bounds_of(np.bincount(buckets, minlength=len(values_of_batch))),
        )
        known = KmerSet(
            self._buffers.u64("union", n_kmers), self._buffers.table("table", 2 * largest(bounds))
        )
        in_order, numbers = np.empty((2, n_kmers), np.uint32)
        number_kmers(
            np.concatenate([part.kmers for part in held]).take(order), bounds, self._k, known, in_order
        )
        numbers[order] = in_order
        rows, samples, values = map(np.concatenate, zip(*parts, strict=True))
        return Buckets(known.kmers[: bounds[-1]], bounds, Entries(numbers.take(rows), samples, values))

    def _entries(self, scanner: Scanner, layer: int, batch: Prefix, held: _Held) -> Entries:
        """The values of `held`; row i is that of its k-mer i."""
        keys = across_buckets(held.slots, held.bounds, held.bounds, self._buffers)
        numbers = sorted_with(keys, np.arange(keys.size, dtype=np.uint32))[1]
        wanted = Wanted(held.slots.take(numbers), held.bounds)
        rows, samples, values = scanner.entries(scanner.payloads(layer, batch), wanted)
        return Entries(numbers.take(rows), samples, values.copy())

    def _held(self, scanner: Scanner, layer: int, batch: Prefix) -> _Held:
        """A layer's k-mers under `batch`. A bucket that is coarser is kept until the batches have left it."""
        bits = scanner.catalog.layers[layer].bucket_bits
        if bits >= batch.bits:
            return self._expand(scanner, layer, batch)
        if self._coarser.get((scanner, layer), [None])[0] != batch.values_at(bits):
            self._coarser[scanner, layer] = batch.values_at(bits), self._expand(scanner, layer, batch)
        kmers, slots, _, buckets = self._coarser[scanner, layer][1]
        inside = np.flatnonzero(buckets >> self._bits - batch.bits == batch.value)
        return _Held(kmers[inside], slots[inside], np.array([0, inside.size]), buckets[inside])

    def _expand(self, scanner: Scanner, layer: int, batch: Prefix) -> _Held:
        _, kmers, placed = scanner.expand(layer, batch)
        bits = scanner.catalog.layers[layer].bucket_bits
        if bits >= self._bits:
            prefixes = np.repeat(np.array(batch.values_at(bits), np.uint32), np.diff(placed.bounds))
        else:
            prefixes, bits = np.empty(kmers.size, np.uint32), ROUTE_BITS
            route_kmers(kmers, self._k, scanner.catalog.m, prefixes)
        return _Held(
            kmers.copy(), placed.slots.copy(), placed.bounds, prefixes >> np.uint32(bits - self._bits)
        )
