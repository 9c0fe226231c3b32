"""Whether to regroup the blocks before the partitions read them, and how. Pure functions.

With no pass, every partition reads every block. A pass makes blocks that each hold one range of routes, so
that a partition reads only those of its range; but it writes and reads every byte once more.
"""

import itertools
import math
from typing import NamedTuple

from obikmer.kernels.superkmers.packed import BIN_BITS, CARRIED_BITS, UNIQUE_ITEMS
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

    def n_groups(self, size: float, range_bits: int, n_blocks: float) -> int:
        """The groups of an earlier range of `range_bits` bits, which has `size` super-k-mers."""
        return math.ceil(min(size / (1 << self.range_bits - range_bits) / self.task_size, n_blocks))


class Spread(NamedTuple):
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


class Setting(NamedTuple):
    """Where a shuffle ends, and what it runs on."""

    partition_bits: int
    budget: TaskBudget
    local: bool


def bin_bits_at(range_bits: int) -> int:
    return min(range_bits + BIN_BITS, CARRIED_BITS)


def plan_passes(spread: Spread, setting: Setting, n_passes: int | None = None) -> list[Pass]:
    """The passes that cost least, in reads and in bytes. `n_passes` forces their number."""
    few = _FEW_LOCAL_READS if setting.local else _FEW_REMOTE_READS
    if n_passes is None and partition_traffic(spread, setting).reads <= few:
        return []
    size = min(_FILL * setting.budget.block_uniques, max(spread.size / _LEAST_TASKS, _LEAST_TASK_SIZE))
    plans = (
        [Pass(bits, math.ceil(size)) for bits in steps]
        for length in (range(_MOST_PASSES + 1) if n_passes is None else [n_passes])
        for steps in itertools.combinations_with_replacement(range(setting.partition_bits + 1), length)
        if all(after <= bin_bits_at(before) for before, after in itertools.pairwise([0, *steps]))
    )
    return min(plans, key=lambda passes: _cost(spread, passes, setting))


def _cost(spread: Spread, passes: list[Pass], setting: Setting) -> float:
    worth = _LOCAL_READ_WORTH if setting.local else _REMOTE_READ_WORTH
    phases = [traffic for traffic, _ in phases_of(spread, passes, setting)]
    return sum(_PHASE_WORTH + t.reads + _REQUESTS_PER_TASK * t.tasks + t.bytes_read / worth for t in phases)


def phases_of(spread: Spread, passes: list[Pass], setting: Setting) -> list[tuple[PhaseCost, Spread]]:
    """What each pass takes and leaves, if no repeats merge; and last, what the partitions take."""
    phases = []
    for one in passes:
        n_ranges, fan_out = 1 << spread.range_bits, 1 << one.range_bits - spread.range_bits
        groups = one.n_groups(spread.size / n_ranges, spread.range_bits, spread.n_blocks / n_ranges)
        tasks, n_bytes = n_ranges * fan_out * groups, spread.size * spread.stride * setting.budget.kmer_bytes
        n_blocks = tasks * math.ceil(spread.size / max(tasks, 1) / setting.budget.block_uniques)
        traffic = PhaseCost(tasks, _reads(spread.n_blocks * fan_out, 1, spread.size), n_bytes)
        spread = Spread(spread.size, n_blocks, UNIQUE_ITEMS, one.range_bits)
        phases.append((traffic, spread))
    return [*phases, (partition_traffic(spread, setting), spread)]


def partition_traffic(spread: Spread, setting: Setting) -> PhaseCost:
    bits, budget, local = setting
    n_blocks = spread.n_blocks / (1 << spread.range_bits)
    # A partition that is finer than a bin reads the whole bin.
    size = spread.size << max(bits - bin_bits_at(spread.range_bits), 0)
    n_bytes = size * spread.stride * budget.kmer_bytes
    n_slabs = math.ceil(n_bytes / (1 << bits) / sizing.slab_bytes(math.ceil(n_blocks), budget, local=local))
    return PhaseCost(1 << bits, _reads(n_blocks * (1 << bits), n_slabs, size), n_bytes)


def _reads(n_tables: float, n_slabs: int, size: int) -> int:
    """A read of each table, and one for each slab in which the block has something."""
    parts = n_tables * n_slabs
    return round(n_tables + parts * -math.expm1(-size / max(parts, 1)))
