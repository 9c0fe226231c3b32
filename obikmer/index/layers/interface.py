"""What a layout provides. All code outside a layout's own folder reads and writes layers through this."""

import contextlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.catalog import Catalog
from obikmer.index.layers.searcher import Searcher
from obikmer.index.layers.union import Union
from obikmer.index.prefix import BucketBits, Prefix, bits_for
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import KmerArray, U8Array, U32Array
from obikmer.kernels.rows import Buckets, Rows
from obikmer.kernels.runs.reading import Runs
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.store.transactions.workspace import Workspace

# A partition's receipt, as JSON: `n_kmers`, the number of its new k-mers, and what `Layout.grown` needs.
Written = dict[str, Any]


@dataclass(frozen=True)
class LayerPlan:
    """A layer and `n_samples` columns, to be put on top of what `catalog` lists.

    `base` reads the layers that `catalog` already has, if there are any.
    """

    catalog: Catalog
    base: IndexReader | None
    n_samples: int
    bits: BucketBits

    def prefix(self, partition: int) -> Prefix:
        return Prefix(partition, self.catalog.partition_bits)

    def receipt(self, task: str, partition: int) -> str:
        """The name of a task's receipt, which a transaction with another plan or base must not find."""
        base = f"_{self.base.manifest.data_identity}" if self.base else ""
        return f"{task}{base}_{self.catalog.partition_bits}_{self.bits.bucket}_{partition}"


