"""`build` and `add`: scatter the samples, then count and index each partition into one new layer."""

import functools
import itertools
import logging
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from obikmer.analysis.spectra import valley
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog, SampleEntry
from obikmer.index.history import file_notes
from obikmer.index.layers.registry import layout_of
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.index.selection import ColumnMap
from obikmer.index.settings import MAX_COUNT
from obikmer.pipeline.common.change import Change, Summary, Target, changing, check_labels
from obikmer.pipeline.known_inputs import warn_of_copies, warn_of_known_files
from obikmer.pipeline.rewrite import rewrite_columns
from obikmer.pipeline.shuffle import partitions
from obikmer.pipeline.shuffle.filters import AbundanceBounds, SpectrumTally
from obikmer.pipeline.shuffle.partitions import PartitionJob, over_partitions
from obikmer.pipeline.shuffle.plan import LayerRequest, shuffled
from obikmer.pipeline.shuffle.scatter import scatter_samples
from obikmer.runtime.compiling import PROCESS_BYTES, compiled_ahead
from obikmer.runtime.executor import Executor
from obikmer.seqio.formats import parse_name
from obikmer.seqio.samples import Sample
from obikmer.seqio.samples.drafts import tell
from obikmer.seqio.sources import Source
from obikmer.store.transactions.workspace import Recipe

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
    # Whether a record counts as often as its header says.
    abundances: bool = False
    # Whether a sample takes the column of the one that has its label.
    replaces: bool = False

    def recipe(self, catalog: Catalog) -> Recipe | None:
        """What determines the result, or None if an input cannot be read again."""
        if any(source.is_stream for sample in self.samples for source in sample.sources):
            return None
        files = [[sample.label, [(s.name, s.stamp) for s in sample.sources]] for sample in self.samples]
        histogram = self.histogram and [column.tolist() for column in self.histogram]
        # Of an index that exists, only what the plan depends on: the work then outlives another `add`.
        is_nested = catalog.layers and not layout_of(catalog).splits_buckets
        settings = [asdict(catalog.emptied()), is_nested and catalog.layers[-1].bucket_bits]
        details = [files, self.min_count, self.max_count, self.partition_bits, histogram]
        return Recipe(["samples", *layout_of(catalog).routing(catalog), self.abundances], details, settings)

    def request(self, catalog: Catalog, base: IndexReader | None) -> LayerRequest:
        """Until the automatic minimum counts are known, they are taken as 1."""
        least = self.min_count if isinstance(self.min_count, int) else 1
        bounds = AbundanceBounds.of([least] * len(self.samples), self.max_count)
        kept = self.histogram and int(self.histogram.kmers[self.histogram.counts >= least].sum())
        return LayerRequest(catalog, base, len(self.samples), bounds, self.partition_bits, kept)


def index_samples(new: NewSamples, catalog: Catalog, target: Target) -> tuple[IndexReader, Summary]:
    """Put samples on top of `catalog`: that of the target's base, or an empty one."""
    replaced = _replaced_columns(new, catalog)
    check_labels([*catalog.labels, *(s.label for n, s in enumerate(new.samples) if n not in replaced)])
    warned = warn_of_known_files(target.base, new.samples) if target.base else set()
    layout, request = layout_of(catalog), new.request(catalog, target.base)
    sources = [source for sample in new.samples for source in sample.sources]
    with changing(target, new.recipe(catalog), sources) as change, _compiling_ahead(catalog, change.executor):
        routing, executor = layout.routing(catalog), change.executor
        scatter = functools.partial(scatter_samples, new.samples, routing, change, abundances=new.abundances)
        with shuffled(scatter, request, change) as job:
            least = _min_counts(new, job, executor)
            job = replace(job, bounds=AbundanceBounds.of(least, new.max_count))
            written, tally = over_partitions(partitions.index, job, executor)
        spectra = tally.spectra(len(new.samples))
        described = zip(new.samples, spectra, least, strict=True)
        entries = [_entry(*each, new.max_count, catalog) for each in described]
        grown, packs = layout.grown(job.layer, written)
        grown = replace(grown, samples=[*catalog.samples, *entries])
        new_kmers = grown.n_kmers - catalog.n_kmers
        added = itertools.count(len(catalog.samples))
        columns = [replaced[n] if n in replaced else next(added) for n in range(len(entries))]
        if target.base:
            unsuspected = [pair for pair in zip(entries, spectra, strict=True) if pair[0].label not in warned]
            warn_of_copies(target.base, unsuspected, new_kmers > 0)
        if target.base and replaced:
            grown, packs = _in_old_columns(target.base, change.draft(grown, packs), columns, spectra, change)
        else:
            grown = change.add_spectra(grown, spectra)
        notes = {n: file_notes(sample.sources) for n, sample in zip(columns, new.samples, strict=True)}
        reader, summary = change.commit(grown, packs, notes)
    if catalog.samples and new.min_count == catalog.min_count:
        _warn_of_dropped_assemblies(new.samples, spectra, entries, catalog.payload)
    summary |= {"occurrences": job.shuffle.n_kmers, **_filtered(tally, spectra, entries)}
    return reader, summary | {"new_kmers": new_kmers}


