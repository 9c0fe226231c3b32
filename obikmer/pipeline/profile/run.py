"""Tasks scan the references and look their k-mers up in the samples. Others then fit each sample."""

import functools
import itertools
import logging
from typing import NamedTuple

import numpy as np

from obikmer.analysis.metadata import some
from obikmer.analysis.profile.result import Profile
from obikmer.analysis.profile.rows import Profiler, RowChoice, SampleSums
from obikmer.analysis.profile.tally import ClassCounter, ClassTally, add_tallies
from obikmer.index.layers.adding import in_parts
from obikmer.index.layers.interface import Span
from obikmer.index.layers.registry import layout_of, scanner_of, searcher_of
from obikmer.index.layers.searcher import SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, KmerArray
from obikmer.kernels.search.totals import SampleValues
from obikmer.pipeline.common.readers import for_tasks, workers_for
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions

log = logging.getLogger(__name__)

_LEAST_MEMORY = 100_000_000
_TASKS_PER_THREAD = 4
_MOST_SAMPLES_PER_TASK = 256
_SPAN_KMERS = 1 << 21
_SEARCH_BYTES = 32 << 20
# A reference whose k-mers occur more often than this on average was not indexed from an assembly.
_MOST_MEAN_COPIES = 1.5


class _ScanJob(NamedTuple):
    references: IndexReader
    samples: IndexReader
    groups: I64Array


def same_routing(one: IndexReader, other: IndexReader) -> bool:
    """Whether the k-mers of a bucket of one index lie together in the other."""
    return layout_of(one.catalog).routing(one.catalog) == layout_of(other.catalog).routing(other.catalog)


def profile_index(
    references: IndexReader, samples: IndexReader, choice: RowChoice, options: ComputeOptions
) -> Profile:
    """The profile of each sample of an index of counts."""
    entries, labels = samples.catalog.samples, samples.catalog.labels
    with workers_for(
        samples, options, _LEAST_MEMORY, revisits=not same_routing(references, samples)
    ) as workers:
        executor, n_tasks = workers.executor, _TASKS_PER_THREAD * workers.threads
        executor.check_visible(stores=[references.store])
        spans = scanner_of(references).spans(
            min(_SPAN_KMERS, references.catalog.n_kmers // n_tasks + (1 << 16))
        )
        scan = functools.partial(_scan, _ScanJob(references.copy(), workers.reader, choice.groups))
        batches = [spans[own] for own in _slices(len(spans), n_tasks)] or [[]]
        tally = executor.map_reduce(scan, batches, add_tallies, "match", fan_in=4)
        profiler = Profiler.of(samples.catalog.k, tally, choice)
        min_counts = [entry.min_count for entry in entries]
        parts = _slices(len(entries), max(n_tasks, len(entries) // _MOST_SAMPLES_PER_TASK))
        sums = [SampleSums.of(tally, labels, min_counts, own) for own in parts]
        rows = list(itertools.chain.from_iterable(executor.map(profiler, sums, "fit")))
    if twins := {row.reference for row in rows if row.same_as}:
        log.warning(
            "Some references have the same k-mers as another, and share their depth equally: %s. "
            "The column same_as names the other.",
            some(twins),
        )
    explained = (
        int(held) / max(entry.total, 1) for held, entry in zip(tally.explained[1], entries, strict=True)
    )
    return Profile(rows, dict(zip(labels, explained, strict=True)))


def _slices(size: int, most: int) -> list[slice]:
    n = min(size, most)
    return [slice(size * number // n, size * (number + 1) // n) for number in range(n)]


def _scan(job: _ScanJob, spans: list[Span]) -> ClassTally:
    """The sums over some k-mers of the references."""
    ours, theirs = job.references.catalog, job.samples.catalog
    counts_copies = np.array([one.total <= _MOST_MEAN_COPIES * one.kmers for one in ours.samples], np.uint8)
    counter = ClassCounter(ours.k, counts_copies, job.groups, len(theirs.samples))
    # What the samples' filter dropped is not evidence of absence.
    is_filtered = (ours.theta, ours.level_max) == (theirs.theta, theirs.level_max)
    entropy = EntropyFilter(theirs.k, 0 if is_filtered else theirs.theta, theirs.level_max)
    scanner, searcher = scanner_of(for_tasks(job.references)), searcher_of(job.samples)
    spec = SearchSpec.of(theirs, values=True, detail=True)._replace(room=_SEARCH_BYTES)

    def look_up(kmers: KmerArray, own: slice) -> SampleValues:
        return searcher.lookup(spec, kmers[own])[1]

    for kmers, rows in itertools.chain.from_iterable(map(scanner.paths, spans)):
        entropy.mark(kmers, is_complex := np.empty(kmers.size, np.uint8))
        for own, counts in in_parts(functools.partial(look_up, kmers), 0, kmers.size):
            own_rows = rows._replace(starts=rows.starts[own.start : own.stop + 1])
            counter.add(kmers[own], own_rows, is_complex[own], counts)
            advance()
    return counter.finish()
