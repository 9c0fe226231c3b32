"""`merge`, `compact` and `filter`: stored k-mers and rows go through the layer writer into one layer.

Indexes whose k-mers are routed as the result's are read bucket by bucket. Any others are scattered again.
"""

import functools
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from obikmer.errors import InputError, UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.column_tally import ColumnTally
from obikmer.index.history import SampleNotes, index_notes
from obikmer.index.layers.interface import LayerPlan, Written
from obikmer.index.layers.registry import layout_of
from obikmer.index.layers.union import Union
from obikmer.index.prefix import BucketBits, Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.selection import ColumnMap, Selection
from obikmer.index.settings import LAYOUTS, NO_EVIDENCE, PAYLOADS, Evidence, default_m, one_of, word_sizes
from obikmer.kernels.count.filtering import compact_kmers
from obikmer.kernels.rows import Buckets
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.change import Change, Summary, Target, changing, check_labels
from obikmer.pipeline.common.readers import for_tasks
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.rescatter import rescatter
from obikmer.runtime.executor import Receipts
from obikmer.runtime.progress import advance
from obikmer.store.transactions.workspace import Workspace


@dataclass(frozen=True)
class Rewriting:
    """The indexes to read, and what to make of them. None leaves a choice to the data."""

    readers: list[IndexReader]
    payload: str | None = None
    partition_bits: int | None = None
    selection: Selection | None = None
    # These are the first index's unless they are given. A selection keeps them.
    layout: str | None = None
    m: int | None = None
    evidence: Evidence | None = None


@dataclass(frozen=True)
class JoinRequest:
    """Indexes of equal routing, and what is kept of them. A `choice` drops the k-mers it leaves empty."""

    readers: list[IndexReader]
    payload: str
    partition_bits: int | None
    choice: Selection | ColumnMap | None


def rewrite_indexes(rewriting: Rewriting, target: Target) -> tuple[IndexReader, Summary]:
    """Write the union of some indexes, or a selection from it, with the settings of the first."""
    readers, selection = rewriting.readers, rewriting.selection
    catalog = _laid_out(_common_settings(readers, rewriting.payload), rewriting)
    samples = [sample for reader in readers for sample in reader.catalog.samples]
    _refuse_shared_labels(readers)
    check_labels([sample.label for sample in samples])
    if selection:
        catalog, samples = replace(catalog, payload=selection.payload), selection.samples
        selection.warn_of_dropped_metadata()
    sources = [reader.manifest.data_identity for reader in readers]
    recipe = ["rewrite", sources, asdict(catalog), rewriting.partition_bits, selection and selection.recipe()]
    with changing(target, recipe, stores=[reader.store for reader in readers]) as change:
        routing, scanned = layout_of(catalog).routing(catalog), [reader.copy() for reader in readers]
        if all(layout_of(reader.catalog).routing(reader.catalog) == routing for reader in readers):
            request = JoinRequest(scanned, catalog.payload, rewriting.partition_bits, selection)
            grown, packs, tallies = join_buckets(request, catalog, len(samples), change)
        else:
            (grown, packs), tallies = rescatter(scanned, catalog, rewriting.partition_bits, change), []
        if selection:
            tally = ColumnTally.of_parts(selection, tallies)
            samples, spectra = tally.samples(), tally.spectra(readers[0])
        else:
            spectra = [spectrum for reader in readers for spectrum in reader.spectra().values()]
        if catalog.payload != "counts":
            samples = [replace(sample, total=sample.kmers) for sample in samples]
        grown = change.add_spectra(replace(grown, samples=samples), spectra)
        return change.commit(grown, packs, None if target.base else _origins(readers, len(samples)))


def _origins(readers: list[IndexReader], n_samples: int) -> SampleNotes:
    """For the log of a new index: where each sample comes from. A selection has only one source."""
    notes = [own for reader in readers for own in [index_notes(reader)] * len(reader.catalog.samples)]
    return dict(enumerate(notes[:n_samples]))


def rewrite_columns(
    reader: IndexReader, columns: ColumnMap, n_samples: int, change: Change
) -> tuple[Catalog, list[Any]]:
    """Write an index as one layer of `n_samples` columns. The caller adds the samples and their spectra."""
    catalog = reader.catalog
    request = JoinRequest([reader.copy()], catalog.payload, catalog.partition_bits, columns)
    return join_buckets(request, catalog.emptied(), n_samples, change)[:2]


