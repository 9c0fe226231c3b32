"""The tasks that count a partition of a shuffle."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from obikmer.index.layers.interface import LayerPlan, Written
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import Prefix
from obikmer.kernels.rows import Buckets
from obikmer.kernels.work import Spares, WorkArrays
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.counter import BucketCounter, CountArrays
from obikmer.pipeline.shuffle.crowds import CrowdSplitter
from obikmer.pipeline.shuffle.filters import AbundanceBounds, BucketFilter, SpectrumTally
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance, own_threads


@dataclass(frozen=True)
class PartitionJob:
    """A shuffle, and the layer to make of it. With no `bounds`, no filter applies and no spectra are made."""

    shuffle: Shuffle
    layer: LayerPlan
    bounds: AbundanceBounds | None


class PartitionResults(NamedTuple):
    """What some partitions, in order, wrote and saw."""

    written: list[Written]
    tally: SpectrumTally


@dataclass(frozen=True)
class TaskArrays:
    """The work arrays of a task. To touch them anew for each partition would take a twentieth of a build."""

    counting: CountArrays = field(default_factory=CountArrays)
    writing: WorkArrays = field(default_factory=WorkArrays)


def over_partitions(
    task: Callable[[PartitionJob, Spares[TaskArrays], int], PartitionResults],
    job: PartitionJob,
    executor: Executor,
) -> PartitionResults:
    """Run `spectrum` or `index` as a phase."""
    phase, layer = task.__name__, job.layer
    receipts = Receipts(job.shuffle.workspace, functools.partial(layer.receipt, phase), PartitionResults)
    each, partitions = functools.partial(task, job, Spares(TaskArrays)), range(layer.catalog.n_partitions)
    return executor.map_reduce(each, partitions, combine, phase, job.shuffle.n_bytes, receipts=receipts)


def combine(*results: PartitionResults) -> PartitionResults:
    written = [partition for result in results for partition in result.written]
    return PartitionResults(written, SpectrumTally.sum([result.tally for result in results]))


def spectrum(job: PartitionJob, spares: Spares[TaskArrays], partition: int) -> PartitionResults:
    """Count a partition for its spectra alone."""
    with spares.borrowed() as arrays:
        return PartitionResults([], _count(job, partition, arrays.counting, None))


def index(job: PartitionJob, spares: Spares[TaskArrays], partition: int) -> PartitionResults:
    """Count a partition and write its part of the layer, a batch of buckets at a time."""
    layout, workspace = layout_of(job.layer.catalog), job.shuffle.workspace
    with (
        spares.borrowed() as arrays,
        layout.writer(job.layer, workspace, partition, arrays.writing) as writer,
    ):
        tally = _count(job, partition, arrays.counting, writer.add)
        return PartitionResults([writer.finish()], tally)


def _count(
    job: PartitionJob, partition: int, arrays: CountArrays, store: Callable[[Prefix, Buckets], None] | None
) -> SpectrumTally:
    """Give each batch to `store`, as the filters leave it. Return what the filters saw."""
    layer = job.layer
    filters = None if job.bounds is None else BucketFilter(layer.catalog, job.bounds, arrays.work)
    for batch, buckets in counted(job.shuffle, layer, layer.prefix(partition), arrays):
        kept = filters.apply(buckets) if filters else buckets
        if store:
            store(batch, kept)
        advance()
    return filters.tally() if filters else SpectrumTally.empty()


def counted(
    shuffle: Shuffle, layer: LayerPlan, prefix: Prefix, arrays: CountArrays
) -> Iterator[tuple[Prefix, Buckets]]:
    """Batches that tile `prefix`, before any filter. A bucket that is too large comes in parts."""
    budget = shuffle.budget()
    counter = BucketCounter(
        shuffle.routing.k, budget, arrays, refuses_crowds=layout_of(layer.catalog).splits_buckets
    )
    bits = sizing.batch_bits_on(own_threads(), layer.bits, budget)
    for batch, uniques in shuffle.reader(prefix, budget).batches(bits, shuffle.n_samples):
        for part, buckets in counter.in_parts(batch, uniques):
            if buckets is None:
                yield from CrowdSplitter(shuffle, budget, counter).split(part)
            else:
                yield part, buckets
