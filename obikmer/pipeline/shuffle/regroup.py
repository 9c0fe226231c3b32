"""A regrouping pass: each task merges one range of routes from many blocks into few, with finer bins."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obikmer.index.prefix import Prefix, bits_for
from obikmer.kernels.count.dereplicate import number_parts
from obikmer.kernels.superkmers.packed import Staged
from obikmer.kernels.work import Reused
from obikmer.pipeline.shuffle.blocks.block import Block, BlockForm
from obikmer.pipeline.shuffle.blocks.writers import UniqueWriter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.passes import Pass
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance
from obikmer.store.store import digest

# The super-k-mers that go through the kernels together.
_UNIT_SIZE = 1 << 18


class Assignment(NamedTuple):
    """A new range, and which of the blocks of the old range around it to read."""

    prefix: Prefix
    first: int
    end: int


@dataclass(frozen=True)
class RegroupJob:
    source: Shuffle
    form: BlockForm
    range_bits: int
    bin_bits: int
    assignments: list[Assignment]

    @classmethod
    def of(cls, source: Shuffle, one: Pass) -> "RegroupJob":
        n_bins, local = 1 << one.bin_bits - one.range_bits, source.workspace.scratch.is_local
        form = BlockForm.of_uniques(source.routing.k, n_bins, local=local)
        return cls(source, form, one.range_bits, one.bin_bits, list(_assignments(source, one)))

    def blocks_of(self, number: int) -> list[Block]:
        """The blocks that an assignment reads."""
        prefix, first, end = self.assignments[number]
        return self.source.blocks_under(prefix)[first:end]

    def name_of(self, number: int) -> str:
        prefix = self.assignments[number].prefix
        return f"regroup_{prefix.bits}_{prefix.value}_{digest(repr(self.blocks_of(number)).encode())}"

    def result(self, written: list[list[Block]]) -> Shuffle:
        """The shuffle that the tasks made, from what each returned."""
        ranges: list[list[Block]] = [[] for _ in range(1 << self.range_bits)]
        for assignment, blocks in zip(self.assignments, written, strict=True):
            ranges[assignment.prefix.value] += blocks
        return replace(self.source, form=self.form, ranges=ranges)


def regrouped(shuffle: Shuffle, passes: list[Pass], executor: Executor) -> Shuffle:
    """The same super-k-mers after `passes`. The older blocks stay, for a resumed command may need them."""
    for one in passes:
        job = RegroupJob.of(shuffle, one)
        receipts = Receipts(shuffle.workspace, job.name_of, list[Block])
        task, numbers = functools.partial(regroup, job), range(len(job.assignments))
        shuffle = job.result(executor.map(task, numbers, "regroup", shuffle.n_bytes, receipts=receipts))
    return shuffle


def _assignments(source: Shuffle, one: Pass) -> Iterator[Assignment]:
    for value, blocks in enumerate(source.ranges):
        sizes = np.array([block.size for block in blocks], np.int64)
        total = int(sizes.sum())
        n_groups = one.n_groups(total, source.range_bits, len(blocks))
        # A block joins the group that its middle falls in.
        groups = ((np.cumsum(sizes) - sizes / 2) / max(total, 1) * n_groups).astype(np.int64)
        cuts = [*np.flatnonzero(np.diff(groups, prepend=-1)).tolist(), len(blocks)]
        for first, end in itertools.pairwise(cuts):
            for prefix in Prefix(value, source.range_bits).at(one.range_bits):
                yield Assignment(prefix, first, end)


def regroup(job: RegroupJob, number: int) -> list[Block]:
    """Write the blocks of an assignment, and return them."""
    source, prefix, blocks = job.source, job.assignments[number].prefix, job.blocks_of(number)
    size = sum(block.size for block in blocks) >> prefix.bits - source.range_bits
    name = job.name_of(number)
    budget, numbers = source.budget(), Reused(np.uint32)
    reader = source.reader(prefix, budget.part(2), source.slabs(prefix, blocks, budget.memory // 4))
    n_parts = 1 << job.bin_bits - source.bin_bits
    # How much is merged depends on the memory.
    with UniqueWriter(source.workspace, f"{name}_{budget.memory}", job.form, budget.block_uniques) as writer:
        for unit, lot in reader.lots_by_bin(prefix.bits + bits_for(size / _UNIT_SIZE)):
            bins = numbers.take(int(lot.bounds[-1]))
            number_parts(lot, job.bin_bits, n_parts, unit.values_at(job.bin_bits)[0] % job.form.n_bins, bins)
            writer.add(Staged(lot.items, bins))
            advance()
    return writer.blocks
