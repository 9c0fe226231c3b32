"""The phases of `associate`, from an index and a study to its files."""

import functools
import logging
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from obikmer.analysis.association.checks import checked_test, group_sizes
from obikmer.analysis.association.design import Study
from obikmer.analysis.association.discoveries import BIN_EDGES, Discoveries, ScoreHistogram
from obikmer.analysis.association.result import STATISTICS, Associations, contig_lines
from obikmer.analysis.association.tests import KmerTest
from obikmer.analysis.plots.associations import TestedKmers
from obikmer.errors import UsageError
from obikmer.index.codec import as_words, decode
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.index.selection import select
from obikmer.index.view import IndexView
from obikmer.kernels.search.superkmers import canonicalise
from obikmer.pipeline.association.candidates import (
    CandidateRuns,
    Scan,
    SetAside,
    SignificantPaths,
    count_scores,
    set_aside,
)
from obikmer.pipeline.association.contigs import contig_medians, in_order
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.common.readers import Workers
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.unitigs.assemble import Assembly, assemble
from obikmer.pipeline.unitigs.exchange import Exchange
from obikmer.pipeline.unitigs.output import GraphFiles, assembling, write_unitigs
from obikmer.runtime.resources import ComputeOptions

log = logging.getLogger(__name__)
# A pass has about this many tasks at most, each of at least so many values.
_TASKS, _LEAST_TASK_VALUES = 1024, 1 << 22
_FAN_IN = 8
_KMERS_AT_ONCE = 1 << 16


class AssociationPlan(NamedTuple):
    """A study whose choices have been checked. The view has a column for each of its samples."""

    study: Study
    test_name: str
    scan: Scan
    rate: float
    min_length: int


class AssociationFiles(NamedTuple):
    sequences: BinaryIO
    contigs: BinaryIO
    matrix: BinaryIO
    matrix_format: str
    kmers: BinaryIO | None


def plan_study(
    reader: IndexReader, study: Study, test_name: str, rate: float, min_samples: int, min_length: int
) -> AssociationPlan:
    """Refuse a study that can find nothing, and warn of one that may mislead."""
    catalog, n = reader.catalog, len(study.labels)
    view = IndexView(reader, select(catalog, keep=study.labels) if n < len(catalog.samples) else None)
    totals = np.array([sample.total for sample in view.samples], np.float64)
    test = checked_test(test_name, study, totals, catalog.payload, rate)
    if min_samples > n:
        raise UsageError(f"--min-samples {min_samples} is more than the {n:,} samples that take part.")
    return AssociationPlan(study, test_name, Scan(view, test, min_samples), rate, min_length)


def associate(plan: AssociationPlan, files: AssociationFiles, options: ComputeOptions) -> Associations:
    view, test, sizes = plan.scan.view, plan.scan.test, TaskSizes.of(options)
    log.info("Testing %s (%s), by %s.", group_sizes(plan.study), plan.study.title, plan.test_name)
    with assembling(view.reader, options) as (workers, exchange):
        executor = workers.executor
        histogram, candidates = _test_all(plan, exchange, workers)
        found = Discoveries(candidates.counts, histogram.n_tested, test, plan.rate)
        blocks = candidates.blocks if found.n_kmers else []
        job = Assembly(exchange, view.k, len(view.samples), presence=False)
        if files.kmers:
            files.kmers.writelines(_kmer_lines(job, blocks, test, found, workers))
        source = functools.partial(
            SignificantPaths, view.reader.store.name, found.n_kmers, view.k, exchange, blocks, found.threshold
        )
        unitigs = [
            block for sign in (True, False) if blocks for block in assemble(source(sign), job, executor)
        ]
        medians = contig_medians(job, unitigs, plan.min_length, blocks, found.threshold, executor)
        p, q = ((of(medians.lower_scores) + of(medians.upper_scores)) / 2 for of in (test.p_of, found.q_of))
        order = np.lexsort((medians.fingerprints, -medians.n_kmers, p))
        contigs = in_order(job, unitigs, medians.numbers[order], executor)
        graph = GraphFiles(files.sequences, False, files.matrix, "mean", files.matrix_format, "id")
        write_unitigs(view, job, contigs, graph, workers, sizes)
        result = Associations(
            plan.test_name,
            plan.study.labels,
            n_tested=histogram.n_tested,
            n_significant=found.n_kmers,
            length=medians.n_kmers[order] + view.k - 1,
            effect=medians.effects[order],
            p=p[order],
            q=q[order],
            _tested=_overview(plan, histogram, found),
        )
        files.contigs.writelines(contig_lines(result))
        executor.journal.result = {"tested": result.n_tested, "significant": found.n_kmers, "contigs": p.size}
    return result


def _test_all(plan: AssociationPlan, exchange: Exchange, workers: Workers) -> tuple[ScoreHistogram, SetAside]:
    """Both passes over the index. The second is left out if the first shows that nothing is significant."""
    # This view keeps the work arrays of its scanners, which the next phases have no room for.
    view, executor = plan.scan.view.through(workers.reader), workers.executor
    scan = plan.scan._replace(view=view)
    least = min(int(_LEAST_TASK_VALUES / view.values_per_kmer) + 1, exchange.limit)
    batches = scanner_of(view.reader).span_batches(max(view.reader.catalog.n_kmers // _TASKS, least))
    if not batches:
        return ScoreHistogram.empty(), SetAside.joined()
    task = functools.partial(count_scores, scan)
    histogram = executor.map_reduce(task, batches, ScoreHistogram.joined, "test", fan_in=_FAN_IN)
    if (least_score := histogram.least_candidate(scan.test, plan.rate)) is None:
        return histogram, SetAside.joined()
    second = functools.partial(set_aside, scan, least_score, exchange)
    return histogram, executor.map_reduce(second, batches, SetAside.joined, "select", fan_in=_FAN_IN)


def _kmer_lines(
    job: Assembly, candidates: list[Bins], test: KmerTest, found: Discoveries, workers: Workers
) -> Iterator[bytes]:
    """The text of `kmers.tsv`. This process spells it, since only it has the table of q."""
    yield b"kmer\teffect\tp\tq\n"
    read = functools.partial(CandidateRuns.read, job.exchange, k=job.k, with_rows=False)
    for own in workers.stream(read, candidates, "k-mers"):
        chosen = own.scores >= found.threshold
        kmers, scores = own.kmers_of(chosen), own.scores[chosen]
        canonicalise(kmers, job.k, kmers)
        runs = np.repeat(np.arange(scores.size), own.lengths[chosen])
        numbers = np.column_stack([own.effects[chosen], test.p_of(scores), found.q_of(scores)])
        for first in range(0, kmers.size, _KMERS_AT_ONCE):
            part = slice(first, first + _KMERS_AT_ONCE)
            ends = [STATISTICS % tuple(row) for row in numbers[runs[first] : runs[part][-1] + 1].tolist()]
            lines = zip(
                decode(as_words(kmers[part]), job.k).tolist(),
                (runs[part] - runs[first]).tolist(),
                strict=True,
            )
            yield "".join([kmer + ends[run] for kmer, run in lines]).encode()


def _overview(plan: AssociationPlan, histogram: ScoreHistogram, found: Discoveries) -> TestedKmers:
    """What the picture shows of all the k-mers."""
    test, filled = plan.scan.test, histogram.kmers > 0
    return TestedKmers(
        test.p_of(BIN_EDGES[:-1][filled]),
        histogram.kmers[filled],
        histogram.extremes[filled],
        found.n_kmers,
        plan.rate,
        f"{plan.study.title} ({group_sizes(plan.study)}, {plan.test_name})",
        test.effect_name,
    )
