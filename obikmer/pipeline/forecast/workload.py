"""What a build would be given: its scatter tasks, and how many k-mers they hold."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from obikmer.analysis.spectra import valley
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.reader import Spectrum
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.estimate import sketch_sources
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.batches import Coverage, keyed
from obikmer.pipeline.shuffle.sizing import Volume
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.formats import parse_name
from obikmer.seqio.samples import Sample
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole

# Inputs of up to so many bases are sketched, which takes seconds.
_SKETCHED_LOCAL, _SKETCHED_REMOTE = 4_000_000_000, 300_000_000
# Guesses for a diverse metagenome: its reads, and for each base the distinct k-mers and those seen twice.
READ_LENGTH = 150
_DISTINCT, _REPEATED = 0.2, 0.05
# A part of a file is read after the text around each of its ends.
_REQUESTS_PER_PART = 4


class TaskShape(NamedTuple):
    """`times` scatter tasks of `bases` each."""

    bases: int
    times: int = 1


@dataclass(frozen=True)
class Workload:
    bases: int
    n_samples: int
    tasks: list[TaskShape]
    input_requests: int
    largest_file: tuple[str, int] | None
    """The name and the bases of the largest file that cannot be split."""
    in_reads: float
    """The share of the bases that are in reads, and not in assemblies."""
    occurrences: float
    volume: Volume
    """As the planner will see it, which takes an automatic minimum count as 1."""
    kept: float
    basis: Literal["sketched", "ntcard", "assumed"]
    histogram: Spectrum | None
    abundances: bool = False
    """Whether super-k-mers carry a count from the start."""


def of_bases(bases: int, catalog: Catalog, histogram: Spectrum | None, sizes: TaskSizes) -> Workload:
    """Short reads of one sample, in files that can be split."""
    count = max(round(bases / sizing.task_bases(bases, sizes)), 1)
    tasks = [TaskShape(math.ceil(bases / count), count)]
    return Workload(
        bases, 1, tasks, 0, None, 1, *_content(bases, 1, 1, catalog, histogram, "ntcard"), histogram
    )


def of_samples(
    samples: list[Sample],
    catalog: Catalog,
    histogram: Spectrum | None,
    options: ComputeOptions,
) -> Workload:
    """The tasks are the very ones of the build. Small inputs are read, unless there is a histogram."""
    sources = [source for sample in samples for source in sample.sources]
    for pipe in (source for source in sources if source.is_stream):
        raise UsageError(
            f"{pipe.name} is a pipe, whose size is unknown. Give --bases in place of the inputs."
        )
    weights = [whole(source).weight for source in sources]
    bases, inputs = sum(weights), keyed((n, s) for n, sample in enumerate(samples) for s in sample.sources)
    sizes = TaskSizes.of(options)
    batches = Coverage(inputs, [], ()).batches(sizing.task_bases(bases, sizes), sizes.file_bases)
    splits = [given.split for batch in batches for given in batch]
    tasks = [TaskShape(sum(given.split.weight for given in batch)) for batch in batches]
    requests = sum(_REQUESTS_PER_PART if one.form else 1 for one in splits if one.source.is_remote)
    largest = max(((s.source.name, s.weight) for s in splits if not s.form), key=lambda f: f[1], default=None)
    in_reads = sum(w for w, source in zip(weights, sources, strict=True) if _has_reads(source)) / max(
        bases, 1
    )
    basis: Literal["sketched", "ntcard"] = "ntcard"
    if histogram is None and bases <= (_SKETCHED_REMOTE if requests else _SKETCHED_LOCAL):
        histogram, basis = Spectrum(*sketch_sources(sources, catalog.k, options).spectrum()), "sketched"
    content = _content(bases, len(samples), in_reads, catalog, histogram, basis)
    return Workload(bases, len(samples), tasks, requests, largest, in_reads, *content, histogram)


def _has_reads(source: Source) -> bool:
    return parse_name(source.file_name).format in ("FASTQ", "BAM")


def kmers_per_read(k: int) -> int:
    return READ_LENGTH - k + 1


def _content(
    bases: int,
    n_samples: int,
    in_reads: float,
    catalog: Catalog,
    histogram: Spectrum | None,
    basis: Literal["sketched", "ntcard"],
) -> tuple[float, Volume, float, Literal["sketched", "ntcard", "assumed"]]:
    """Some fields of a `Workload`. A histogram pools the samples, so what it keeps is an upper bound."""
    automatic = not isinstance(catalog.min_count, int)
    if histogram is None:
        reads, assembled = bases * in_reads, bases * (1 - in_reads)
        distinct = min(_DISTINCT * reads + assembled, 4**catalog.k / 2)
        kept = distinct if catalog.min_count == 1 else min(_REPEATED * bases, distinct)
        occurrences = reads * kmers_per_read(catalog.k) / READ_LENGTH + assembled
        return occurrences, Volume(distinct, distinct, distinct if automatic else kept), kept, "assumed"
    counts, kmers = (column.astype(np.float64) for column in histogram)
    least = catalog.min_count if isinstance(catalog.min_count, int) else valley(*histogram) or 1
    distinct, kept = float(kmers.sum()), float(kmers[counts >= least].sum())
    values = float(np.minimum(counts, n_samples) @ kmers)
    return float(counts @ kmers), Volume(distinct, values, distinct if automatic else kept), kept, basis
