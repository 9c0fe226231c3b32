"""`build` and `add`: scatter the samples, then count and index each partition into one new layer."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from obikmer.analysis.spectra import valley
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog, SampleEntry
from obikmer.index.layers.interface import LayerPlan
from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import Grain
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.index.settings import MAX_COUNT
from obikmer.pipeline.change import Change, Summary, Target, changing, check_labels, combined, each_partition
from obikmer.pipeline.shuffle import partitions, sizing
from obikmer.pipeline.shuffle.blocks import RECORD_BYTES
from obikmer.pipeline.shuffle.counter import Bounds
from obikmer.pipeline.shuffle.partitions import CountJob, Outcome
from obikmer.pipeline.shuffle.plan import plan
from obikmer.pipeline.shuffle.scatter import scatter_samples
from obikmer.seqio.samples import Sample

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NewSamples:
    """Samples to index, their abundance bounds, and what the user says of their size."""

    samples: list[Sample]
    min_count: int | str
    max_count: int | None
    partition_bits: int | None = None
    # A histogram of all the samples together, made beforehand.
    histogram: Spectrum | None = None

    def recipe(self) -> Any:
        """What determines the result, or None if an input cannot be read again."""
        if any(source.is_stream for sample in self.samples for source in sample.sources):
            return None
        files = [[sample.label, [(s.name, s.stamp) for s in sample.sources]] for sample in self.samples]
        histogram = self.histogram and [column.tolist() for column in self.histogram]
        return [files, self.min_count, self.max_count, self.partition_bits, histogram]


def index_samples(intake: NewSamples, catalog: Catalog, target: Target) -> tuple[IndexReader, Summary]:
    """Put samples on top of `catalog`: that of the target's base, or an empty one."""
    samples = intake.samples
    check_labels([*catalog.labels, *(sample.label for sample in samples)])
    recipe = intake.recipe()
    recipe = recipe and ["samples", recipe, None if target.base else asdict(catalog)]
    with changing(target, recipe, [source for sample in samples for source in sample.sources]) as change:
        scattered = scatter_samples(
            samples, layout_of(catalog).routing(catalog), change.workspace, change.cluster
        )
        least = [intake.min_count if isinstance(intake.min_count, int) else 1] * len(samples)
        bounds = Bounds.of(least, intake.max_count)
        counting = CountJob(change.workspace, scattered.blocks, catalog, bounds, change.budget)
        partition_bits, grain = change.workspace.once("plan", lambda: _plan(intake, counting, change))
        base = target.base and target.base.within(change.budget.cache_bytes)
        growth = LayerPlan(replace(catalog, partition_bits=partition_bits), base, len(samples), Grain(*grain))
        if intake.min_count == "auto":
            least = _automatic_min_counts(intake, counting, growth, change)
            counting = replace(counting, bounds=Bounds.of(least, intake.max_count))
        written, tally = _over_partitions(partitions.index, counting, growth, change)

        spectra = tally.spectra(len(samples))
        records = [
            _record(*each, intake.max_count, catalog) for each in zip(samples, spectra, least, strict=True)
        ]
        grown, packs = layout_of(catalog).grown(growth, written)
        grown = change.add_spectra(replace(grown, samples=[*catalog.samples, *records]), spectra)
        reader, summary = change.commit(grown, packs)
    too_rare = sum(int(s.kmers[s.counts < r.min_count].sum()) for s, r in zip(spectra, records, strict=True))
    kept, n_complex = sum(record.kmers for record in records), int(tally.kmers.sum())
    if n_complex + tally.low_kmers and not kept:
        log.warning("The filters dropped every k-mer.")
    return reader, summary | {
        "occurrences": sum(scattered.occurrences),
        "distinct": n_complex + tally.low_kmers,
        "dropped_entropy": tally.low_kmers,
        "dropped_entropy_occurrences": tally.low_occurrences,
        "dropped_min_count": too_rare,
        "dropped_max_count": n_complex - too_rare - kept,
        "kept": kept,
        "new_kmers": grown.n_kmers - catalog.n_kmers,
    }


def _plan(intake: NewSamples, counting: CountJob, change: Change) -> tuple[int, Grain]:
    """The bits of partitions, and the grain. An index keeps its partitions; buckets only get finer."""
    [volume] = change.cluster.compute(each_partition(plan, counting, 1), "plan")
    if intake.histogram is not None:
        counts, kmers = intake.histogram
        volume = volume._replace(kept=int(kmers[counts >= counting.bounds.least[0]].sum()))
    if layers := counting.catalog.layers:
        kept_bits = counting.catalog.partition_bits
        if (wanted := sizing.partition_bits(volume, change.cluster.threads)) > kept_bits + 2:
            log.warning(
                "The index has few partitions for so much: consider `compact --partition-bits %d`.", wanted
            )
        return kept_bits, sizing.grain(volume, kept_bits, layers[-1].bucket_bits)
    bits = intake.partition_bits
    if bits is None:
        bits = sizing.partition_bits(volume, change.cluster.threads)
    return bits, sizing.grain(volume, bits, bits)


def _over_partitions(
    task: Callable[..., Outcome], counting: CountJob, growth: LayerPlan, change: Change
) -> Outcome:
    tasks = combined(
        each_partition(task, (counting, growth), growth.catalog.n_partitions), partitions.combine
    )
    total_bytes = RECORD_BYTES * sum(block.n_records for block in counting.blocks)
    return partitions.combine(*change.cluster.compute(tasks, task.__name__, total_bytes))


def _automatic_min_counts(
    intake: NewSamples, counting: CountJob, growth: LayerPlan, change: Change
) -> list[int]:
    """Each sample's error valley. It takes a pass of counting, unless a lone sample has a histogram."""
    if intake.histogram is not None and len(intake.samples) == 1:
        spectra = [intake.histogram]
    else:
        spectra = _over_partitions(partitions.spectrum, counting, growth, change).tally.spectra(
            len(intake.samples)
        )
    valleys = [valley(*spectrum) for spectrum in spectra]
    for sample, count in zip(intake.samples, valleys, strict=True):
        if count is None:
            log.info("%s: the spectrum has no error valley, so the minimum count is 1.", sample.label)
        elif intake.max_count and count > intake.max_count:
            raise UsageError(
                f"{sample.label}: the error valley, {count}, is above --max-count {intake.max_count}."
            )
        else:
            log.info("%s: the minimum count is %d, the spectrum's error valley.", sample.label, count)
    return [count or 1 for count in valleys]


def _record(
    sample: Sample, spectrum: Spectrum, least: int, most: int | None, catalog: Catalog
) -> SampleEntry:
    counts, kmers = spectrum
    if counts.size and counts[-1] == MAX_COUNT:
        log.warning("%s: the counts of %d k-mers saturate at %d.", sample.label, kmers[-1], MAX_COUNT)
    kept = (least <= counts) & (counts <= (most or MAX_COUNT))
    n_kmers = int(kmers[kept].sum())
    total = int(counts[kept] @ kmers[kept]) if catalog.payload == "counts" else n_kmers
    return SampleEntry(sample.label, least, most, n_kmers, total, dict(sample.metadata))
