"""The tasks that follow scatter: a sample of the blocks sizes the work, then each partition is counted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Grain, Prefix, bits_for
from obikmer.index.writer import Growth, PartitionWriter, Written
from obikmer.kernels.minimizers import ROUTE_BITS
from obikmer.kernels.records import BIN_BITS
from obikmer.kernels.rows import Buckets
from obikmer.pipeline.blocks import Block
from obikmer.pipeline.counter import Bounds, Counter, Tally
from obikmer.pipeline.progress import advance
from obikmer.pipeline.sizing import TaskBudget, Volume
from obikmer.pipeline.uniques import UniqueReader
from obikmer.store.runs import Workspace

_SAMPLED_CELLS = 8
_MAX_SAMPLED_CELLS = 64
_CELL_RECORDS = 50_000


@dataclass(frozen=True)
class Counting:
    """Scattered samples, and how to count them."""

    workspace: Workspace
    blocks: list[Block]
    catalog: Catalog
    bounds: Bounds
    budget: TaskBudget

    def counter(self) -> Counter:
        return Counter(self.catalog, self.bounds, self.budget)

    def counted(self, counter: Counter, prefix: Prefix, grain: Grain) -> Iterator[tuple[Prefix, Buckets]]:
        """The batches under `prefix`, counted and not yet filtered."""
        reader = UniqueReader(self.workspace.scratch, self.blocks, prefix, self.budget)
        for batch, uniques in reader.batches(grain, self.bounds.least.size):
            yield from counter.count(batch, uniques)
            advance()


class Outcome(NamedTuple):
    """What some partitions, in order, wrote and saw."""

    written: list[Written]
    tally: Tally


def combine(*outcomes: Outcome) -> Outcome:
    written = [partition for outcome in outcomes for partition in outcome.written]
    return Outcome(written, Tally.sum([outcome.tally for outcome in outcomes]))


def plan(counting: Counting, _partition: int) -> Volume:
    """Estimate the whole from the exact counts of a few cells, more if they are empty."""
    n_records = sum(block.n_records for block in counting.blocks)
    bits = min(max(bits_for(n_records / _CELL_RECORDS), BIN_BITS), ROUTE_BITS)
    counter = counting.counter()
    found: list[Volume] = []
    while len(found) < _MAX_SAMPLED_CELLS and sum(volume.kmers > 0 for volume in found) < _SAMPLED_CELLS:
        cell = Prefix((2 * len(found) + 1 << bits) // (2 * _MAX_SAMPLED_CELLS), bits)
        [(_, counted)] = counting.counted(counter, cell, Grain(bits, bits))
        found.append(
            Volume(counted.kmers.size, counted.entries.rows.size, counter.filter(counted).kmers.size)
        )
    return Volume(*((sum(column) << bits) / len(found) for column in zip(*found, strict=True)))


def spectrum(job: tuple[Counting, Growth], partition: int) -> Outcome:
    """Count a partition for its spectra alone."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        for _, buckets in counting.counted(counter, growth.prefix(partition), growth.grain):
            counter.filter(buckets)
        return counter.tally().to_json()

    return Outcome([], Tally.from_json(counting.workspace.once(f"spectrum_{partition}", work)))


def index(job: tuple[Counting, Growth], partition: int) -> Outcome:
    """Count a partition and write its part of the layer, a batch of buckets at a time."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        with PartitionWriter(growth, counting.workspace, partition) as writer:
            for batch, buckets in counting.counted(counter, growth.prefix(partition), growth.grain):
                writer.add(batch, counter.filter(buckets))
            return [writer.finish(), counter.tally().to_json()]

    written, tally = counting.workspace.once(f"index_{partition}", work)
    return Outcome([written], Tally.from_json(tally))
