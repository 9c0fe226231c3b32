"""The tasks that count a partition of the scattered blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import LayerPlan, Written
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import Grain, Prefix
from obikmer.kernels.rows import Buckets
from obikmer.pipeline.shuffle.blocks import Block
from obikmer.pipeline.shuffle.counter import Bounds, Counter, Tally
from obikmer.pipeline.shuffle.sizing import TaskBudget
from obikmer.pipeline.shuffle.uniques import UniqueReader
from obikmer.runtime.progress import advance
from obikmer.store.workspace import Workspace


@dataclass(frozen=True)
class CountJob:
    """Scattered samples, and how to count them."""

    workspace: Workspace
    blocks: list[Block]
    catalog: Catalog
    bounds: Bounds
    budget: TaskBudget

    def counter(self) -> Counter:
        return Counter(self.catalog, self.bounds, self.budget)

    def reader(self, prefix: Prefix) -> UniqueReader:
        return UniqueReader(self.workspace.scratch, self.blocks, prefix, self.budget)

    def counted(self, counter: Counter, prefix: Prefix, grain: Grain) -> Iterator[tuple[Prefix, Buckets]]:
        """The batches under `prefix`, counted and not yet filtered."""
        for batch, uniques in self.reader(prefix).batches(grain, self.bounds.least.size):
            yield from counter.count(batch, uniques)
            advance()


class Outcome(NamedTuple):
    """What some partitions, in order, wrote and saw."""

    written: list[Written]
    tally: Tally


def combine(*outcomes: Outcome) -> Outcome:
    written = [partition for outcome in outcomes for partition in outcome.written]
    return Outcome(written, Tally.sum([outcome.tally for outcome in outcomes]))


def spectrum(job: tuple[CountJob, LayerPlan], partition: int) -> Outcome:
    """Count a partition for its spectra alone."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        for _, buckets in counting.counted(counter, growth.prefix(partition), growth.grain):
            counter.filter(buckets)
        return counter.tally().to_json()

    return Outcome([], Tally.from_json(counting.workspace.once(growth.receipt("spectrum", partition), work)))


def index(job: tuple[CountJob, LayerPlan], partition: int) -> Outcome:
    """Count a partition and write its part of the layer, a batch of buckets at a time."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        with layout_of(growth.catalog).writer(growth, counting.workspace, partition) as writer:
            for batch, buckets in counting.counted(counter, growth.prefix(partition), growth.grain):
                writer.add(batch, counter.filter(buckets))
            return [writer.finish(), counter.tally().to_json()]

    written, tally = counting.workspace.once(growth.receipt("index", partition), work)
    return Outcome([written], Tally.from_json(tally))
