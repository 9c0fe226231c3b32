"""What to make of a shuffle: the partitions and buckets of its layer, and the passes on the way there."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import LayerPlan
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import BucketBits
from obikmer.index.reader import IndexReader
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import passes, sizing
from obikmer.pipeline.shuffle.filters import AbundanceBounds
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.passes import Pass, ShuffleShape, ShuffleTarget
from obikmer.pipeline.shuffle.sizing import Volume
from obikmer.pipeline.shuffle.volume import estimate_volume
from obikmer.runtime.executor import Executor
from obikmer.store.cache import CacheLimits

log = logging.getLogger(__name__)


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


def plan_layer(request: LayerRequest, shuffle: Shuffle, executor: Executor) -> tuple[LayerPlan, list[Pass]]:
    """Measure a shuffle that has just been filled, and choose. A resumed command keeps the choice."""
    catalog, workspace, budget = request.catalog, shuffle.workspace, shuffle.planned_budget

    def work() -> ShufflePlan:
        volume = estimate_volume(shuffle, catalog, request.bounds, executor)
        return choose(request, volume, shuffle.shape, budget, local=workspace.scratch.is_local)

    bits, buckets, planned = workspace.checkpoint("plan", work, ShufflePlan)
    base = request.base and request.base.copy(CacheLimits(budget.cache_bytes))
    return LayerPlan(replace(catalog, partition_bits=bits), base, request.n_samples, buckets), planned
