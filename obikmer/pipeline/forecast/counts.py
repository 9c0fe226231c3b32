"""The tasks, requests and bytes of each phase of a build. Pure functions.

Repeats that merge are foreseen only for one sample with a histogram. Otherwise the scratch is overstated.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.layers.interface import ExpectedContent
from obikmer.index.layers.registry import layout_of
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.minimizers import MAX_BASES, MAX_KMERS
from obikmer.kernels.superkmers.packed import BIN_BITS, PACKED_ITEMS, UNIQUE_ITEMS
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.forecast.workload import Workload, kmers_per_read
from obikmer.pipeline.shuffle import sizing, volume
from obikmer.pipeline.shuffle.passes import ShuffleShape, ShuffleTarget, phases_of
from obikmer.pipeline.shuffle.plan import LayerRequest, ShufflePlan, choose
from obikmer.runtime.graphs import extra_tasks
from obikmer.store.arrays import WORD

# The requests of a transaction that has no task: its checks, lease, spectra, commit and clean-up.
_FIXED_REQUESTS = 30
_KEYS_PER_LISTING = 1000
# How often the commit lists or deletes each object.
_VISITS_PER_OBJECT = 3
_UPLOAD_PART_BYTES = 16 << 20
# What Blosc leaves of uniques.
_COMPRESSED = 0.6
# The manifest's bytes for a sample, for a pack that it lists, and for the rest of a change.
_SAMPLE_BYTES, _PACK_BYTES, _CHANGE_BYTES = 110, 135, 600


class Machine(NamedTuple):
    """Where a forecast build would run: in one process, or else on a cluster of worker processes."""

    threads: int
    task_memory: int
    is_one_process: bool
    local_store: bool
    local_scratch: bool


class PhaseCount(NamedTuple):
    """A phase's tasks, those of them that work in parallel, and its requests to the scratch and elsewhere."""

    name: str
    tasks: int
    parallel: int
    scratch_requests: int
    other_requests: int


@dataclass(frozen=True)
class Forecast:
    plan: ShufflePlan
    budget: TaskBudget
    superkmers: int
    n_blocks: int
    phases: list[PhaseCount]
    scratch_bytes: int
    """The most at one time: the blocks that a pass reads, and those that it writes."""
    shuffled_bytes: int
    """Those of all the passes together."""
    index_bytes: int


def forecast(
    workload: Workload, catalog: Catalog, partition_bits: int | None, machine: Machine, sizes: TaskSizes
) -> Forecast:
    budget = TaskBudget(machine.task_memory, kmer_dtype(catalog.k).itemsize, sizes)
    local, receipt = machine.local_scratch, 1 if machine.is_one_process else 2
    size = _superkmers(workload, catalog)
    capacity = sizing.block_size(workload.bases, budget, local=local)
    per_base = size / max(sum(task.bases * task.times for task in workload.tasks), 1)
    n_tasks = sum(task.times for task in workload.tasks)
    n_blocks = sum(task.times * math.ceil(task.bases * per_base / capacity) for task in workload.tasks)
    merged = math.ceil(size * _unmerged(workload, catalog, 1 / max(n_blocks, 1)))
    shape = ShuffleShape(merged, n_blocks, UNIQUE_ITEMS if workload.abundances else PACKED_ITEMS)
    request = LayerRequest(catalog, None, workload.n_samples, None, partition_bits)
    plan = choose(request, workload.volume, shape, budget, local=local)

    phases = [
        PhaseCount("scatter", n_tasks, n_tasks, 2 * n_blocks, receipt * n_tasks + workload.input_requests),
        _probing(shape, sizes),
    ]
    # The bytes of the blocks that scatter writes, and then each pass.
    table_bytes, n_objects = 2 * WORD << BIN_BITS, 2 * n_blocks
    stored = [shape.size * shape.stride * budget.kmer_bytes * _kept_of(shape, local) + n_blocks * table_bytes]
    *passes, (reading, _) = phases_of(shape, plan.passes, ShuffleTarget(plan.partition_bits, budget, local))
    for traffic, after in passes:
        # A pass ends by deleting the blocks that it read, and their receipts, each in two scopes.
        deletions = 1 + n_objects // _KEYS_PER_LISTING
        tasks, n_objects = traffic.tasks + extra_tasks(traffic.tasks), 2 * after.n_blocks
        requests = traffic.reads + n_objects + deletions, receipt * traffic.tasks + deletions + 1
        phases.append(PhaseCount("regroup", tasks, traffic.tasks, *requests))
        left = size * _unmerged(workload, catalog, (1 << after.range_bits) / max(traffic.tasks, 1))
        stored.append(
            left * after.stride * budget.kmer_bytes * _kept_of(after, local) + after.n_blocks * table_bytes
        )

    n_partitions, n_bytes = reading.tasks, index_bytes(workload, catalog)
    tasks = n_partitions + extra_tasks(n_partitions, combining=True)
    if catalog.min_count == "auto" and not (workload.basis == "ntcard" and workload.n_samples == 1):
        phases.append(PhaseCount("spectrum", tasks, n_partitions, reading.reads, receipt * n_partitions))
    n_packs = layout_of(catalog).packs_per_partition(catalog)
    parts = 0 if machine.local_store else math.ceil(n_bytes / n_partitions / n_packs / _UPLOAD_PART_BYTES)
    writes = n_packs * (2 + (parts + 1 if parts > 1 else 0))
    phases.append(PhaseCount("index", tasks, n_partitions, reading.reads, (receipt + writes) * n_partitions))
    # Several packs of a partition lie in a group, which has a document.
    groups, receipts = n_partitions * (n_packs > 1), sum(phase.parallel for phase in phases)
    tidying = (
        _VISITS_PER_OBJECT * n // _KEYS_PER_LISTING
        for n in (n_objects, receipts + 2 * n_packs * n_partitions)
    )
    phases.append(PhaseCount("commit", 0, 0, next(tidying), next(tidying) + groups + _FIXED_REQUESTS))
    peak = max(map(sum, itertools.pairwise([0, *stored])))
    return Forecast(plan, budget, size, n_blocks, phases, round(peak), round(sum(stored)), n_bytes)


