"""Distances between an index's samples: sums over groups of partitions, then a tree that adds them up."""

import functools
from itertools import pairwise

from obikmer.analysis.distances import Distances
from obikmer.analysis.metrics import distance_matrix, sums_needed
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.kernels.distance.pair_sums import PairSummer, Sum, Sums, add_sums, summer_bytes, sums_bytes
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.runtime.runner import runner
from obikmer.store.cache import CacheLimits

_TASKS_PER_THREAD = 4
_READER_BYTES = 96 << 20
_CACHE_BYTES = 32 << 20


def distances(
    reader: IndexReader, metrics: list[str], threshold: int, options: ComputeOptions
) -> dict[str, Distances]:
    """All the `metrics` in one pass. The column sums that normalised metrics need are in the catalog."""
    catalog = reader.catalog
    names = list(dict.fromkeys(metrics))
    wanted = sums_needed(names, threshold, catalog.payload)
    samples = len(catalog.samples)
    partial = sums_bytes(wanted, samples)
    # A thread sums rows, or adds two partial results into a third, or turns the last into matrices.
    least = _READER_BYTES + max(
        summer_bytes(wanted, samples), 3 * partial, partial + 8 * samples**2 * len(names)
    )
    with runner(options, least_task_memory=least) as executor:
        executor.check_visible(stores=[reader.store])
        # Each further task of a thread may leave a partial result waiting.
        per_thread = min(_TASKS_PER_THREAD, 1 + (executor.task_memory - least) // partial)
        n_tasks = min(catalog.n_partitions, per_thread * executor.threads)
        threads_in_process = executor.process_memory // executor.task_memory
        shared = reader.copy(CacheLimits(_CACHE_BYTES * threads_in_process))
        task = functools.partial(distance_sums, shared, wanted, int(threshold))
        bounds = (catalog.n_partitions * number // n_tasks for number in range(n_tasks + 1))
        groups = [range(first, end) for first, end in pairwise(bounds)]
        sums = executor.map_reduce(task, groups, _added, "distance", reader.manifest.pack_bytes, fan_in=2)
    totals = [sample.total for sample in catalog.samples]
    metadata = {sample.label: dict(sample.metadata) for sample in catalog.samples}
    return {
        name: Distances(distance_matrix(name, sums, totals, catalog.k), catalog.labels, name, metadata)
        for name in names
    }


def distance_sums(reader: IndexReader, wanted: frozenset[Sum], threshold: int, partitions: range) -> Sums:
    """The task that reads some partitions, with all their layers."""
    summer = PairSummer(wanted, [sample.total for sample in reader.catalog.samples], threshold)
    scanner = scanner_of(reader)
    share = reader.manifest.pack_bytes // reader.catalog.n_partitions  # For progress.
    for partition in partitions:
        for rows, repeats in scanner.rows(partition):
            summer.add(rows, repeats)
            advance()
        advance(share)
    return summer.finish()


def _added(*parts: Sums) -> Sums:
    return functools.reduce(add_sums, parts)
