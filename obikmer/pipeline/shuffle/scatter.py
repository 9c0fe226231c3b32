"""The first phase of a build: a bag of splits of the inputs becomes blocks of super-k-mers in the store."""

import functools
import logging
import math
from dataclasses import dataclass, field, replace

from obikmer.kernels.superkmers.scanner import Routing
from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY, TaskBudget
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
from obikmer.pipeline.shuffle.blocks.block import BlockForm
from obikmer.pipeline.shuffle.blocks.writers import PackedWriter
from obikmer.pipeline.shuffle.interface import Feed, Shuffle
from obikmer.pipeline.shuffle.scanning import PageScanner
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance, own_memory
from obikmer.runtime.resources import allowed_cores
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.splits import whole
from obikmer.store.transactions.workspace import Workspace

log = logging.getLogger(__name__)
# The Python between kernels costs more than smaller pages would gain from the level 2 cache.
_PAGE_LETTERS = 1 << 20
# One thread inflates and one parses. This many more keep up with them.
_MOST_SCANNERS = 3


@dataclass(frozen=True)
class ScatterJob:
    workspace: Workspace
    routing: Routing
    total_bases: int
    sizing_threads: int | None = None
    threads_per_task: int | None = None
    """What a task may use, with its own. None on a cluster, where the threads are not known."""

    @property
    def task_bases(self) -> int:
        return sizing.task_bases(self.total_bases, self.sizing_threads)

    def threads_for(self, batch: list[InputSplit]) -> int:
        """On a cluster, a file that could not be split would hold up the phase, so it takes more cores."""
        if self.threads_per_task is not None:
            return self.threads_per_task
        return allowed_cores() if max(given.split.weight for given in batch) > 2 * self.task_bases else 1


@dataclass
class SampleFeed(Feed):
    """Sequence files. `sizing_threads` is that of `sizing.threads_for_sizing`."""

    samples: list[Sample]
    sizing_threads: int | None = None
    occurrences: list[int] = field(default_factory=list, init=False)
    """The k-mers that were read for each sample."""

    def scatter(self, routing: Routing, workspace: Workspace, executor: Executor) -> Shuffle:
        """Read what no earlier attempt has, and warn of the samples that have no k-mer."""
        inputs = keyed((n, source) for n, sample in enumerate(self.samples) for source in sample.sources)
        bases = sum(whole(given.source).weight for given in inputs.values() if not given.source.is_stream)
        job = ScatterJob(workspace, routing, bases, self.sizing_threads)
        receipts = workspace.recall(ScatterReceipt)
        keep_whole: set[str] = set()
        while True:
            covered = Coverage(inputs, receipts, keep_whole)
            if batches := covered.batches(job.task_bases):
                receipts = [*covered.receipts, *_scatter_files(job, batches, executor), *receipts]
            elif wrong := covered.wrongly_split():
                keep_whole |= wrong
            else:
                break
        # Only this process can read a pipe.
        if pipes := [
            InputSplit(key, n, whole(source)) for key, n, source in inputs.values() if source.is_stream
        ]:
            with executor.here("scatter"):
                threads = max(executor.fixed_threads or allowed_cores(), 2)
                piped = _read(replace(job, threads_per_task=threads), pipes)
            covered = Coverage(inputs, [*covered.receipts, piped], keep_whole)

        self.occurrences = covered.occurrences(len(self.samples))
        for sample, n_kmers in zip(self.samples, self.occurrences, strict=True):
            if not n_kmers:
                names = ", ".join(source.name for source in sample.sources)
                log.warning(
                    "%s: no %d bases in a row, so the sample %s is empty.", names, routing.k, sample.label
                )
        memory = min((receipt.memory for receipt in covered.receipts), default=LEAST_TASK_MEMORY)
        if executor.fixed_threads:
            memory = executor.task_memory
        form = BlockForm.of_packed(routing.k)
        return Shuffle(workspace, routing, len(self.samples), form, [covered.blocks()], memory)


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
    form, reports = BlockForm.of_packed(k), []
    budget = TaskBudget(own_memory(), form.dtype.itemsize)
    capacity = sizing.block_size(job.total_bases, budget, job.sizing_threads, local=local)
    scanner = PageScanner(job.routing, min(max(threads - 2, 0), _MOST_SCANNERS))
    behind = threads > 1 or not local
    with PackedWriter(job.workspace, batch_name(batch), form, capacity, behind=behind) as writer:
        for given in batch:
            sample, n_kmers, reported = given.sample - batch[0].sample, 0, 0
            with PageReader(
                given.split, overlap=k - 1, page_size=_PAGE_LETTERS, read_ahead=threads > 1
            ) as pages:
                for strands, found in scanner.scan(page.letters for page in pages):
                    n_kmers += writer.add(strands, found, k, sample)
                    advance(pages.bytes_read - reported)
                    reported = pages.bytes_read
            reports.append(SplitReport(given.key, sample, *extent(given), n_kmers, pages.seam))
    return ScatterReceipt(reports, writer.blocks, budget.memory)
