"""The `mphf` layout, as the interface sees it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from obikmer.index.catalog import Catalog, ColumnGroup, MphfLayer
from obikmer.index.layers.interface import (
    ExpectedContent,
    Inspector,
    LayerPlan,
    Layout,
    PartitionWriter,
    Scanner,
    Written,
)
from obikmer.index.layers.mphf.invariants import MphfInspector
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.layers.mphf.search import MphfSearcher
from obikmer.index.layers.mphf.union import MphfUnion
from obikmer.index.layers.mphf.writer import MphfWriter
from obikmer.index.layers.searcher import Searcher
from obikmer.index.layers.union import Union
from obikmer.index.reader import IndexReader
from obikmer.kernels.superkmers.orders import SPLITMIX
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackRef
from obikmer.store.transactions.workspace import Workspace

# The bits of a 31-mer in the unitigs and the hash function, and of its exact evidence.
_KMER_BITS, _EVIDENCE_BITS = 12.2, 16.2


class MphfLayout(Layout):
    order = SPLITMIX
    splits_buckets = False
    writing_kernels = ("payload.choice", "dictionary.pilots", "dictionary.unitigs")

    def packs_per_partition(self, catalog: Catalog) -> int:
        return 3 if catalog.payload == "set" else 4

    def expected_bits(self, catalog: Catalog, content: ExpectedContent) -> tuple[float, float]:
        evidence = _EVIDENCE_BITS if catalog.evidence.is_exact else catalog.evidence.b or 0
        value_bits = min(content.presence_bits, content.n_samples) + 7 * content.count_weight
        return _KMER_BITS * (catalog.k + 14) / 45 + evidence, value_bits

    def limits_reached(self, catalog: Catalog, kmers: float, superkmers: float, task_kmers: int) -> list[str]:
        # The minimizer that ranks first wins every window that it is in.
        crowd = kmers * min(2 * (catalog.k - catalog.m + 1) / 4**catalog.m, 1)
        if crowd <= task_kmers:
            return []
        return [
            f"About {crowd:,.0f} k-mers would share one minimizer, and a task holds {task_kmers:,}. "
            "Use --layout dense, or a longer minimizer (-m)."
        ]

    def writer(
        self, plan: LayerPlan, workspace: Workspace, partition: int, work: WorkArrays
    ) -> PartitionWriter:
        return MphfWriter(plan, workspace, partition, work)

    def grown(self, plan: LayerPlan, partitions: list[Written]) -> tuple[Catalog, list[Any]]:
        old = plan.catalog
        refs = [{name: PackRef(*ref) for name, ref in written["packs"].items()} for written in partitions]
        paths = {name: [packs[name].path for packs in refs] for name in refs[0]}
        n_kmers = sum(written["n_kmers"] for written in partitions)
        layers, blocks = list(old.layers), list(old.blocks)
        # An empty layer would cost every query a probe.
        if n_kmers or not layers:
            parts = paths["unitigs"], paths["mphf"], paths["evidence"]
            layers.append(MphfLayer(n_kmers, plan.bits.bucket, *parts, old.evidence.kind))
        if "payload" in paths:
            shape = len(old.samples), plan.n_samples, len(layers), old.n_layers + 1, plan.bits.bucket
            blocks.append(ColumnGroup(*shape, paths["payload"]))
        return replace(old, layers=layers, blocks=blocks), [ref for packs in refs for ref in packs.values()]

    def scanner(self, reader: IndexReader) -> Scanner:
        return MphfScanner(reader)

    def searcher(self, reader: IndexReader) -> Searcher:
        return MphfSearcher(reader)

    def union(
        self, readers: list[IndexReader], bucket_bits: int, with_values: bool, most_kmers: int
    ) -> Union:
        return MphfUnion(readers, bucket_bits, with_values, most_kmers)

    def inspector(self, reader: IndexReader, on_batch: Callable[[], None]) -> Inspector:
        return MphfInspector(reader, on_batch)
