"""The first phase of a build: a bag of splits of the inputs becomes blocks of super-k-mers in the store."""

import functools
import logging
import math
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace

import numpy as np

from obikmer.errors import InputError
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.scanner import Routing, places_of
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY, TaskBudget
from obikmer.pipeline.common.change import Change
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.batches import (
    Coverage,
    InputSplit,
    ScatterReceipt,
    SplitReport,
    batch_name,
    extent,
    keyed,
)
from obikmer.pipeline.shuffle.blocks.form import FIRST_KEYS, BlockForm
from obikmer.pipeline.shuffle.blocks.writers import PackedWriter, UniqueWriter, as_uniques
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.scanning import PageScanner
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance, own_memory
from obikmer.runtime.resources import allowed_cores
from obikmer.seqio.abundances import has_abundance, with_abundances
from obikmer.seqio.pages import Page, PageReader
from obikmer.seqio.ranges import whole_records
from obikmer.seqio.samples import Sample
from obikmer.seqio.splits import FILE_EDGE, Split, whole
from obikmer.store.transactions.workspace import Workspace

log = logging.getLogger(__name__)
# One thread inflates and one parses. This many more keep up with them.
_MOST_SCANNERS = 3


@dataclass(frozen=True)
class ScatterJob:
    workspace: Workspace
    routing: Routing
    total_bases: int
    sizes: TaskSizes
    abundances: bool
    threads_per_task: int | None = None
    """What a task may use, with its own. None on a cluster, where the threads are not known."""

    @property
    def task_bases(self) -> int:
        return sizing.task_bases(self.total_bases, self.sizes)

    def budget(self, memory: int) -> TaskBudget:
        return TaskBudget(memory, kmer_dtype(self.routing.k).itemsize, self.sizes)

    def pages(self, split: Split, **options: bool) -> PageReader:
        size = sizing.page_letters(split.weight, self.budget(own_memory()))
        return PageReader(split, overlap=self.routing.k - 1, page_size=size, chunk_size=size, **options)

    def threads_for(self, batch: list[InputSplit]) -> int:
        """On a cluster, a file that could not be split would hold up the phase, so it takes more cores."""
        if self.threads_per_task is not None:
            return self.threads_per_task
        return allowed_cores() if max(given.split.weight for given in batch) > 2 * self.task_bases else 1


def scatter_samples(
    samples: list[Sample], routing: Routing, change: Change, *, abundances: bool = False
) -> Shuffle:
    """Read what no earlier attempt has. With `abundances`, a record counts as often as its header says."""
    workspace, executor = change.workspace, change.executor
    inputs = keyed((n, source) for n, sample in enumerate(samples) for source in sample.sources)
    bases = sum(whole(given.source).weight for given in inputs.values() if not given.source.is_stream)
    job = ScatterJob(workspace, routing, bases, change.sizes, abundances)
    receipts = workspace.recall(ScatterReceipt)
    keep_whole: set[str] = set()
    while True:
        covered = Coverage(inputs, receipts, keep_whole)
        if batches := covered.batches(job.task_bases, job.sizes.file_bases):
            receipts = [*covered.receipts, *_scatter_files(job, batches, executor), *receipts]
        elif wrong := covered.wrongly_split():
            keep_whole |= wrong
        else:
            break
    # Only this process can read a pipe.
    if pipes := [InputSplit(key, n, whole(source)) for key, n, source in inputs.values() if source.is_stream]:
        with executor.here("scatter"):
            piped = _read(
                replace(job, threads_per_task=max(executor.fixed_threads or allowed_cores(), 2)), pipes
            )
        covered = Coverage(inputs, [*covered.receipts, piped], keep_whole)

    occurrences = covered.occurrences(len(samples))
    for sample in (sample for sample, n_kmers in zip(samples, occurrences, strict=True) if not n_kmers):
        names = ", ".join(source.name for source in sample.sources)
        log.warning("%s: no %d bases in a row, so the sample %s is empty.", names, routing.k, sample.label)
    if ignored := covered.with_ignored_abundances():
        log.warning(
            "%s: the headers give abundances, but each record counts once. --abundances would use them.",
            ignored[0].name + (f" and {len(ignored) - 1:,} more" if ignored[1:] else ""),
        )
    memory = min((receipt.memory for receipt in covered.receipts), default=LEAST_TASK_MEMORY)
    budget = job.budget(executor.task_memory if executor.fixed_threads else memory)
    form = BlockForm.of_uniques(routing.k) if abundances else BlockForm.of_packed(routing.k)
    ranges = [Bins(FIRST_KEYS, covered.blocks())]
    return Shuffle(workspace, routing, len(samples), form, ranges, budget, sum(occurrences))


