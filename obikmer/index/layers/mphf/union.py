"""The k-mers and values of several indexes as one, whatever their own buckets are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.mphf.pieces import sort_by_slot
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.layers.union import NO_ENTRIES, Union, UnionPart, layers_under
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Array, KmerArray, U32Array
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
    def __init__(
        self, readers: list[IndexReader], bucket_bits: int, with_values: bool, most_kmers: int
    ) -> None:
        super().__init__(readers, bucket_bits, with_values, most_kmers)
        shared = WorkArrays()
        self._scanners = [MphfScanner(reader, shared) for reader in readers]
        self._coarser: dict[tuple[MphfScanner, int], tuple[range, _Held]] = {}

    def read(self, batch: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        parts = (self._parts(scanner, batch) for scanner in self._scanners)
        yield batch, self._joined(parts, len(batch.values_at(self._bits)))

    def _parts(self, scanner: MphfScanner, batch: Prefix) -> Iterator[UnionPart]:
        for layer, prefix in layers_under(scanner.catalog, batch):
            held = self._held(scanner, layer, prefix)
            with self._work.scope():
                entries = self._entries(scanner, layer, prefix, held) if self._with_values else NO_ENTRIES
                yield UnionPart(
                    held.kmers, held.buckets - np.uint32(batch.values_at(self._bits).start), entries
                )

    def _entries(self, scanner: MphfScanner, layer: int, batch: Prefix, held: _Held) -> Entries:
        """The values of `held`; row i is that of its k-mer i."""
        wanted, numbers = Wanted(held.slots.copy(), held.bounds), np.arange(held.slots.size, dtype=np.uint32)
        sort_by_slot(wanted.slots, numbers, held.bounds, held.sizes, self._work)
        entries = scanner.entries(scanner.payloads(layer, batch), wanted, self._work)
        return entries._replace(rows=numbers.take(entries.rows))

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
