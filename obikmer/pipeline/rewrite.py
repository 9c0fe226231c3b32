"""`merge`, `compact` and `filter`: stored k-mers and rows go through the layer writer into one layer."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from obikmer.errors import InputError, UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.column_tally import ColumnTally
from obikmer.index.layers.interface import LayerPlan, Written
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import Grain, Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.selection import Selection
from obikmer.index.settings import PAYLOADS, one_of
from obikmer.kernels.count.counting import compact_kmers
from obikmer.kernels.rows import Buckets
from obikmer.pipeline.change import Summary, Target, changing, check_labels, each_partition
from obikmer.pipeline.shuffle import sizing
from obikmer.runtime.progress import advance
from obikmer.store.workspace import Workspace


@dataclass(frozen=True)
class Rewriting:
    """The indexes to read, and what to make of them. None leaves a choice to the data."""

    readers: list[IndexReader]
    payload: str | None = None
    partition_bits: int | None = None
    selection: Selection | None = None


@dataclass(frozen=True)
class _Job:
    readers: list[IndexReader]
    selection: Selection | None
    growth: LayerPlan
    workspace: Workspace


def rewrite_indexes(rewriting: Rewriting, target: Target) -> tuple[IndexReader, Summary]:
    """Write the union of some indexes, or a selection from it, with the settings of the first."""
    readers, selection = rewriting.readers, rewriting.selection
    catalog = _common_settings(readers, rewriting.payload)
    samples = [sample for reader in readers for sample in reader.catalog.samples]
    _refuse_shared_labels(readers)
    check_labels([sample.label for sample in samples])
    if selection:
        catalog, samples = replace(catalog, payload=selection.payload), selection.samples
    sources = [reader.manifest.identity for reader in readers]
    recipe = ["rewrite", sources, catalog.payload, rewriting.partition_bits, selection and selection.recipe()]
    with changing(target, recipe, stores=[reader.store for reader in readers]) as change:
        limited = [reader.within(change.budget.cache_bytes // len(readers)) for reader in readers]
        planning = replace(rewriting, readers=limited, payload=catalog.payload), change.cluster.threads
        [(partition_bits, grain)] = change.workspace.once(
            "plan", lambda: change.cluster.compute(each_partition(plan, planning, 1), "plan")
        )
        growth = LayerPlan(replace(catalog, partition_bits=partition_bits), None, len(samples), Grain(*grain))
        job = _Job(limited, selection, growth, change.workspace)
        written = change.cluster.compute(each_partition(rewrite, job, growth.catalog.n_partitions), "rewrite")

        if selection:
            tally = ColumnTally.of_parts(selection, (partition["tally"] for partition in written))
            samples, spectra = tally.samples(), tally.spectra(readers[0])
        else:
            spectra = [spectrum for reader in readers for spectrum in reader.spectra().values()]
        if catalog.payload != "counts":
            samples = [replace(sample, total=sample.kmers) for sample in samples]
        grown, packs = layout_of(catalog).grown(growth, written)
        return change.commit(change.add_spectra(replace(grown, samples=samples), spectra), packs)


def _refuse_shared_labels(readers: list[IndexReader]) -> None:
    owners: dict[str, str] = {}
    for reader in readers:
        for label in owners.keys() & reader.catalog.labels:
            raise InputError(f"{owners[label]} and {reader.store.name} both have a sample {label!r}.")
        owners |= dict.fromkeys(reader.catalog.labels, reader.store.name)


def _common_settings(readers: list[IndexReader], payload: str | None) -> Catalog:
    """An empty catalog for the union, unless the indexes cannot be joined."""
    first = readers[0]
    for reader in readers:
        # With the filter off, its word sizes do not matter.
        for name in ("k", "m", "theta", "level_max")[: 4 if first.catalog.theta else 3]:
            if (own := getattr(reader.catalog, name)) != (firsts := getattr(first.catalog, name)):
                raise UsageError(
                    f"{reader.store.name} has {name} = {own} and {first.store.name} has {name} = {firsts}: "
                    "only indexes with the same k, m and entropy settings can be merged."
                )
    poorest = max(readers, key=lambda reader: PAYLOADS.index(reader.catalog.payload))
    payload = one_of(
        "--payload", payload or min((r.catalog.payload for r in readers), key=PAYLOADS.index), PAYLOADS
    )
    if PAYLOADS.index(payload) < PAYLOADS.index(least := poorest.catalog.payload):
        raise UsageError(
            f"{poorest.store.name} has the payload {least}, which cannot give {payload}. "
            f"Use --payload {least} to step the others down."
        )
    return replace(first.catalog, payload=payload, samples=[], layers=[], blocks=[], spectra=[])


def plan(job: tuple[Rewriting, int], _partition: int) -> tuple[int, Grain]:
    """The bits of partitions, and the grain. One batch shows how many k-mers are distinct and chosen."""
    rewriting, threads = job
    catalogs = [reader.catalog for reader in rewriting.readers]
    n_kmers = sum(catalog.n_kmers for catalog in catalogs)
    n_values = sum(sample.kmers for catalog in catalogs if catalog.columns for sample in catalog.samples)
    read = sizing.grain(sizing.Volume(n_kmers, n_values, n_kmers), 0, 0)
    union = layout_of(catalogs[0]).union(rewriting.readers, read.bucket_bits, rewriting.payload != "set")
    sample = _chosen(next(union.read(Prefix(0, read.batch_bits)))[1], rewriting.selection)
    share = (sample.kmers.size + 1) / (union.n_read + 1)
    volume, bits = sizing.Volume(share * n_kmers, n_values, share * n_kmers), rewriting.partition_bits
    if bits is None:
        bits = sizing.partition_bits(volume, threads)
    # A batch is sized by what it reads, however little it keeps.
    least = max(bits, read.batch_bits)
    return bits, sizing.grain(volume, least, least)


def _chosen(buckets: Buckets, selection: Selection | None) -> Buckets:
    if selection is None:
        return buckets
    kmers, bounds, entries = buckets._replace(entries=selection.apply(buckets.entries, buckets.kmers.size))
    compact_kmers(Buckets(kmers, bounds, entries), np.empty(kmers.size, np.uint32))
    return Buckets(kmers[: bounds[-1]], bounds, entries)


def rewrite(job: _Job, partition: int) -> Written:
    """Write one partition. After a selection, the receipt has the new column sums."""
    growth = job.growth

    def work() -> dict[str, Any]:
        union = layout_of(growth.catalog).union(
            job.readers, growth.grain.bucket_bits, growth.catalog.payload != "set"
        )
        tally = ColumnTally(job.selection) if job.selection else None
        with layout_of(growth.catalog).writer(growth, job.workspace, partition) as writer:
            batches = growth.prefix(partition).at(growth.grain.batch_bits)
            for batch, read in chain.from_iterable(map(union.read, batches)):
                buckets = _chosen(read, job.selection)
                if tally:
                    tally.add(buckets.entries)
                writer.add(batch, buckets)
                advance()
            return writer.finish() | {"tally": tally and tally.to_json()}

    return job.workspace.once(growth.receipt("rewrite", partition), work)
