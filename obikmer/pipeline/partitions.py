"""The tasks that follow scatter: a sample of the blocks sizes the work, then each partition is counted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix
from obikmer.index.writer import Growth, PartitionWriter, Written
from obikmer.kernels.jit import U64Array
from obikmer.kernels.minimizers import ROUTE_BITS
from obikmer.kernels.records import BIN_BITS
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

    def uniques(self, prefix: Prefix, bucket_bits: int) -> Iterator[tuple[Prefix, U64Array]]:
        reader = UniqueReader(self.workspace.scratch, self.blocks, prefix, self.budget)
        return reader.buckets(bucket_bits, self.bounds.least.size)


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
    bits = min(max(math.ceil(math.log2(n_records / _CELL_RECORDS + 1)), BIN_BITS), ROUTE_BITS)
    counter = counting.counter()
    found: list[Volume] = []
    while len(found) < _MAX_SAMPLED_CELLS and sum(volume.kmers > 0 for volume in found) < _SAMPLED_CELLS:
        cell = Prefix((2 * len(found) + 1 << bits) // (2 * _MAX_SAMPLED_CELLS), bits)
        [(_, uniques)] = counting.uniques(cell, bits)
        kmers, entries = counter.count(cell, uniques)
        found.append(Volume(kmers.size, entries.rows.size, counter.filter(kmers, entries)[0].size))
    return Volume(*((sum(column) << bits) / len(found) for column in zip(*found, strict=True)))


def spectrum(job: tuple[Counting, Growth], partition: int) -> Outcome:
    """Count a partition for its spectra alone."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        for bucket, uniques in counting.uniques(growth.prefix(partition), growth.bucket_bits):
            counter.filter(*counter.count(bucket, uniques))
            advance()
        return counter.tally().to_json()

    return Outcome([], Tally.from_json(counting.workspace.once(f"spectrum_{partition}", work)))


def index(job: tuple[Counting, Growth], partition: int) -> Outcome:
    """Count a partition and write its part of the layer, a bucket at a time."""
    counting, growth = job

    def work() -> list:
        counter = counting.counter()
        with PartitionWriter(growth, counting.workspace, partition) as writer:
            for bucket, uniques in counting.uniques(growth.prefix(partition), growth.bucket_bits):
                writer.add(bucket, *counter.filter(*counter.count(bucket, uniques)))
                advance()
            return [writer.finish(), counter.tally().to_json()]

    written, tally = counting.workspace.once(f"index_{partition}", work)
    return Outcome([written], Tally.from_json(tally))
