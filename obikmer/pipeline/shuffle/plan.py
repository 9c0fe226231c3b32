"""What to make of a shuffle: the partitions and buckets of its layer, and the passes on the way there."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import LayerPlan
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import BucketBits
from obikmer.index.reader import IndexReader
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.common.change import Change
from obikmer.pipeline.shuffle import passes, sizing
from obikmer.pipeline.shuffle.blocks.form import BlockForm
from obikmer.pipeline.shuffle.filters import AbundanceBounds
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.partitions import PartitionJob
from obikmer.pipeline.shuffle.passes import Pass, ShuffleShape, ShuffleTarget
from obikmer.pipeline.shuffle.regroup import regrouped
from obikmer.pipeline.shuffle.sizing import Volume
from obikmer.pipeline.shuffle.volume import estimate_volume
from obikmer.store.cache import CacheLimits
from obikmer.store.transactions.workspace import DamagedBlockError, tasks_of

log = logging.getLogger(__name__)
_LATEST_PASS = "latest_pass"


@dataclass(frozen=True)
class LayerRequest:
    """A layer and `n_samples` columns on top of `catalog`, which `base` reads, with what the user chose."""

    catalog: Catalog
    base: IndexReader | None
    n_samples: int
    bounds: AbundanceBounds | None = None
    partition_bits: int | None = None
    kept: int | None = None
    """The k-mers that the filters will keep, if that is known."""


class ShufflePlan(NamedTuple):
    partition_bits: int
    bits: BucketBits
    passes: list[Pass]


def choose(
    request: LayerRequest, volume: Volume, shape: ShuffleShape, budget: TaskBudget, *, local: bool
) -> ShufflePlan:
    """The planner of builds and of their forecasts. An index keeps its partitions."""
    catalog, layout = request.catalog, layout_of(request.catalog)
    if request.kept is not None:
        volume = volume._replace(kept=request.kept)
    wanted = sizing.partition_bits(volume, budget.sizes)
    bits = least = wanted if request.partition_bits is None else request.partition_bits
    if catalog.layers:
        bits = catalog.partition_bits
        least = bits if layout.splits_buckets else catalog.layers[-1].bucket_bits
        if wanted > bits + 2:
            log.warning(
                "The index has few partitions for so much: consider `compact --partition-bits %d`.", wanted
            )
    buckets = sizing.bucket_bits(
        volume, BucketBits(least, bits), layout.routing(catalog).route_bits, budget.sizes
    )
    return ShufflePlan(bits, buckets, passes.plan_passes(shape, ShuffleTarget(bits, budget, local)))


class _LatestPass(NamedTuple):
    """The receipt of a whole pass: all that a resumed command needs, since what came before is deleted."""

    plan: ShufflePlan
    n_done: int
    ranges: list[Bins]
    n_samples: int
    n_kmers: int
    task_memory: int
    spent: list[str]
    """The blocks that the pass read."""


@contextmanager
def shuffled(scatter: Callable[[], Shuffle], request: LayerRequest, change: Change) -> Iterator[PartitionJob]:
    """Scatter, plan and regroup, from wherever an earlier attempt stopped. Yield the partitions' job."""
    workspace, catalog = change.workspace, request.catalog
    if latest := workspace.resumed and workspace.find(_LATEST_PASS, _LatestPass, None):
        workspace.discard(latest.spent)
        routing, form = layout_of(catalog).routing(catalog), BlockForm.of_uniques(catalog.k)
        budget = TaskBudget(latest.task_memory, form.dtype.itemsize, change.sizes)
        shuffle = Shuffle(workspace, routing, latest.n_samples, form, latest.ranges, budget, latest.n_kmers)
        plan, n_done = latest.plan, latest.n_done
    else:
        shuffle = scatter()
        plan = workspace.checkpoint("plan", lambda: _measured(request, shuffle, change), ShufflePlan)
        budget, n_done = shuffle.planned_budget, 0
    try:
        for number, one in list(enumerate(plan.passes, 1))[n_done:]:
            spent, shuffle = shuffle.paths, regrouped(shuffle, one, change.executor)
            if not change.keeps_intermediate:
                content = shuffle.ranges, shuffle.n_samples, shuffle.n_kmers
                latest = _LatestPass(plan, number, *content, budget.memory, spent)
                workspace.record(_LATEST_PASS, latest)
                workspace.discard(spent)
        base = request.base and request.base.copy(
            CacheLimits(budget.cache_bytes, view_words=change.sizes.view_words)
        )
        layer = LayerPlan(
            replace(catalog, partition_bits=plan.partition_bits), base, request.n_samples, plan.bits
        )
        yield PartitionJob(shuffle, layer, request.bounds)
    except DamagedBlockError as error:
        # Only the inputs can replace such a block now. The finished partitions stay.
        if latest and error.tasks & tasks_of(shuffle.paths):
            workspace.forget([_LATEST_PASS])
            workspace.discard(shuffle.paths)
        raise


def _measured(request: LayerRequest, shuffle: Shuffle, change: Change) -> ShufflePlan:
    volume = estimate_volume(shuffle, request.catalog, request.bounds, change.executor)
    return choose(
        request, volume, shuffle.shape, shuffle.planned_budget, local=change.workspace.scratch.is_local
    )
