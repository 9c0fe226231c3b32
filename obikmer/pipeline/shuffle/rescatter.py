"""Stored indexes go through the shuffle with their values, into a layer of any layout and m."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.layers.registry import layout_of, scanner_of
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers.chaining import RoutedKmers, chain_kmers
from obikmer.kernels.superkmers.packed import BIN_BITS, UNIQUE_ITEMS, Staged
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins, StoredBlock
from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY, TaskBudget
from obikmer.pipeline.common.change import Change
from obikmer.pipeline.common.readers import for_tasks
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import partitions, sizing
from obikmer.pipeline.shuffle.blocks.form import FIRST_KEYS, BlockForm
from obikmer.pipeline.shuffle.blocks.writers import UniqueWriter
from obikmer.pipeline.shuffle.grouping import grouped
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.partitions import over_partitions
from obikmer.pipeline.shuffle.plan import LayerRequest, shuffled
from obikmer.runtime.executor import Receipts
from obikmer.runtime.progress import advance, own_memory
from obikmer.store.store import digest
from obikmer.store.transactions.workspace import Workspace

# What opening a layer costs, in values.
_LAYER_WEIGHT = 50_000
# The most k-mers that are read at a time.
_SPAN_KMERS = 1 << 22


def rescatter(
    readers: list[IndexReader], catalog: Catalog, partition_bits: int | None, change: Change
) -> tuple[Catalog, list[Any]]:
    """Write all that `readers` hold as the one layer of `catalog`, which has none and gives the settings.

    The samples of each index follow those of the last, and no filter applies. Return what `Layout.grown`
    does: the caller adds the samples and their spectra.
    """
    layout, n_samples = layout_of(catalog), sum(len(reader.catalog.samples) for reader in readers)
    feed = functools.partial(_scatter_indexes, readers, catalog.payload, layout.routing(catalog), change)
    with shuffled(feed, LayerRequest(catalog, None, n_samples, partition_bits=partition_bits), change) as job:
        return layout.grown(job.layer, over_partitions(partitions.index, job, change.executor).written)


class Stretch(NamedTuple):
    """Partitions of a layer of an index; of a single partition, maybe one of `n_shares` parts."""

    reader: int
    layer: int
    partitions: range
    share: int
    n_shares: int
    weight: int


@dataclass(frozen=True)
class RescatterJob:
    workspace: Workspace
    routing: Routing
    payload: str
    readers: list[IndexReader]
    first_samples: list[int]
    total_weight: int
    sizes: TaskSizes


def _scatter_indexes(readers: list[IndexReader], payload: str, routing: Routing, change: Change) -> Shuffle:
    """Values are stepped down to `payload`. Those of a set are of one sample."""
    catalogs, is_set = [reader.catalog for reader in readers], payload == "set"
    weights = [c.n_kmers if is_set else max(c.n_kmers, sum(s.kmers for s in c.samples)) for c in catalogs]
    target = sizing.task_bases(sum(weights), change.sizes)
    stretches = (s for n, c in enumerate(catalogs) for s in _stretches(n, c, weights[n], target))
    batches = list(grouped(stretches, lambda stretch: stretch.weight, target, _LAYER_WEIGHT))
    *firsts, n_samples = np.cumsum([0, *(0 if is_set else len(c.samples) for c in catalogs)]).tolist()
    job = RescatterJob(change.workspace, routing, payload, readers, firsts, sum(weights), change.sizes)
    receipts = Receipts(job.workspace, _batch_name, tuple[list[StoredBlock], int])
    results = change.executor.map(functools.partial(scatter, job), batches, "scatter", receipts=receipts)
    form, bins = BlockForm.of_uniques(routing.k), Bins(FIRST_KEYS, [b for own, _ in results for b in own])
    memory = min((memory for _, memory in results), default=LEAST_TASK_MEMORY)
    budget = TaskBudget(memory, form.dtype.itemsize, job.sizes)
    return Shuffle(job.workspace, routing, max(n_samples, 1), form, [bins], budget)


def _stretches(reader: int, catalog: Catalog, weight: int, target: int) -> Iterator[Stretch]:
    for number, layer in enumerate(catalog.layers):
        if layer.n_kmers:
            each = weight * layer.n_kmers / catalog.n_kmers / catalog.n_partitions
            step, n_shares = max(round(target / each), 1), max(round(each / target), 1)
            for first in range(0, catalog.n_partitions, step):
                own = range(first, min(first + step, catalog.n_partitions))
                for share in range(n_shares):
                    yield Stretch(reader, number, own, share, n_shares, math.ceil(each * len(own) / n_shares))


def _batch_name(batch: list[Stretch]) -> str:
    return f"rescatter_{digest(repr(batch).encode())}"


def scatter(job: RescatterJob, batch: list[Stretch]) -> tuple[list[StoredBlock], int]:
    """Write the blocks of a batch. Return them, and the memory that the task had."""
    k, arrays = job.routing.k, WorkArrays()
    budget = TaskBudget(own_memory(), kmer_dtype(k).itemsize, job.sizes)
    wanted = sizing.block_size(job.total_weight, budget, local=job.workspace.scratch.is_local)
    capacity = min(wanted, budget.part(2).block_uniques)
    with UniqueWriter(job.workspace, _batch_name(batch), k, FIRST_KEYS, capacity) as writer:
        for stretch in batch:
            reader = for_tasks(job.readers[stretch.reader], len(job.readers))
            for kmers, rows in _paths(reader, stretch):
                for uniques in _chained(job, stretch.reader, kmers, rows, arrays):
                    writer.add(uniques)
                advance()
    return writer.blocks, budget.memory


def _paths(reader: IndexReader, stretch: Stretch) -> Iterator[tuple[KmerArray, Rows]]:
    scanner, layer = scanner_of(reader), reader.catalog.layers[stretch.layer]
    # Several spans to a share, so that shares are about equal.
    most = _SPAN_KMERS
    if stretch.n_shares > 1:
        most = min(most, math.ceil(layer.n_kmers / reader.catalog.n_partitions / stretch.n_shares / 4))
    for partition in stretch.partitions:
        spans = scanner.spans_in(stretch.layer, partition, most)
        first, end = (len(spans) * n // stretch.n_shares for n in (stretch.share, stretch.share + 1))
        for span in spans[first:end]:
            yield from scanner.paths(span)


def _chained(
    job: RescatterJob, reader: int, kmers: KmerArray, rows: Rows, work: WorkArrays
) -> Iterator[Staged]:
    """Uniques, a bounded number at a time."""
    if job.payload == "set":
        rows = Rows(
            np.arange(kmers.size + 1), np.zeros(kmers.size, np.uint32), np.ones(kmers.size, np.uint32)
        )
    elif job.payload == "presence":
        rows = rows._replace(values=np.ones_like(rows.values))
    routes, starts = job.routing.routes(kmers), rows.starts[: kmers.size + 1]
    bins = np.right_shift(routes, 32 - BIN_BITS)
    steps = np.searchsorted(starts, np.arange(starts[0], starts[-1], job.sizes.step_values)).tolist()
    for first, end in zip(steps, [*steps[1:], kmers.size], strict=False):
        work.reset()
        n_values, own = int(starts[end] - starts[first]), slice(first, end)
        given = RoutedKmers(kmers[own], rows._replace(starts=starts[first : end + 1]), routes[own], bins[own])
        out = Staged(work.empty(UNIQUE_ITEMS * n_values, kmers.dtype), work.u32(n_values))
        latest = work.u32(max(len(job.readers[reader].catalog.samples), 1))
        size = chain_kmers(given, job.routing.k, job.first_samples[reader], latest, out)
        yield Staged(out.items, out.bins[:size])
