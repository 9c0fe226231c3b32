"""What limits a build, and which option helps. Times are projections from a few unit costs."""

import math
from typing import Any, NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.layers.registry import layout_of
from obikmer.index.settings import MAX_PARTITION_BITS
from obikmer.pipeline.forecast.counts import Forecast, Machine, manifest_bytes, superkmer_kmers
from obikmer.pipeline.forecast.workload import READ_LENGTH, Workload
from obikmer.pipeline.shuffle import sizing
from obikmer.store.manifest import MAX_MANIFEST_BYTES
from obikmer.store.store import REQUESTS_AT_ONCE

# The CPU seconds of each phase for a base, a super-k-mer or a k-mer. The benchmark `capacity` measures them.
UNIT_SECONDS = {
    "scatter": {"base": 15e-9},
    "regroup": {"superkmer": 110e-9},
    "index": {"base": 2e-9, "distinct": 18e-9, "kept": 21e-9},
}
_INFLATE_BASE = 3.2e-9
_SCHEDULER_TASK = 0.75e-3
# The share of the scheduler's core allowed for progress: twice what the benchmark `events` measures.
_SCHEDULER_EVENTS = 0.04
# Assumed of a bucket: the seconds of a request, the requests it serves in a second, and the bytes in a
# second for each thread.
_LATENCY, _REQUEST_RATE, _THREAD_BANDWIDTH = 0.03, 5_000, 100e6

_ADDS = 100


class Bottleneck(NamedTuple):
    """The build would take `seconds` if nothing else held it up."""

    name: str
    seconds: float
    advice: str


def describe(workload: Workload, catalog: Catalog, machine: Machine, counted: Forecast) -> dict[str, Any]:
    """The facts of `estimate build`."""
    plan, phases = counted.plan, counted.phases
    work = _cpu_seconds(workload, catalog, counted)
    limit = max(_limits(workload, machine, counted, work), key=lambda limit: limit.seconds)
    change = manifest_bytes(workload.n_samples, catalog, plan.partition_bits)
    return {
        "partitions": 1 << plan.partition_bits,
        "tasks": sum(phase.tasks for phase in phases),
        "requests": sum(phase.scratch_requests + phase.other_requests for phase in phases),
        "scratch_bytes": counted.scratch_bytes,
        "index_bytes": counted.index_bytes,
        "seconds": round(limit.seconds, 1),
        "cpu_seconds": round(sum(work.get(phase.name, 0) for phase in phases), 1),
        "limit": limit.name,
        "advice": limit.advice,
        "format_limits": _format_limits(workload, catalog, counted, change),
        "bases": workload.bases,
        "samples": workload.n_samples,
        "distinct_kmers": round(workload.volume.kmers),
        "kept_kmers": round(workload.kept),
        "kmers_from": workload.basis,
        "layout": catalog.layout,
        "k": catalog.k,
        "m": catalog.m,
        "threads": machine.threads,
        "memory_per_thread": machine.task_memory,
        "store": "folder" if machine.local_store else "bucket",
        "blocks": counted.n_blocks,
        "passes": len(plan.passes),
        "buckets": 1 << plan.bits.bucket,
        "manifest_bytes": change,
        f"manifest_bytes_after_{_ADDS}_adds": (1 + _ADDS) * change,
        "phases": [
            {
                "name": p.name,
                "tasks": p.tasks,
                "requests": p.scratch_requests + p.other_requests,
                "cpu_seconds": round(work.get(p.name, 0), 3),
            }
            for p in phases
        ],
    }


def _cpu_seconds(workload: Workload, catalog: Catalog, counted: Forecast) -> dict[str, float]:
    """Those of each phase that has much work. A spectrum counts as the index does, and keeps nothing."""
    # The k-mers may be known, while the bases of a compressed file are a guess.
    bases = workload.occurrences / (1 - workload.in_reads * (catalog.k - 1) / READ_LENGTH)
    units = {
        "base": bases,
        "superkmer": counted.superkmers,
        "distinct": workload.volume.kmers,
        "kept": workload.kept,
    }
    work = {name: sum(units[unit] * cost for unit, cost in own.items()) for name, own in UNIT_SECONDS.items()}
    return work | {"spectrum": work["index"] - UNIT_SECONDS["index"]["kept"] * workload.kept}