def _replaced_columns(new: NewSamples, catalog: Catalog) -> dict[int, int]:
    """By the number of a new sample, the column that it replaces."""
    known = {label: column for column, label in enumerate(catalog.labels)} if new.replaces else {}
    replaced = {n: known[sample.label] for n, sample in enumerate(new.samples) if sample.label in known}
    if replaced and catalog.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so none can be replaced in it.")
    return replaced


def _in_old_columns(
    base: IndexReader, draft: IndexReader, columns: list[int], spectra: list[Spectrum], change: Change
) -> tuple[Catalog, list[Any]]:
    """Rewrite a `draft`, which is `base` and then the new samples, so that those have `columns`."""
    n_old = len(base.catalog.samples)
    samples = dict(enumerate(base.catalog.samples))
    all_spectra, moves = dict(enumerate(base.spectra().values())), np.array([*range(n_old), *columns])
    for column, entry, spectrum in zip(columns, draft.catalog.samples[n_old:], spectra, strict=True):
        if column < n_old:
            moves[column] = -1
            entry = replace(entry, metadata=samples[column].with_metadata(entry.metadata).metadata)
        samples[column], all_spectra[column] = entry, spectrum
    with change.stage("replaced", columns):
        catalog, packs = rewrite_columns(draft, ColumnMap(moves), len(samples), change)
    return change.add_spectra(replace(catalog, samples=list(samples.values())), all_spectra.values()), packs


def _compiling_ahead(catalog: Catalog, executor: Executor) -> AbstractContextManager[None]:
    """With a cold cache, the other cores compile the last steps of a build while this one does the first."""
    spare = 0
    if executor.fixed_threads:
        spare = min(executor.fixed_threads - 1, executor.process_memory // 2 // PROCESS_BYTES)
    modules = [f"obikmer.kernels.{name}" for name in ("entropy.filter", *layout_of(catalog).writing_kernels)]
    return compiled_ahead(modules, catalog.k, spare)


def _min_counts(new: NewSamples, job: PartitionJob, executor: Executor) -> list[int]:
    """Each sample's. Its error valley takes a pass of counting, unless a lone sample has a histogram."""
    if isinstance(new.min_count, int):
        return [new.min_count] * len(new.samples)
    if new.histogram is not None and len(new.samples) == 1:
        spectra = [new.histogram]
    else:
        spectra = over_partitions(partitions.spectrum, job, executor).tally.spectra(len(new.samples))
    valleys = [valley(*spectrum) for spectrum in spectra]
    for sample, count in zip(new.samples, valleys, strict=True):
        if count is None:
            log.info("%s: the spectrum has no error valley, so the minimum count is 1.", sample.label)
        elif new.max_count and count > new.max_count:
            raise UsageError(
                f"{sample.label}: the error valley, {count}, is above --max-count {new.max_count}."
            )
        else:
            log.info("%s: the minimum count is %d, the spectrum's error valley.", sample.label, count)
    return [count or 1 for count in valleys]


def _entry(sample: Sample, spectrum: Spectrum, least: int, most: int | None, catalog: Catalog) -> SampleEntry:
    counts, kmers = spectrum
    if counts.size and counts[-1] == MAX_COUNT:
        log.warning("%s: the counts of %d k-mers saturate at %d.", sample.label, kmers[-1], MAX_COUNT)
    kept = (least <= counts) & (counts <= (most or MAX_COUNT))
    n_kmers = int(kmers[kept].sum())
    total = int(counts[kept] @ kmers[kept]) if catalog.payload == "counts" else n_kmers
    return SampleEntry(sample.label, least, most, n_kmers, total, dict(sample.metadata))


def _warn_of_dropped_assemblies(
    samples: list[Sample], spectra: list[Spectrum], entries: list[SampleEntry], payload: str
) -> None:
    """An assembly has most of its k-mers once, so it cannot share the minimum count of an index of reads."""
    messages, how = [], "another --label" if payload == "set" else "--replace"
    for sample, (counts, kmers), entry in zip(samples, spectra, entries, strict=True):
        share = kmers[counts < entry.min_count].sum() / max(kmers.sum(), 1)
        if share > 0.5 and all(map(_may_be_assembly, sample.sources)):
            messages.append(
                f"{sample.label}: {share:.0%} of its k-mers were dropped by the index's --min-count "
                f"{entry.min_count}. If it is an assembly, add it again with {how} and --min-count 1."
            )
    tell(messages)


def _may_be_assembly(source: Source) -> bool:
    """By its name, since a pipe cannot be read again."""
    return parse_name(source.file_name).format not in ("FASTQ", "BAM")


def _filtered(tally: SpectrumTally, spectra: list[Spectrum], entries: list[SampleEntry]) -> Summary:
    """What each filter dropped, and what they kept."""
    too_rare = sum(int(s.kmers[s.counts < e.min_count].sum()) for s, e in zip(spectra, entries, strict=True))
    kept, n_complex = sum(entry.kmers for entry in entries), int(tally.kmers.sum())
    if n_complex + tally.low_kmers and not kept:
        log.warning("The filters dropped every k-mer.")
    return {
        "distinct": n_complex + tally.low_kmers,
        "dropped_entropy": tally.low_kmers,
        "dropped_entropy_occurrences": tally.low_occurrences,
        "dropped_min_count": too_rare,
        "dropped_max_count": n_complex - too_rare - kept,
        "kept": kept,
    }
