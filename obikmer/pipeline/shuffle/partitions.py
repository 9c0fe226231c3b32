"""The tasks that count a partition of a shuffle."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from obikmer.index.layers.interface import LayerPlan, Written
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import Grain, Prefix
from obikmer.kernels.rows import Buckets
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.change import combined, each_partition
from obikmer.pipeline.shuffle.counter import BucketCounter
from obikmer.pipeline.shuffle.crowds import CrowdSplitter
from obikmer.pipeline.shuffle.filters import AbundanceBounds, BucketFilter, SpectrumTally
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.tasks import once
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance


@dataclass(frozen=True)
class PartitionJob:
    """A shuffle, and the layer to make of it. With no `bounds`, no filter applies and no spectra are made."""

    shuffle: Shuffle
    layer: LayerPlan
    bounds: AbundanceBounds | None
    share_bytes: int
    """A partition's part of the bytes of the shuffle."""

    @classmethod
    def of(cls, shuffle: Shuffle, layer: LayerPlan, bounds: AbundanceBounds | None) -> "PartitionJob":
        return cls(shuffle, layer, bounds, shuffle.n_bytes >> layer.catalog.partition_bits)


class PartitionResults(NamedTuple):
    """What some partitions, in order, wrote and saw."""

    written: list[Written]
    tally: SpectrumTally


def over_partitions(
    task: Callable[[PartitionJob, int], PartitionResults], job: PartitionJob, cluster: Executor
) -> PartitionResults:
    """Run `spectrum` or `index` as a phase."""
    tasks = combined(each_partition(task, job, job.layer.catalog.n_partitions), combine)
    return combine(*cluster.compute(tasks, task.__name__, job.shuffle.n_bytes))


def combine(*results: PartitionResults) -> PartitionResults:
    written = [partition for result in results for partition in result.written]
    return PartitionResults(written, SpectrumTally.sum([result.tally for result in results]))


def spectrum(job: PartitionJob, partition: int) -> PartitionResults:
    """Count a partition for its spectra alone."""
    name = job.layer.receipt("spectrum", partition)
    tally = once(job.shuffle.workspace, name, lambda: _count(job, partition, None), job.share_bytes)
    return PartitionResults([], SpectrumTally.from_json(tally))


def index(job: PartitionJob, partition: int) -> PartitionResults:
    """Count a partition and write its part of the layer, a batch of buckets at a time."""
    workspace = job.shuffle.workspace

    def work() -> list[Any]:
        with layout_of(job.layer.catalog).writer(job.layer, workspace, partition) as writer:
            tally = _count(job, partition, writer.add)
            return [writer.finish(), tally]

    written, tally = once(workspace, job.layer.receipt("index", partition), work, job.share_bytes)
    return PartitionResults([written], SpectrumTally.from_json(tally))


def _count(job: PartitionJob, partition: int, store: Callable[[Prefix, Buckets], None] | None) -> list[Any]:
    """Give each batch to `store`, as the filters leave it. Return the tally, as JSON."""
    layer, work = job.layer, WorkArrays()
    filters = None if job.bounds is None else BucketFilter(layer.catalog, job.bounds, work)
    splits = layout_of(layer.catalog).splits_buckets
    for batch, buckets in counted(
        job.shuffle, layer.prefix(partition), layer.grain, work, splits_buckets=splits
    ):
        kept = filters.apply(buckets) if filters else buckets
        if store:
            store(batch, kept)
        advance()
    return (filters.tally() if filters else SpectrumTally.empty()).to_json()


def counted(
    shuffle: Shuffle, prefix: Prefix, grain: Grain, work: WorkArrays, *, splits_buckets: bool
) -> Iterator[tuple[Prefix, Buckets]]:
    """Batches that tile `prefix`, before any filter."""
    budget = shuffle.budget()
    counter = BucketCounter(shuffle.routing.k, budget, work, refuses_crowds=splits_buckets)
    for batch, uniques in shuffle.reader(prefix, budget).batches(grain, shuffle.n_samples):
        for part, buckets in counter.in_parts(batch, uniques):
            if buckets is not None:
                yield part, buckets
            elif splits_buckets:
                yield from CrowdSplitter(shuffle, budget, counter).split(part)
            else:
                raise budget.exceeded(part)
