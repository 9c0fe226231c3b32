"""The spectrum of some inputs, estimated in one pass and in fixed memory from a sample of their k-mers."""

import functools
import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from obikmer.analysis.spectra import valley
from obikmer.errors import UsageError
from obikmer.index.settings import MAX_K, MAX_PARTITION_BITS
from obikmer.kernels.count.sketch import SKETCH_SIZE, Sketch, Sketcher, merge_sketches
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle.grouping import grouped
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.runtime.runner import runner
from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.pages import PageReader
from obikmer.seqio.sources import Inputs, Source, StorageOptions, refuse_repeats
from obikmer.seqio.splits import Seam, Split, seams_agree, split, whole

log = logging.getLogger(__name__)

_KMERS_PER_PARTITION = 10_000_000
_TASK_MEMORY = 96 << 20
_TASKS_PER_THREAD = 2
# A task takes some tens of millions of bases to lower its threshold, and is slower until then.
_LEAST_TASK_BASES = 1 << 26
# The share of distinct k-mers whose counts the suggested width holds.
_COVERED = 0.999


def estimate_spectrum(
    inputs: Inputs, k: int, storage_options: StorageOptions, options: ComputeOptions
) -> dict[str, Any]:
    """The pooled inputs' `f0` (distinct k-mers), `f1` (occurrences), `histogram` and suggested settings.

    No entropy filter applies. `f1` is exact, and so is all the rest where `exact` says so.
    """
    if k not in range(11, MAX_K + 1):
        raise UsageError(f"-k must be from 11 to {MAX_K}, not {k}.")
    sources = gather_sources(inputs, storage_options)
    refuse_repeats(sources, "which would double its counts")
    sketch = sketch_sources(sources, int(k), options)
    if not sketch.occurrences:
        log.warning("The input has no %d bases in a row, and so no k-mer.", k)
    counts, kmers = sketch.spectrum()
    least = valley(counts, kmers)
    if least is None:
        log.info("The spectrum has no error valley, so the suggested minimum count is 1.")
    largest = int(np.quantile(sketch.counts, _COVERED, method="higher")) if sketch.occurrences else 1
    partitions = max(1, sketch.distinct / _KMERS_PER_PARTITION)
    return {
        "k": int(k),
        "f0": sketch.distinct,
        "f1": sketch.occurrences,
        "exact": sketch.hashes.size < SKETCH_SIZE,
        "partition_bits": min(MAX_PARTITION_BITS, math.ceil(math.log2(partitions))),
        "count_bits": min(32, largest.bit_length()),
        "min_count": least or 1,
        "histogram": np.column_stack([counts, kmers]).tolist(),
    }


def sketch_sources(sources: list[Source], k: int, options: ComputeOptions) -> Sketch:
    task_bases = min(_LEAST_TASK_BASES, TaskSizes.of(options).task_bases)
    with runner(options, least_task_memory=_TASK_MEMORY) as executor:
        return functools.reduce(merge_sketches, _sketches(executor, sources, k, task_bases))


def _sketches(executor: Executor, sources: list[Source], k: int, task_bases: int) -> Iterator[Sketch]:
    """Sketches that together hold every k-mer of `sources` once, from tasks of `task_bases` or more."""
    pipes = [source for source in sources if not executor.can_read(source)]
    files = [source for source in sources if source not in pipes]
    executor.check_visible(files)
    if pipes:
        yield sketch_splits([whole(pipe) for pipe in pipes], k, read_ahead=True)[0]

    weight = sum(whole(source).weight for source in files)
    bases = max(task_bases, weight // (_TASKS_PER_THREAD * executor.threads))
    cuts = [split(source, bases) for source in files]
    divided = [splits for splits in cuts if len(splits) > 1]
    jobs = [[one] for splits in divided for one in splits]
    # A file of unknown size makes a task.
    jobs += grouped(
        (own[0] for own in cuts if len(own) == 1),
        lambda one: bases if one.source.size is None else one.weight,
        bases,
        0,
    )
    work = functools.partial(sketch_splits, k=k, read_ahead=len(jobs) < executor.threads)
    results = executor.stream(work, jobs, "estimate", sum(source.size or 0 for source in files))
    again = []
    for splits in divided:
        sketch, seams = next(results)
        for _ in splits[1:]:
            part, seam = next(results)
            sketch, seams = merge_sketches(sketch, part), seams + seam
        if seams_agree(seams):
            yield sketch
        else:
            again.append([whole(splits[0].source)])
    yield from (sketch for sketch, _ in results)
    if again:
        yield from (sketch for sketch, _ in executor.stream(work, again, "estimate"))


def sketch_splits(splits: Sequence[Split], k: int, read_ahead: bool) -> tuple[Sketch, list[Seam]]:
    """The task that reads some splits: their sketch, and the seam of each."""
    sketcher = Sketcher(k)
    seams = []
    for one in splits:
        with PageReader(one, overlap=k - 1, read_ahead=read_ahead) as pages:
            for page in pages:
                sketcher.add(page.letters)
                advance(pages.new_bytes())
            seams.append(pages.seam)
    return sketcher.sketch(), seams
