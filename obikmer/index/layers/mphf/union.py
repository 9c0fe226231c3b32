"""The k-mers and values of several indexes as one, whatever their own buckets are."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.interface import Union
from obikmer.index.layers.mphf.pieces import sort_by_slot
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.count.numbering import number_kmers
from obikmer.kernels.jit import I64Array, KmerArray, U32Array
from obikmer.kernels.ordering import order_by
from obikmer.kernels.payload.read import Wanted
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays


class _Held(NamedTuple):
    """Some k-mers of a layer, in the order of its unitigs, with their slots and their new buckets."""

    kmers: KmerArray
    slots: U32Array
    buckets: U32Array
    # Of the stored buckets: the bounds of these k-mers, and the number of all.
    bounds: I64Array
    sizes: I64Array


class MphfUnion(Union):
    """One task's reader, into buckets of `bits` bits. The samples of each index follow those of the last."""

    def __init__(self, readers: list[IndexReader], bits: int, with_values: bool) -> None:
        self._work, shared = WorkArrays(), WorkArrays()
        self._scanners = [MphfScanner(reader, shared) for reader in readers]
        self._k, self._bits, self._with_values = readers[0].catalog.k, bits, with_values
        self._coarser: dict[tuple[MphfScanner, int], tuple[range, _Held]] = {}

    def read(self, batch: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        self._work.reset()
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

        self.n_read += n_kmers
        values_of_batch = batch.values_at(self._bits)
        order, bounds = np.empty(n_kmers, np.uint32), np.empty(len(values_of_batch) + 1, np.int64)
        order_by(
            np.concatenate([part.buckets for part in held]) - np.uint32(values_of_batch.start), bounds, order
        )
        in_order, numbers = np.empty((2, n_kmers), np.uint32)
        kmers = np.concatenate([part.kmers for part in held]).take(order)
        kmers = number_kmers(kmers, bounds, self._k, in_order, self._work)
        numbers[order] = in_order
        rows, samples, values = map(np.concatenate, zip(*parts, strict=True))
        yield batch, Buckets(kmers, bounds, Entries(numbers.take(rows), samples, values))

    def _entries(self, scanner: MphfScanner, layer: int, batch: Prefix, held: _Held) -> Entries:
        """The values of `held`; row i is that of its k-mer i."""
        wanted, numbers = Wanted(held.slots.copy(), held.bounds), np.arange(held.slots.size, dtype=np.uint32)
        with self._work.scope():
            sort_by_slot(wanted.slots, numbers, held.bounds, held.sizes, self._work)
            rows, samples, values = scanner.entries(scanner.payloads(layer, batch), wanted, self._work)
            return Entries(numbers.take(rows), samples.copy(), values.copy())

    def _held(self, scanner: MphfScanner, layer: int, batch: Prefix) -> _Held:
        """A layer's k-mers under `batch`. A bucket that is coarser is kept until the batches have left it."""
        bits = scanner.catalog.layers[layer].bucket_bits
        if bits >= batch.bits:
            return self._expand(scanner, layer, batch)
        if self._coarser.get((scanner, layer), [None])[0] != batch.values_at(bits):
            self._coarser[scanner, layer] = batch.values_at(bits), self._expand(scanner, layer, batch)
        kmers, slots, buckets, _, sizes = self._coarser[scanner, layer][1]
        inside = np.flatnonzero(buckets >> self._bits - batch.bits == batch.value)
        return _Held(kmers[inside], slots[inside], buckets[inside], np.array([0, inside.size]), sizes)

    def _expand(self, scanner: MphfScanner, layer: int, batch: Prefix) -> _Held:
        _, kmers, placed = scanner.expand(layer, batch)
        bits = scanner.catalog.layers[layer].bucket_bits
        if bits >= self._bits:
            prefixes = np.repeat(np.array(batch.values_at(bits), np.uint32), np.diff(placed.bounds))
        else:
            prefixes, bits = Routing(self._k, scanner.catalog.m).routes(kmers), 32
        buckets = prefixes >> np.uint32(bits - self._bits)
        return _Held(kmers.copy(), placed.slots.copy(), buckets, placed.bounds, np.diff(placed.bounds))
