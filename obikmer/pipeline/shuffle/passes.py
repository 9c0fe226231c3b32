"""Whether to regroup the blocks before the partitions read them, and how. Pure functions.

With no pass, every partition reads every block. A pass makes blocks that each hold one range of routes, so
that a partition reads only those of its range; but it writes and reads every byte once more.
"""

import itertools
import math
from typing import NamedTuple

from obikmer.kernels.superkmers.packed import BIN_BITS, CARRIED_BITS, UNIQUE_ITEMS
from obikmer.pipeline.binned.regrouping import n_tasks
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import sizing

_MOST_PASSES = 3
# The bytes that go through a pass in the time of one read, from a folder and from a bucket.
_LOCAL_READ_WORTH, _REMOTE_READ_WORTH = 256 << 10, 2 << 20
# So many reads take little of the time of such a build, and are not worth another phase.
_FEW_LOCAL_READS, _FEW_REMOTE_READS = 5_000_000, 1_500
# A block's chunk and document, and a receipt that is looked for and written.
_REQUESTS_PER_TASK = 4
# Waiting for the last task of a phase, in reads.
_PHASE_WORTH = 400
# A task is planned to fill this much of a block, since ranges are not quite equal.
_FILL = 0.85
_LEAST_TASKS, _LEAST_TASK_SIZE = 16, 1 << 20


class Pass(NamedTuple):
    """A task makes a range of `range_bits` bits, from blocks with about `task_size` super-k-mers in it."""

    range_bits: int
    task_size: int

    @property
    def bin_bits(self) -> int:
        return bin_bits_at(self.range_bits)


class ShuffleShape(NamedTuple):
    """`size` super-k-mers of `stride` items, in `n_blocks` blocks that each hold a range of `range_bits`."""

    size: int
    n_blocks: int
    stride: int
    range_bits: int = 0


class PhaseCost(NamedTuple):
    """What a phase takes. Bytes are those in memory."""

    tasks: int
    reads: int
    bytes_read: int


class ShuffleTarget(NamedTuple):
    """A shuffle's partitions, the memory of its tasks, and whether its scratch is local."""

    partition_bits: int
    budget: TaskBudget
    local: bool


def bin_bits_at(range_bits: int) -> int:
    return min(range_bits + BIN_BITS, CARRIED_BITS)


def plan_passes(shape: ShuffleShape, target: ShuffleTarget) -> list[Pass]:
    """The passes that cost least, in reads and in bytes."""
    forced = target.budget.sizes.range_bits
    few = _FEW_LOCAL_READS if target.local else _FEW_REMOTE_READS
    if forced is None and partition_traffic(shape, target).reads <= few:
        return []
    size = min(_FILL * target.budget.block_uniques, max(shape.size / _LEAST_TASKS, _LEAST_TASK_SIZE))
    if forced is not None:
        return [Pass(min(bits, target.partition_bits), math.ceil(size)) for bits in forced]
    plans = (
        [Pass(bits, math.ceil(size)) for bits in steps]
        for length in range(_MOST_PASSES + 1)
        for steps in itertools.combinations_with_replacement(range(target.partition_bits + 1), length)
        if all(after <= bin_bits_at(before) for before, after in itertools.pairwise([0, *steps]))
    )
    return min(plans, key=lambda passes: _cost(shape, passes, target))


def _cost(shape: ShuffleShape, passes: list[Pass], target: ShuffleTarget) -> float:
    worth = _LOCAL_READ_WORTH if target.local else _REMOTE_READ_WORTH
    phases = [traffic for traffic, _ in phases_of(shape, passes, target)]
    return sum(_PHASE_WORTH + t.reads + _REQUESTS_PER_TASK * t.tasks + t.bytes_read / worth for t in phases)


def phases_of(
    shape: ShuffleShape, passes: list[Pass], target: ShuffleTarget
) -> list[tuple[PhaseCost, ShuffleShape]]:
    """What each pass takes and leaves, if no repeats merge; and last, what the partitions take."""
    phases = []
    for one in passes:
        n_ranges, fan_out = 1 << shape.range_bits, 1 << one.range_bits - shape.range_bits
        groups = n_tasks(shape.size / n_ranges / fan_out, shape.n_blocks / n_ranges, one.task_size)
        tasks, n_bytes = n_ranges * fan_out * groups, shape.size * shape.stride * target.budget.kmer_bytes
        n_blocks = tasks * math.ceil(shape.size / max(tasks, 1) / target.budget.block_uniques)
        traffic = PhaseCost(tasks, _reads(shape.n_blocks * fan_out, 1, shape.size), n_bytes)
        shape = ShuffleShape(shape.size, n_blocks, UNIQUE_ITEMS, one.range_bits)
        phases.append((traffic, shape))
    return [*phases, (partition_traffic(shape, target), shape)]


def partition_traffic(shape: ShuffleShape, target: ShuffleTarget) -> PhaseCost:
    bits, budget, local = target
    n_blocks = shape.n_blocks / (1 << shape.range_bits)
    # A partition that is finer than a bin reads the whole bin.
    size = shape.size << max(bits - bin_bits_at(shape.range_bits), 0)
    n_bytes = size * shape.stride * budget.kmer_bytes
    n_slabs = math.ceil(n_bytes / (1 << bits) / sizing.slab_bytes(math.ceil(n_blocks), budget, local=local))
    return PhaseCost(1 << bits, _reads(n_blocks * (1 << bits), n_slabs, size), n_bytes)


def _reads(n_tables: float, n_slabs: int, size: int) -> int:
    """A read of each table, and one for each slab in which the block has something."""
    parts = n_tables * n_slabs
    return round(n_tables + parts * -math.expm1(-size / max(parts, 1)))
