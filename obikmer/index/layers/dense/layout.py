"""The `dense` layout, as the interface sees it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from obikmer.index.catalog import Catalog, DenseLayer, RunColumns
from obikmer.index.layers.dense.scan import DenseScanner
from obikmer.index.layers.dense.search import DenseSearcher
from obikmer.index.layers.interface import (
    ExpectedContent,
    Inspector,
    LayerPlan,
    Layout,
    PartitionWriter,
    Scanner,
    Written,
)
from obikmer.index.layers.searcher import Searcher
from obikmer.index.layers.union import Union
from obikmer.index.reader import IndexReader
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackRef
from obikmer.store.sets import MOST_LISTED, PackSet
from obikmer.store.transactions.workspace import Workspace


class DenseLayout(Layout):
    """What only some commands need is imported when they ask for it."""

    order = STIRRED
    splits_buckets = True
    writing_kernels = ("runs.writing", "runs.changes", "dense.writing")

    def packs_per_partition(self, catalog: Catalog) -> int:
        return 1

    def listed_packs(self, catalog: Catalog, partition_bits: int) -> int:
        return 0 if 1 << partition_bits > MOST_LISTED else 1 << partition_bits

    def expected_bits(self, catalog: Catalog, content: ExpectedContent) -> tuple[float, float]:
        length = content.superkmer_kmers
        tag = max(2 * catalog.m - math.log2(max(content.n_kmers / length, 1)) + 3, 0)
        kmer_bits = 2 + (2 * (catalog.k - catalog.m - 1) + tag + 12) / length
        return kmer_bits, content.presence_bits / length + 3 * content.count_weight

    def limits_reached(self, catalog: Catalog, kmers: float, superkmers: float, task_kmers: int) -> list[str]:
        if superkmers < 2**32:
            return []
        return ["A partition would have more super-k-mers than it can hold. Raise --partition-bits."]

    def writer(
        self, plan: LayerPlan, workspace: Workspace, partition: int, work: WorkArrays
    ) -> PartitionWriter:
        from obikmer.index.layers.dense.writer import DenseWriter

        return DenseWriter(plan, workspace, partition, work)

    def grown(self, plan: LayerPlan, partitions: list[Written]) -> tuple[Catalog, list[Any]]:
        old, bits = plan.catalog, plan.bits.bucket
        refs = [PackRef(*written["pack"]) for written in partitions]
        name = f"{refs[0].path.partition('/')[0]}/packs"
        layers, blocks = list(old.layers), list(old.blocks)
        # An empty layer would cost every query a probe.
        if (n_kmers := sum(written["n_kmers"] for written in partitions)) or not layers:
            layers.append(DenseLayer(n_kmers, bits, name, sum(written["n_bytes"] for written in partitions)))
        if old.payload != "set":
            blocks.append(RunColumns(len(old.samples), plan.n_samples, len(layers), bits, name))
        return replace(old, layers=layers, blocks=blocks), [PackSet(name, refs)]

    def scanner(self, reader: IndexReader) -> Scanner:
        return DenseScanner(reader)

    def searcher(self, reader: IndexReader) -> Searcher:
        return DenseSearcher(reader)

    def union(
        self, readers: list[IndexReader], bucket_bits: int, with_values: bool, most_kmers: int
    ) -> Union:
        from obikmer.index.layers.dense.union import DenseUnion

        return DenseUnion(readers, bucket_bits, with_values, most_kmers)

    def inspector(self, reader: IndexReader, on_batch: Callable[[], None]) -> Inspector:
        from obikmer.index.layers.dense.invariants import DenseInspector

        return DenseInspector(reader, on_batch)
