"""The first phase: a bag of input pieces becomes blocks of super-k-mers in the store."""

import logging
import uuid
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from obikmer.kernels.superkmers.scanner import Routing
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.blocks import Block, BlockWriter
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.seqio.pages import PageReader
from obikmer.seqio.samples import Sample
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import Seam, Split, seams_agree, split, whole
from obikmer.store.store import REQUESTS_AT_ONCE, concurrently
from obikmer.store.workspace import Workspace

if TYPE_CHECKING:
    from dask.bag import Bag

log = logging.getLogger(__name__)
# A page and all that is made from it stay in the level 2 cache.
_PAGE_LETTERS = 1 << 18
# What opening a file costs, in bases, so that a task does not get a million tiny ones.
_FILE_WEIGHT = 50_000


class _Input(NamedTuple):
    sample: int
    source: Source


@dataclass(frozen=True)
class _Batch:
    """One task's pieces, each with the number of its input and of its sample."""

    name: str
    pieces: list[tuple[int, int, Split]]


@dataclass(frozen=True)
class _Job:
    workspace: Workspace
    routing: Routing
    task_bases: int
    block_records: int
    # Whether a task may decompress and write in threads of its own.
    spare_threads: bool = True


class Scattered(NamedTuple):
    """The blocks, and the k-mers read for each sample."""

    blocks: list[Block]
    occurrences: list[int]


def scatter_samples(
    samples: list[Sample], routing: Routing, workspace: Workspace, cluster: Executor
) -> Scattered:
    """Read every input once, and warn of the samples that have no k-mer."""
    inputs = [_Input(number, source) for number, sample in enumerate(samples) for source in sample.sources]
    files = {number: given for number, given in enumerate(inputs) if not given.source.is_stream}
    bases = sum(whole(given.source).weight for given in files.values())
    # Kept as a receipt, so that a resumed run cuts its inputs alike, whatever workers it has.
    task_bases = workspace.once("split", lambda: sizing.task_bases(bases, cluster.threads))
    block_records = sizing.block_records(bases, cluster.task_memory, local=workspace.scratch.is_local)
    job = _Job(workspace, routing, task_bases, block_records)
    results = _scatter_files(list(_batches("block", files, task_bases, ())), job, cluster)
    if unsplittable := _wrongly_split(results):
        results = _scatter_files(list(_batches("reread", files, task_bases, unsplittable)), job, cluster)
    # Only this process can read a pipe.
    pipes = [(n, given.sample, whole(given.source)) for n, given in enumerate(inputs) if n not in files]
    if pipes:
        results.append(scatter(_Batch("piped", pipes), job))

    occurrences = [0] * len(samples)
    for number, n_kmers, _ in (piece for result in results for piece in result["pieces"]):
        occurrences[inputs[number].sample] += n_kmers
    for sample in (sample for sample, n_kmers in zip(samples, occurrences, strict=True) if not n_kmers):
        names = ", ".join(source.name for source in sample.sources)
        log.warning("%s: no %d bases in a row, so the sample %s is empty.", names, routing.k, sample.label)
    return Scattered([Block(*block) for result in results for block in result["blocks"]], occurrences)


def _batches(name: str, files: dict[int, _Input], bases: int, keep_whole: Container[int]) -> Iterator[_Batch]:
    """Split large files and join small ones, into batches of about `bases`."""

    def cut(number: int) -> list[Split]:
        source = files[number].source
        return [whole(source)] if number in keep_whole else split(source, bases)

    # Splitting reads the head of each large file.
    at_once = REQUESTS_AT_ONCE if any(given.source.is_remote for given in files.values()) else 1
    pieces: list[tuple[int, int, Split]] = []
    weight = count = 0
    for (number, (sample, _)), parts in zip(
        files.items(), concurrently(cut, list(files), at_once), strict=True
    ):
        for piece in parts:
            if pieces and weight + piece.weight // 2 > bases:
                yield _Batch(f"{name}_{count}", pieces)
                pieces, weight, count = [], 0, count + 1
            pieces.append((number, sample, piece))
            weight += piece.weight + _FILE_WEIGHT
    if pieces:
        yield _Batch(f"{name}_{count}", pieces)


def _scatter_files(batches: list[_Batch], job: _Job, cluster: Executor) -> list[dict[str, Any]]:
    if not batches:
        return []
    job = replace(job, spare_threads=len(batches) < cluster.threads)
    total_bytes = sum(piece.size for batch in batches for *_, piece in batch.pieces)
    return cluster.compute(bag_of(scatter, batches, job), "scatter", total_bytes)


def bag_of(task: Callable[[Any, Any], Any], batches: list[_Batch], job: Any) -> "Bag":
    """The results of `task`, a partition each. Dask would name a mapped sequence's tasks `from_sequence`."""
    from dask.bag import Bag

    name = f"{task.__name__}-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {
        (name, n): (partial(_partition, task, batch, job),) for n, batch in enumerate(batches)
    }
    return Bag(graph, name, len(batches))


def _partition(task: Callable[[Any, Any], Any], batch: _Batch, job: Any) -> list[Any]:
    return [task(batch, job)]


def _wrongly_split(results: Iterable[dict[str, Any]]) -> set[int]:
    seams = defaultdict(list)
    for number, _, seam in (piece for result in results for piece in result["pieces"]):
        seams[number].append(seam)
    return {number for number in seams if not seams_agree(seams[number])}


def scatter(batch: _Batch, job: _Job) -> dict[str, Any]:
    """Write the blocks of a batch. Return them, and for each piece its input, its k-mers and its seam."""

    def work() -> dict[str, Any]:
        behind = job.spare_threads or not job.workspace.scratch.is_local
        with BlockWriter(job.workspace, batch.name, job.routing, job.block_records, behind=behind) as writer:
            pieces = [(number, *_read(piece, sample, writer, job)) for number, sample, piece in batch.pieces]
        return {"blocks": writer.blocks, "pieces": pieces}

    # The receipt must never be taken for that of a batch that was cut otherwise.
    return job.workspace.once(f"{batch.name}_of_{job.task_bases}", work)


def _read(piece: Split, sample: int, writer: BlockWriter, job: _Job) -> tuple[int, Seam]:
    n_kmers = reported = 0
    with PageReader(
        piece, overlap=job.routing.k - 1, page_size=_PAGE_LETTERS, read_ahead=job.spare_threads
    ) as pages:
        for page in pages:
            n_kmers += writer.add(page.letters, sample)
            advance(pages.bytes_read - reported)
            reported = pages.bytes_read
    return n_kmers, pages.seam
