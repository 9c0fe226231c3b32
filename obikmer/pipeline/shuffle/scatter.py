"""The first phase of a build: a bag of splits of the inputs becomes blocks of super-k-mers in the store."""

import functools
import logging
import math
from dataclasses import dataclass, replace

from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.scanner import Routing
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
from obikmer.pipeline.shuffle.blocks.writers import PackedWriter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.scanning import PageScanner
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance, own_memory
from obikmer.runtime.resources import allowed_cores
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.splits import whole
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
    threads_per_task: int | None = None
    """What a task may use, with its own. None on a cluster, where the threads are not known."""

    @property
    def task_bases(self) -> int:
        return sizing.task_bases(self.total_bases, self.sizes)

    def budget(self, memory: int) -> TaskBudget:
        return TaskBudget(memory, kmer_dtype(self.routing.k).itemsize, self.sizes)

    def threads_for(self, batch: list[InputSplit]) -> int:
        """On a cluster, a file that could not be split would hold up the phase, so it takes more cores."""
        if self.threads_per_task is not None:
            return self.threads_per_task
        return allowed_cores() if max(given.split.weight for given in batch) > 2 * self.task_bases else 1


def scatter_samples(samples: list[Sample], routing: Routing, change: Change) -> tuple[Shuffle, list[int]]:
    """Read what no earlier attempt has. Return the shuffle, and the k-mers that were read for each sample."""
    workspace, executor = change.workspace, change.executor
    inputs = keyed((n, source) for n, sample in enumerate(samples) for source in sample.sources)
    bases = sum(whole(given.source).weight for given in inputs.values() if not given.source.is_stream)
    job = ScatterJob(workspace, routing, bases, change.sizes)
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
    memory = min((receipt.memory for receipt in covered.receipts), default=LEAST_TASK_MEMORY)
    budget = job.budget(executor.task_memory if executor.fixed_threads else memory)
    form, bins = BlockForm.of_packed(routing.k), Bins(FIRST_KEYS, covered.blocks())
    return Shuffle(workspace, routing, len(samples), form, [bins], budget), occurrences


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
    k, threads, local = job.routing.k, job.threads_for(batch), job.workspace.scratch.is_local
    budget, reports = job.budget(own_memory()), []
    capacity = sizing.block_size(job.total_bases, budget, local=local)
    scanner = PageScanner(job.routing, min(max(threads - 2, 0), _MOST_SCANNERS))
    behind = threads > 1 or not local
    with PackedWriter(job.workspace, batch_name(batch), k, FIRST_KEYS, capacity, behind=behind) as writer:
        for given in batch:
            sample, n_kmers, reported = given.sample - batch[0].sample, 0, 0
            with PageReader(
                given.split, overlap=k - 1, page_size=job.sizes.page_letters, read_ahead=threads > 1
            ) as pages:
                for strands, found in scanner.scan(page.letters for page in pages):
                    n_kmers += writer.add(strands, found, k, sample)
                    advance(pages.bytes_read - reported)
                    reported = pages.bytes_read
            reports.append(SplitReport(given.key, sample, *extent(given), n_kmers, pages.seam))
    return ScatterReceipt(reports, writer.blocks, budget.memory)