def join_buckets(
    request: JoinRequest, catalog: Catalog, n_samples: int, change: Change, base: IndexReader | None = None
) -> tuple[Catalog, list[Any], list[Any]]:
    """Join indexes of equal routing, bucket by bucket. Return the catalog, the packs and the tallies.

    The result is a layer on top of those of `catalog`, which `base` reads if there are any.
    """
    executor, is_nested = change.executor, base and not layout_of(catalog).splits_buckets
    planning = functools.partial(plan, change.sizes, catalog.layers[-1].bucket_bits if is_nested else 0)
    [(partition_bits, bits)] = change.workspace.checkpoint(
        "plan_rewrite", lambda: executor.map(planning, [request], "plan"), list[tuple[int, BucketBits]]
    )
    layer = LayerPlan(replace(catalog, partition_bits=partition_bits), base and base.copy(), n_samples, bits)
    task = functools.partial(rewrite, request, layer, change.workspace, change.sizes)
    receipts = Receipts(change.workspace, functools.partial(layer.receipt, "rewrite"), Written)
    written = executor.map(task, range(layer.catalog.n_partitions), "rewrite", receipts=receipts)
    return *layout_of(catalog).grown(layer, written), [partition["tally"] for partition in written]


def _union(request: JoinRequest, bucket_bits: int, sizes: TaskSizes) -> Union:
    """One task's reader of all the indexes."""
    limited = [for_tasks(reader, len(request.readers)) for reader in request.readers]
    return layout_of(limited[0].catalog).union(
        limited, bucket_bits, request.payload != "set", sizes.joined_kmers
    )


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
        for name in ("k", "theta", "level_max")[: 3 if first.catalog.theta else 2]:
            if (own := getattr(reader.catalog, name)) != (firsts := getattr(first.catalog, name)):
                raise UsageError(
                    f"{reader.store.name} has {name} = {own} and {first.store.name} has {name} = {firsts}: "
                    "only indexes with the same k and entropy settings can be merged."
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
    return replace(first.catalog.emptied(), payload=payload)


def _laid_out(first: Catalog, rewriting: Rewriting) -> Catalog:
    """The settings of the first index, with the layout and the m that are asked for.

    Another layout takes those of the first index that has it, or else its defaults.
    """
    layout = one_of("--layout", rewriting.layout or first.layout, LAYOUTS)
    catalogs = [reader.catalog for reader in rewriting.readers]
    if alike := next((catalog for catalog in catalogs if catalog.layout == layout), None):
        m, evidence = alike.m, alike.evidence
    else:
        m = default_m(layout, first.k, sum(catalog.n_kmers for catalog in catalogs))
        evidence = NO_EVIDENCE if layout == "dense" else Evidence()
    m = m if rewriting.m is None else word_sizes(first.k, rewriting.m)[1]
    return replace(first, layout=layout, m=m, evidence=rewriting.evidence or evidence)


def plan(sizes: TaskSizes, least_bucket_bits: int, request: JoinRequest) -> tuple[int, BucketBits]:
    """The bits of partitions, and of buckets. One batch shows how many k-mers are distinct and chosen."""
    catalogs = [reader.catalog for reader in request.readers]
    n_kmers = sum(catalog.n_kmers for catalog in catalogs)
    n_values = sum(sample.kmers for catalog in catalogs if catalog.columns for sample in catalog.samples)
    route_bits = layout_of(catalogs[0]).routing(catalogs[0]).route_bits
    read = sizing.bucket_bits(sizing.Volume(n_kmers, n_values, n_kmers), BucketBits(0, 0), route_bits, sizes)
    union = _union(request, read.bucket, sizes)
    sample = _chosen(next(union.read(Prefix(0, read.batch)))[1], request.choice)
    share = (sample.kmers.size + 1) / (union.n_read + 1)
    volume, bits = sizing.Volume(share * n_kmers, n_values, share * n_kmers), request.partition_bits
    if bits is None:
        bits = sizing.partition_bits(volume, sizes)
    # A batch is sized by what it reads, however little it keeps.
    least = max(bits, read.batch)
    return bits, sizing.bucket_bits(
        volume, BucketBits(max(least, least_bucket_bits), least), route_bits, sizes
    )


def _chosen(buckets: Buckets, choice: Selection | ColumnMap | None) -> Buckets:
    if choice is None:
        return buckets
    kmers, bounds, entries = buckets._replace(entries=choice.apply(buckets.entries, buckets.kmers.size))
    compact_kmers(
        Buckets(kmers, bounds, entries), np.empty(kmers.size, np.uint8), np.empty(kmers.size, np.uint32)
    )
    return Buckets(kmers[: bounds[-1]], bounds, entries)


def rewrite(
    request: JoinRequest, layer: LayerPlan, workspace: Workspace, sizes: TaskSizes, partition: int
) -> Written:
    """Write one partition. After a selection, the receipt has the new column sums."""
    layer = replace(layer, base=for_tasks(layer.base, 2)) if layer.base else layer
    union, choice = _union(request, layer.bits.bucket, sizes), request.choice
    tally = ColumnTally(choice) if isinstance(choice, Selection) else None
    with layout_of(layer.catalog).writer(layer, workspace, partition, WorkArrays()) as writer:
        batches = layer.prefix(partition).at(layer.bits.batch)
        for batch, read in chain.from_iterable(map(union.read, batches)):
            buckets = _chosen(read, choice)
            if tally:
                tally.add(buckets.entries)
            writer.add(batch, buckets)
            advance()
        return writer.finish() | {"tally": tally and tally.to_json()}
