"""`reindex`: new evidence for every layer, made from its unitigs and its MPHF."""

import functools
from dataclasses import asdict, replace

from obikmer.index.layers.mphf.pieces import make_evidence
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.settings import Evidence
from obikmer.pipeline.common.change import Summary, Target, changing
from obikmer.pipeline.common.readers import for_tasks
from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes
from obikmer.runtime.executor import Receipts
from obikmer.runtime.progress import advance
from obikmer.store.packs import PackRef, PackWriter
from obikmer.store.transactions.workspace import Workspace


def replace_evidence(reader: IndexReader, evidence: Evidence, target: Target) -> tuple[IndexReader, Summary]:
    """A dense index has none, so it becomes an `mphf` one, unless it is only asked to be exact."""
    catalog = reader.catalog
    if catalog.layout == "dense" and evidence != catalog.evidence:
        return rewrite_indexes(
            Rewriting([reader], None, catalog.partition_bits, None, "mphf", catalog.m, evidence), target
        )
    with changing(target, ["reindex", asdict(evidence)]) as change:
        layers, packs = catalog.layers, []
        # The length of a window is not in the stored evidence.
        if replace(catalog.evidence, z=evidence.z) != evidence:
            task = functools.partial(reindex, reader.copy(), evidence, change.workspace)
            receipts = Receipts(change.workspace, "reindex_{}".format, list[PackRef])
            packs = change.executor.map(task, range(catalog.n_partitions), "reindex", receipts=receipts)
            layers = [
                replace(layer, evidence=[refs[number].path for refs in packs], evidence_kind=evidence.kind)
                for number, layer in enumerate(layers)
            ]
        return change.commit(
            replace(catalog, evidence=evidence, layers=layers), [ref for refs in packs for ref in refs]
        )


def reindex(reader: IndexReader, evidence: Evidence, workspace: Workspace, partition: int) -> list[PackRef]:
    """Write a partition's evidence: a pack for each layer."""
    catalog, scanner = reader.catalog, MphfScanner(for_tasks(reader))

    def write(layer: int) -> PackRef:
        with PackWriter(workspace.store, workspace.path(f"part_{partition:05}/evidence_{layer}")) as pack:
            for batch in scanner.batches(layer, Prefix(partition, catalog.partition_bits)):
                unitigs, _, placed = scanner.expand(layer, batch)
                words, starts = make_evidence(unitigs, placed, catalog.k, evidence, scanner.work)
                pack.add_all(words, starts.tolist())
                advance()
            return pack.close()

    return [write(layer) for layer in range(catalog.n_layers)]