def _unmerged(workload: Workload, catalog: Catalog, share: float) -> float:
    """The part of the super-k-mers that is left when repeats merge in each random `share` of the input."""
    if (
        workload.histogram is None
        or workload.n_samples > 1
        or workload.abundances
        or not workload.occurrences
    ):
        return 1
    counts, kmers = (column.astype(np.float64) for column in workload.histogram)
    share = min(share, 1)
    distinct = float(kmers @ (1 - (1 - share) ** counts)) / (share * workload.occurrences)
    # The two super-k-mers at the ends of a read are cut short, and seldom equal another.
    ends = min(2 * workload.in_reads * superkmer_kmers(catalog) / kmers_per_read(catalog.k), 1)
    return ends + (1 - ends) * min(distinct, 1)


def _kept_of(shape: ShuffleShape, local: bool) -> float:
    """The share of their bytes that some blocks take in the store."""
    return 1 if local or shape.stride == PACKED_ITEMS else _COMPRESSED


def superkmer_kmers(catalog: Catalog) -> float:
    """The k-mers of a super-k-mer in a long random sequence."""
    return (catalog.k - catalog.m + 2) / 2


def _superkmers(workload: Workload, catalog: Catalog) -> int:
    window = catalog.k - catalog.m + 1
    longest = MAX_KMERS if catalog.k > 32 else min(MAX_KMERS, MAX_BASES + 1 - catalog.k)
    # Lengths are about uniform up to the window, and a quarter fill it. Those past `longest` are cut in two.
    cut = 0 if window <= longest else (1 + 3 * (window - longest) / window) / 4
    starts = (1 + cut) / superkmer_kmers(catalog) + workload.in_reads / kmers_per_read(catalog.k)
    return math.ceil(workload.occurrences * min(starts, 1))


def _probing(shape: ShuffleShape, sizes: TaskSizes) -> PhaseCount:
    if not shape.size:
        return PhaseCount("plan", 0, 0, 0, 1)
    n_groups = math.ceil(shape.n_blocks / sizes.probe_blocks)
    occupied = -math.expm1(-shape.size / shape.n_blocks / (1 << BIN_BITS))
    drawing = volume.DRAWS * (2 if volume.probe_bits(shape.size) > BIN_BITS else 1)
    reads = drawing + round(shape.n_blocks * (1 + volume.DRAWS * occupied))
    return PhaseCount("plan", n_groups + 2, n_groups, reads, 1)


def index_bytes(workload: Workload, catalog: Catalog) -> int:
    """Rough, since values cost less the more alike the samples are."""
    kept, (distinct, values, _), n_samples = max(workload.kept, 1), workload.volume, workload.n_samples
    row = max((values - (distinct - kept)) / kept, 1)
    content = ExpectedContent(
        kept,
        superkmer_kmers(catalog) * (0.95 - 0.1 * workload.in_reads),
        n_samples,
        math.log2(1 + n_samples) * min(row, n_samples / row) * (n_samples > 1),
        workload.in_reads * math.sqrt(row) * (catalog.payload == "counts"),
    )
    kmer_bits, value_bits = layout_of(catalog).expected_bits(catalog, content)
    return round(workload.kept * (kmer_bits + value_bits * (catalog.payload != "set")) / 8)


def manifest_bytes(n_samples: int, catalog: Catalog, partition_bits: int) -> int:
    """What a build or an add of `n_samples` puts in the manifest."""
    listed = layout_of(catalog).listed_packs(catalog, partition_bits)
    return _CHANGE_BYTES + _SAMPLE_BYTES * n_samples + _PACK_BYTES * listed