def _scatter_files(
    job: ScatterJob, batches: list[list[InputSplit]], executor: Executor
) -> list[ScatterReceipt]:
    if executor.fixed_threads:
        job = replace(job, threads_per_task=math.ceil(executor.fixed_threads / len(batches)))
    receipts = Receipts(job.workspace, batch_name, ScatterReceipt, lasting=True, n_bytes=_stored_bytes)
    task, total_bytes = functools.partial(_read, job), sum(map(_stored_bytes, batches))
    return executor.map(task, batches, "scatter", total_bytes, receipts=receipts, as_bag=True)


def _stored_bytes(batch: list[InputSplit]) -> int:
    return sum(given.split.size for given in batch)


def _read(job: ScatterJob, batch: list[InputSplit]) -> ScatterReceipt:
    threads, local = job.threads_for(batch), job.workspace.scratch.is_local
    budget, first = job.budget(own_memory()), batch[0].sample
    capacity = sizing.block_size(job.total_bases, budget, local=local)
    place, behind = (job.workspace, batch_name(batch), job.routing.k, FIRST_KEYS), threads > 1 or not local
    if job.abundances:
        with UniqueWriter(*place, min(capacity, budget.part(2).block_uniques), behind=behind) as weighted:
            reports = [_read_abundances(job, given, given.sample - first, weighted) for given in batch]
        return ScatterReceipt(reports, weighted.blocks, budget.memory)
    scanner, reports = PageScanner(job.routing, min(max(threads - 2, 0), _MOST_SCANNERS)), []
    with PackedWriter(*place, capacity, behind=behind) as writer:
        for given in batch:
            sample, n_kmers = given.sample - first, 0
            with job.pages(given.split, read_ahead=threads > 1) as pages:
                for strands, found in scanner.scan(page.letters for page in _with_progress(pages)):
                    n_kmers += writer.add(strands, found, job.routing.k, sample)
            seen = pages.seam, given.split.start == 0 and has_abundance(pages.head)
            reports.append(SplitReport(given.key, sample, *extent(given), n_kmers, *seen))
    return ScatterReceipt(reports, writer.blocks, budget.memory)


def _read_abundances(job: ScatterJob, given: InputSplit, sample: int, writer: UniqueWriter) -> SplitReport:
    """A record needs its header, so it is read whole by the split that it starts in.

    A part of a BGZF file, or one with a fault, is left without a seam. The file is then read whole.
    """
    split, k, work, n_kmers = given.split, job.routing.k, WorkArrays(), 0
    report = SplitReport(given.key, sample, *extent(given), 0, None)
    if split.form and split.form.wrappers:
        return report
    with suppress(InputError) if split.form else nullcontext():
        if records := whole_records(split):
            with job.pages(whole(records), names=True, verbatim=True) as pages:
                for page, by_record in with_abundances(_with_progress(pages), k, split.source.name):
                    work.reset()
                    strands, found = job.routing.scan(page.letters, work)
                    starts, lengths = places_of(found)
                    counts = by_record[np.searchsorted(page.starts, starts, "right") - 1]
                    writer.add(as_uniques(strands, found, k, sample, counts, work))
                    n_kmers += int(lengths @ counts)
        return report._replace(n_kmers=n_kmers, seam=[FILE_EDGE, FILE_EDGE])
    return report


def _with_progress(pages: PageReader) -> Iterator[Page]:
    for page in pages:
        advance(pages.new_bytes())
        yield page