def _limits(
    workload: Workload, machine: Machine, counted: Forecast, work: dict[str, float]
) -> list[Bottleneck]:
    threads = machine.threads
    busy = [phase for phase in counted.phases if phase.name in work]
    all_threads = sum(work[phase.name] for phase in busy) / threads
    more = "--workers" if machine.is_one_process else "workers"
    limits = [Bottleneck("processors", all_threads, f"Every thread has work, so more {more} would help.")]

    # A limit on one phase counts with the time of the others.
    def besides(name: str, seconds: float) -> float:
        return all_threads + (seconds - work[name] / threads) if seconds > 2 * work[name] / threads else 0

    index, scatter = busy[-1], busy[0]
    bits = min(math.ceil(math.log2(2 * threads)), MAX_PARTITION_BITS)
    advice = f"There are fewer partitions than threads: --partition-bits {bits} would use them all."
    limits.append(Bottleneck("partitions", besides("index", work["index"] / index.parallel), advice))
    advice = f"The inputs make only {scatter.parallel:,} tasks: so many threads would be nearly as quick."
    if workload.largest_file is None or workload.largest_file[1] < 2 * sizing.task_bases(
        workload.bases, counted.budget.sizes
    ):
        limits.append(
            Bottleneck("tasks", besides("scatter", work["scatter"] / max(scatter.parallel, 1)), advice)
        )
    else:
        name, bases = workload.largest_file
        advice = f"{name} is read by one thread. Compress it with bgzip, which tasks can read in parts."
        limits.append(Bottleneck("input", besides("scatter", _INFLATE_BASE * bases), advice))
    if not machine.is_one_process:
        seconds = _SCHEDULER_TASK * sum(phase.tasks for phase in counted.phases) / (1 - _SCHEDULER_EVENTS)
        advice = "The scheduler hands out tasks more slowly than they end: fewer workers would be as quick."
        limits.append(Bottleneck("scheduler", seconds, advice))
    return [*limits, *_store_limits(machine, counted)]


def _store_limits(machine: Machine, counted: Forecast) -> list[Bottleneck]:
    of_scratch = sum(phase.scratch_requests for phase in counted.phases) * (not machine.local_scratch)
    others = sum(phase.other_requests for phase in counted.phases) * (not machine.local_store)
    rate = min(machine.threads * REQUESTS_AT_ONCE / _LATENCY, _REQUEST_RATE)
    elsewhere = (
        "--scratch FOLDER, on a file system that every worker sees, keeps the blocks out of the bucket."
    )
    advice = f"More memory for each thread makes fewer, larger blocks. {elsewhere}"
    if others > of_scratch:
        advice = "Most requests are those of the partitions: a lower --partition-bits makes fewer."
    n_bytes = 2 * counted.shuffled_bytes * (not machine.local_scratch)
    return [
        Bottleneck("requests", (of_scratch + others) / rate, advice),
        Bottleneck("bandwidth", n_bytes / _THREAD_BANDWIDTH / machine.threads, elsewhere),
    ]


def _format_limits(workload: Workload, catalog: Catalog, counted: Forecast, change_bytes: int) -> list[str]:
    """What would stop the build, or its later growth."""
    layout, plan, budget = layout_of(catalog), counted.plan, counted.budget
    reached, way_out = [], "Use a lower --partition-bits." if layout.splits_buckets else "Use --layout dense."
    if (n_changes := MAX_MANIFEST_BYTES // change_bytes) <= _ADDS:
        reached.append(
            f"The manifest would be full after {max(n_changes - 1, 0)} adds of this size. {way_out}"
        )
    superkmers = workload.kept / superkmer_kmers(catalog) / (1 << plan.partition_bits)
    reached += layout.limits_reached(catalog, workload.volume.kmers, superkmers, budget.kmers)
    if not layout.splits_buckets and plan.bits.bucket < sizing.wanted_bucket_bits(
        workload.volume, budget.sizes
    ):
        reached.append(f"The buckets would be too few, and outgrow the processor's cache. {way_out}")
    return reached