class Span(NamedTuple):
    """A layer's k-mers under a prefix; of a single bucket, maybe one of `n_shares` equal parts."""

    layer: int
    prefix: Prefix
    share: int = 0
    n_shares: int = 1

    def share_of(self, size: int) -> range:
        return range(size * self.share // self.n_shares, size * (self.share + 1) // self.n_shares)


class PartitionWriter(contextlib.ExitStack, ABC):
    """Takes batches that tile one partition, in order. After an exception, nothing of it is stored."""

    @abstractmethod
    def add(self, batch: Prefix, buckets: Buckets) -> None:
        """Store the equal parts of `batch`. Every k-mer has entries, unless the index is a set."""

    @abstractmethod
    def finish(self) -> Written: ...


def single_runs(rows: Rows, n_kmers: int) -> Runs:
    """Each row as a run of one k-mer."""
    own = rows._replace(starts=rows.starts[: n_kmers + 1])
    return Runs(own, np.arange(n_kmers, dtype=np.uint32), np.ones(n_kmers, np.uint32))


class Scanner(ABC):
    """One thread's reader of all that an index stores. What it yields is valid until the next."""

    def __init__(self, reader: IndexReader) -> None:
        self.reader, self.catalog = reader, reader.catalog

    def spans(self, max_kmers: int) -> list[Span]:
        """Spans of at most about `max_kmers`, which cover the index once."""
        return [span for n in range(self.catalog.n_partitions) for span in self.partition_spans(n, max_kmers)]

    def partition_spans(self, partition: int, max_kmers: int) -> list[Span]:
        """Those of one partition, layer by layer."""
        return [span for n in range(self.catalog.n_layers) for span in self.spans_in(n, partition, max_kmers)]

    def span_batches(self, max_kmers: int) -> list[list[Span]]:
        """`spans` in groups of about `max_kmers`, since small layers have many small spans."""
        spans = self.spans(max_kmers)
        step = max(1, len(spans) * max_kmers // max(self.catalog.n_kmers, 1))
        return [spans[first : first + step] for first in range(0, len(spans), step)]

    def spans_in(self, layer: int, partition: int, max_kmers: int) -> list[Span]:
        entry, least = self.catalog.layers[layer], self.catalog.partition_bits
        bits = min(max(bits_for(entry.n_kmers / max_kmers), least), entry.bucket_bits)
        n_shares = max(1, -(-(entry.n_kmers >> bits) // max_kmers))
        parts = itertools.product(Prefix(partition, least).at(bits), range(n_shares))
        return [Span(layer, prefix, share, n_shares) for prefix, share in parts]

    @abstractmethod
    def blocks(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        """The canonical k-mers of `span` and their rows, a bounded number at a time."""

    @abstractmethod
    def count(self, span: Span) -> int:
        """The number of k-mers that `blocks` gives, without unpacking them."""

    @abstractmethod
    def paths(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        """The same on their stored strand and in their stored order, in which most follow the one before."""

    def runs(self, span: Span) -> Iterator[tuple[KmerArray, Runs]]:
        """As `paths`, but a layout that stores a run of equal rows once also gives it once."""
        for kmers, rows in self.paths(span):
            yield kmers, single_runs(rows, kmers.size)

    @abstractmethod
    def unitigs(self, span: Span) -> Iterator[U8Array]:
        """Letters that spell each k-mer of `span` once, with a line feed after each sequence."""

    @abstractmethod
    def rows(self, partition: int) -> Iterator[tuple[Rows, U32Array | None]]:
        """The rows of a partition's k-mers, and how many k-mers each stands for, if not just one."""


class Inspector(ABC):
    """Checks partitions whose checksums are right, and adds up k-mers by layer and values by sample."""

    def __init__(self, reader: IndexReader, on_batch: Callable[[], None]) -> None:
        self._reader, self._catalog, self._on_batch = reader, reader.catalog, on_batch
        self.layer_kmers = np.zeros(self._catalog.n_layers, np.int64)
        self.column_sums: NDArray[np.int64] = np.zeros((2, len(self._catalog.columns)), np.int64)

    @abstractmethod
    def problems(self, partition: int) -> Iterator[str]:
        """A message for each invariant that the partition breaks."""


class ExpectedContent(NamedTuple):
    """What a forecast expects a layer to hold."""

    n_kmers: float
    superkmer_kmers: float
    n_samples: int
    presence_bits: float
    """What it takes to say which samples hold a k-mer."""
    count_weight: float
    """What the counts of a k-mer cost, where one count from reads is 1."""


class Layout(ABC):
    """A way to store layers and their values. `registry` lists those that exist."""

    order: ClassVar[int]
    """Its order of minimizers."""
    splits_buckets: ClassVar[bool]
    """Whether a layer's buckets may be any prefixes of addresses: unequal, and coarser than older layers'."""
    writing_kernels: ClassVar[tuple[str, ...]]
    """The modules of its writer, under `kernels`, that take longest to compile."""

    def routing(self, catalog: Catalog) -> Routing:
        return Routing(catalog.k, catalog.m, self.order)

    @abstractmethod
    def packs_per_partition(self, catalog: Catalog) -> int: ...

    def listed_packs(self, catalog: Catalog, partition_bits: int) -> int:
        """How many of a new layer's packs the manifest names one by one."""
        return self.packs_per_partition(catalog) << partition_bits

    @abstractmethod
    def expected_bits(self, catalog: Catalog, content: ExpectedContent) -> tuple[float, float]:
        """For a forecast: the stored bits of a k-mer, and of its values."""

    @abstractmethod
    def limits_reached(self, catalog: Catalog, kmers: float, superkmers: float, task_kmers: int) -> list[str]:
        """For a forecast: why `kmers` would not fit, with `superkmers` in each partition."""

    @abstractmethod
    def writer(
        self, plan: LayerPlan, workspace: Workspace, partition: int, work: WorkArrays
    ) -> PartitionWriter:
        """The writer has `work` to itself until it ends."""

    @abstractmethod
    def grown(self, plan: LayerPlan, partitions: list[Written]) -> tuple[Catalog, list[Any]]:
        """The catalog with the layer and the columns that were written, and their packs or sets of packs."""

    @abstractmethod
    def scanner(self, reader: IndexReader) -> Scanner: ...

    @abstractmethod
    def searcher(self, reader: IndexReader) -> Searcher: ...

    @abstractmethod
    def union(
        self, readers: list[IndexReader], bucket_bits: int, with_values: bool, most_kmers: int
    ) -> Union: ...

    @abstractmethod
    def inspector(self, reader: IndexReader, on_batch: Callable[[], None]) -> Inspector: ...
