"""The k-mers and values of several `dense` indexes as one, whatever their own buckets are."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.dense.partition_pack import start_of
from obikmer.index.layers.dense.scan import BucketBatch, DenseScanner
from obikmer.index.layers.interface import Union
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.count.numbering import number_kmers
from obikmer.kernels.dense.piece import SIZES
from obikmer.kernels.jit import KmerArray, U32Array
from obikmer.kernels.ordering import order_by
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.runs.reading import count_values
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays

# The most that is read at once, whatever was planned. With the writer's arrays, that is about 100 MB.
_MOST_KMERS = 500_000
_MOST_VALUES = 1_500_000
_MOST_WORDS = 1 << 20


class _Unpacked(NamedTuple):
    """Some k-mers of a layer in stored order, the new bucket of each within a batch, and their values."""

    kmers: KmerArray
    buckets: U32Array
    entries: Entries


class DenseUnion(Union):
    def __init__(self, readers: list[IndexReader], bucket_bits: int, with_values: bool) -> None:
        self._scanners = [DenseScanner(reader) for reader in readers]
        self._routing = Routing(readers[0].catalog.k, readers[0].catalog.m, STIRRED)
        self._bits, self._with_values, self._work = bucket_bits, with_values, WorkArrays()

    def read(self, batch: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        if batch.bits < 64 and self._is_too_large(batch):
            for half in batch.at(batch.bits + 1):
                yield from self.read(half)
        else:
            yield batch, self._read(batch)

    def _layers(self, batch: Prefix) -> Iterator[tuple[DenseScanner, int, Prefix]]:
        for scanner in self._scanners:
            prefixes = batch.at(max(batch.bits, scanner.catalog.partition_bits))
            yield from itertools.product([scanner], range(scanner.catalog.n_layers), prefixes)

    def _is_too_large(self, batch: Prefix) -> bool:
        """Of a bucket that is coarser than `batch`, only the share that will be kept counts."""
        n_kmers = n_values = 0
        for scanner, layer, prefix in self._layers(batch):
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
        return n_kmers > _MOST_KMERS or n_values > _MOST_VALUES

    def _read(self, batch: Prefix) -> Buckets:
        work, bits = self._work, max(self._bits, batch.bits)
        work.reset()
        first_samples = dict(
            zip(
                self._scanners,
                itertools.accumulate((len(s.catalog.samples) for s in self._scanners), initial=0),
                strict=False,
            )
        )
        held, parts, n_kmers = [], [], 0
        for scanner, layer, prefix in self._layers(batch):
            for stored in scanner.batches(layer, prefix):
                with work.scope():
                    held.append(self._held(scanner, stored, batch, bits))
                    rows, samples, values = held[-1].entries
                    parts.append(
                        Entries(
                            rows + np.uint32(n_kmers),
                            samples + np.uint32(first_samples[scanner]),
                            values.copy(),
                        )
                    )
                n_kmers += held[-1].kmers.size
        self.n_read += n_kmers
        order, bounds = work.u32(n_kmers), np.empty((1 << bits - batch.bits) + 1, np.int64)
        order_by(np.concatenate([part.buckets for part in held]), bounds, order)
        kmers, numbers = np.concatenate([part.kmers for part in held]).take(order), work.u32(n_kmers)
        in_order: U32Array = np.arange(n_kmers, dtype=np.uint32)
        # The layers of one index share no k-mer.
        if len(self._scanners) > 1:
            kmers = number_kmers(kmers, bounds, self._routing.k, in_order, work)
        numbers[order] = in_order
        rows, samples, values = map(np.concatenate, zip(*parts, strict=True))
        return Buckets(kmers, bounds, Entries(numbers.take(rows), samples, values))

    def _held(self, scanner: DenseScanner, stored: BucketBatch, batch: Prefix, bits: int) -> _Unpacked:
        kmers, routes = scanner.unpack(stored, self._work)
        entries = Entries(*np.empty((3, 0), np.uint32))
        if self._with_values:
            entries = scanner.entries(stored.stretch, stored.prefix, self._work)
        if bits > 32:
            offsets = self._routing.addresses(kmers, routes) - np.uint64(start_of(batch))
            buckets = offsets >> np.uint64(64 - bits)
        else:
            buckets = (routes - np.uint32(start_of(batch) >> 32)) >> np.uint32(32 - bits)
        # A coarser bucket also has k-mers of other batches.
        inside = buckets < 1 << bits - batch.bits
        if inside.all():
            return _Unpacked(kmers.copy(), buckets.astype(np.uint32), entries)
        kept, numbers = inside[entries.rows], np.cumsum(inside, dtype=np.uint32) - np.uint32(1)
        entries = Entries(numbers[entries.rows[kept]], entries.samples[kept], entries.values[kept])
        return _Unpacked(kmers[inside], buckets[inside].astype(np.uint32), entries)
