"""The k-mers and values of several `dense` indexes as one, whatever their own buckets are."""

import functools
from collections.abc import Iterator

import numpy as np

from obikmer.index.layers.dense.partition_pack import start_of
from obikmer.index.layers.dense.scan import BucketBatch, DenseScanner
from obikmer.index.layers.union import NO_ENTRIES, Union, UnionPart, layers_under
from obikmer.index.prefix import Prefix
from obikmer.kernels.dense.piece import SIZES
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.runs.reading import count_values
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import Routing

# The most values and stored words that are read at once, whatever was planned.
_MOST_VALUES = 1_500_000
_MOST_WORDS = 1 << 20


class DenseUnion(Union):
    @functools.cached_property
    def _scanners(self) -> list[DenseScanner]:
        return [DenseScanner(reader) for reader in self._readers]

    def read(self, batch: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        if batch.bits < 64 and self._is_too_large(batch):
            for half in batch.at(batch.bits + 1):
                yield from self.read(half)
        else:
            bits = max(self._bits, batch.bits)
            parts = (self._parts(scanner, batch, bits) for scanner in self._scanners)
            yield batch, self._joined(parts, 1 << bits - batch.bits)

    def _is_too_large(self, batch: Prefix) -> bool:
        """Of a bucket that is coarser than `batch`, only the share that will be kept counts."""
        n_kmers = n_values = 0
        for scanner, layer, prefix in (
            (one, *own) for one in self._scanners for own in layers_under(one.catalog, batch)
        ):
            pack = scanner.pack(scanner.catalog.layers[layer], scanner.partition_of(prefix))
            numbers = pack.overlapping(prefix)
            if len(numbers) > 1 and pack.words_in(numbers) > _MOST_WORDS:
                return True
            pieces = pack.view(np.arange(numbers.start, numbers.stop))
            share = 2 ** min(pack.bucket(numbers.start).bits - prefix.bits, 0)
            n_kmers += share * int((pieces.words[pieces.starts + SIZES] >> np.uint64(32)).sum())
            if self._with_values and share == 1:
                n_values += sum(
                    count_values(found, layer) for _, found in scanner.sources(layer, prefix, inside=True)
                )
        return n_kmers > self._most_kmers or n_values > _MOST_VALUES

    def _parts(self, scanner: DenseScanner, batch: Prefix, bits: int) -> Iterator[UnionPart]:
        for layer, prefix in layers_under(scanner.catalog, batch):
            for stored in scanner.batches(layer, prefix):
                with self._work.scope():
                    yield self._part(scanner, stored, batch, bits)

    def _part(self, scanner: DenseScanner, stored: BucketBatch, batch: Prefix, bits: int) -> UnionPart:
        kmers, routes = scanner.unpack(stored, self._work)
        entries = (
            scanner.entries(stored.stretch, stored.prefix, self._work) if self._with_values else NO_ENTRIES
        )
        if bits > 32:
            offsets = Routing(self._k, scanner.catalog.m, STIRRED).addresses(kmers, routes) - np.uint64(
                start_of(batch)
            )
            buckets = offsets >> np.uint64(64 - bits)
        else:
            buckets = (routes - np.uint32(start_of(batch) >> 32)) >> np.uint32(32 - bits)
        # A coarser bucket also has k-mers of other batches.
        inside = buckets < 1 << bits - batch.bits
        if inside.all():
            return UnionPart(kmers, buckets.astype(np.uint32), entries)
        kept, numbers = inside[entries.rows], np.cumsum(inside, dtype=np.uint32) - np.uint32(1)
        entries = Entries(numbers[entries.rows[kept]], entries.samples[kept], entries.values[kept])
        return UnionPart(kmers[inside], buckets[inside].astype(np.uint32), entries)
