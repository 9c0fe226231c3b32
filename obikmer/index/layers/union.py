"""Several indexes read as one: what is the same in every layout."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.count.numbering import number_kmers
from obikmer.kernels.jit import KmerArray, U32Array
from obikmer.kernels.ordering import order_by
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.work import WorkArrays

NO_ENTRIES = Entries(*np.empty((3, 0), np.uint32))


def layers_under(catalog: Catalog, batch: Prefix) -> Iterator[tuple[int, Prefix]]:
    """Each layer, with each part of `batch` that lies in one partition."""
    return itertools.product(range(catalog.n_layers), batch.at(max(batch.bits, catalog.partition_bits)))


class UnionPart(NamedTuple):
    """Some k-mers of one layer, the bucket of each within a batch, and their values."""

    kmers: KmerArray
    buckets: U32Array
    entries: Entries


class Union(ABC):
    """One task's reader of indexes of equal routing as one, into buckets of `bucket_bits` bits.

    The samples of each follow those of the last. A layout that splits buckets reads `most_kmers` at a time.
    """

    def __init__(
        self, readers: list[IndexReader], bucket_bits: int, with_values: bool, most_kmers: int
    ) -> None:
        self._readers, self._bits, self._with_values = readers, bucket_bits, with_values
        self._k, self._most_kmers, self._work = readers[0].catalog.k, most_kmers, WorkArrays()
        self.n_read = 0
        """The k-mers read so far, once for each index that has them."""

    def _joined(self, by_index: Iterable[Iterable[UnionPart]], n_buckets: int) -> Buckets:
        """The distinct k-mers of the parts of each index in turn, by bucket. A part is copied as it comes."""
        kmers, buckets, parts, n_kmers, first_sample = [], [], [], 0, 0
        self._work.reset()
        for reader, own in zip(self._readers, by_index, strict=True):
            for part in own:
                rows, samples, values = part.entries
                parts.append((rows + np.uint32(n_kmers), samples + np.uint32(first_sample), values.copy()))
                kmers.append(part.kmers.copy())
                buckets.append(part.buckets)
                n_kmers += part.kmers.size
            first_sample += len(reader.catalog.samples)
        self.n_read += n_kmers
        order, numbers = self._work.u32(n_kmers), self._work.u32(n_kmers)
        order_by(np.concatenate(buckets), bounds := np.empty(n_buckets + 1, np.int64), order)
        distinct, in_order = np.concatenate(kmers).take(order), np.arange(n_kmers, dtype=np.uint32)
        # The layers of one index share no k-mer.
        if len(self._readers) > 1:
            distinct = number_kmers(distinct, bounds, self._k, in_order, self._work)
        numbers[order] = in_order
        rows, samples, values = map(np.concatenate, zip(*parts, strict=True))
        return Buckets(distinct, bounds, Entries(numbers.take(rows), samples, values))

    @abstractmethod
    def read(self, batch: Prefix) -> Iterator[tuple[Prefix, Buckets]]:
        """The distinct k-mers under `batch` and their values, in parts that tile it."""
