"""Maximal unitigs as FASTA or GFA, and their matrix."""

import functools
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from obikmer.errors import UsageError
from obikmer.index.reader import IndexReader
from obikmer.index.settings import one_of
from obikmer.index.table import header_line
from obikmer.index.view import IndexView
from obikmer.kernels import put
from obikmer.kernels.graph.fragments import SLACK, WORDS, count_fragments, words_of_first
from obikmer.kernels.graph.links import END_WORDS, LINKS_PER_END, link_unitigs, list_ends
from obikmer.kernels.graph.values import sort_steps, sum_depths
from obikmer.kernels.jit import U8Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.text.graph import (
    LINK_LINE,
    MATRIX_FIELD,
    UNITIG_FRAME,
    link_lines,
    long_matrix_lines,
    matrix_lines,
    unitig_lines,
)
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins, runs_of
from obikmer.pipeline.common.readers import Workers, workers_for
from obikmer.pipeline.common.scratch import shared_scratch
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.exports.forms import FORMATS, label_fields, longest, warn_of_size
from obikmer.pipeline.unitigs.assemble import Assembly, IndexPaths, assemble, graph_for
from obikmer.pipeline.unitigs.exchange import Exchange, FragmentWriter, words_in
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.arrays import WORD

_LEAST_MEMORY = 48 << 20
# A task has its input, the tables that join it, and its output in three copies.
_MEMORY_PER_WORD = 12 * WORD
# Several texts of each thread wait to be written.
_MEMORY_PER_TEXT_BYTE = 8
_BASES_PER_WORD = 32
_ZERO_FIELD = len("\t0.000000")


class GraphFiles(NamedTuple):
    """Where the unitigs go and in which form, and likewise their matrix if one is wanted."""

    unitigs: BinaryIO
    gfa: bool
    matrix: BinaryIO | None
    value: str
    matrix_format: str = "tsv"
    id_column: str = "unitig"


class _Numbered(NamedTuple):
    """The unitigs of some bins that have some `numbers`, after the first `skipped`."""

    bins: Bins
    skipped: int
    numbers: range


def check_request(
    view: IndexView, maximal: bool, format: str, has_matrix: bool, value: str, matrix_format: str
) -> None:
    """Refuse options of `unitigs` that do not go together, or with the index."""
    one_of("--format", format, ("fasta", "gfa"))
    one_of("--value", value, ("fraction", "mean"))
    if not maximal and (format == "gfa" or has_matrix):
        raise UsageError(f"{'--matrix' if has_matrix else '--format gfa'} needs --maximal.")
    if value == "mean" and not has_matrix:
        raise UsageError("--value needs --matrix FILE.")
    if one_of("--matrix-format", matrix_format, FORMATS) == "long" and not has_matrix:
        raise UsageError("--matrix-format needs --matrix FILE.")
    if has_matrix and view.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so it has no --matrix.")
    if value == "mean" and view.payload != "counts":
        raise UsageError(
            f"--value mean needs counts, and the payload of this index is {view.payload}. "
            "Use --value fraction."
        )


@contextmanager
def assembling(reader: IndexReader, options: ComputeOptions) -> Iterator[tuple[Workers, Exchange]]:
    """Workers that read an index, and the scratch through which they exchange fragments."""
    with (
        workers_for(reader, options, _LEAST_MEMORY) as workers,
        shared_scratch(options, reader.store, workers.executor) as scratch,
    ):
        if scratch is None:
            raise UsageError(
                "Maximal unitigs need a folder for intermediate files that every worker can write to. "
                "Give --scratch a path on a shared file system, or the URL of a bucket."
            )
        fitting = workers.executor.task_memory // 2 // _MEMORY_PER_WORD
        yield workers, Exchange(scratch, min(fitting, TaskSizes.of(options).fragment_words))


def write_graph(view: IndexView, files: GraphFiles, options: ComputeOptions) -> None:
    """Write the maximal unitigs of an index, numbered from 0."""
    with assembling(view.reader, options) as (workers, exchange):
        n_samples, depths = len(view.samples) if files.matrix else 0, files.gfa and view.payload == "counts"
        job = Assembly(exchange, view.k, n_samples, files.value == "fraction", depths)
        blocks = assemble(IndexPaths(view.through(workers.reader)), job, workers.executor)
        write_unitigs(view, job, blocks, files, workers, TaskSizes.of(options))


def write_unitigs(
    view: IndexView, job: Assembly, blocks: list[Bins], files: GraphFiles, workers: Workers, sizes: TaskSizes
) -> None:
    """Write the unitigs of `blocks` in their order, numbered from 0."""
    labels = view.labels if files.matrix else []
    text = min(workers.memory // _MEMORY_PER_TEXT_BYTE, sizes.fragment_words)
    long_labels = label_fields(labels) if files.matrix_format == "long" else None
    parts = list(_parts(blocks, _matrix_bytes(view, job, long_labels, blocks, workers), text))
    if files.gfa:
        files.unitigs.write(b"H\tVN:Z:1.0\n")
    if files.matrix:
        files.matrix.write(header_line([files.id_column, *(("sample", "value") if long_labels else labels)]))
    task = functools.partial(spell, job, files.gfa, long_labels)
    for sequences, rows in workers.stream(task, parts, "unitigs"):
        files.unitigs.write(sequences.data)
        if files.matrix:
            files.matrix.write(rows.data)
    if files.gfa:
        for lines in _links(job, blocks, text, workers):
            files.unitigs.write(lines.data)


def _matrix_bytes(
    view: IndexView, job: Assembly, long_labels: put.Strings | None, blocks: list[Bins], workers: Workers
) -> list[int]:
    """The most text that the matrix can have for each block. The long form takes a pass to tell."""
    if long_labels:
        task, line = functools.partial(count_values, job), _long_line(long_labels)
        return [line * n for n in workers.executor.map(task, blocks, "count", WORD * words_in(blocks))]
    counts = [int(block.loads[0, -1]) for block in blocks]
    dense_bytes = sum(counts) * job.n_samples * _ZERO_FIELD
    warn_of_size(view, "The matrix", dense_bytes, 0, "--matrix-format long")
    return [count * job.n_samples * MATRIX_FIELD for count in counts]


def _long_line(labels: put.Strings) -> int:
    return longest(labels) + 2 * MATRIX_FIELD


def count_values(job: Assembly, block: Bins) -> int:
    return sort_steps(job.exchange.read(block), job.k, job.n_samples)


def _parts(blocks: list[Bins], matrix_bytes: list[int], most: int | None) -> Iterator[_Numbered]:
    """The unitigs of each block in parts of about `most` bytes of text, or else whole."""
    first = 0
    for block, matrix in zip(blocks, matrix_bytes, strict=True):
        count = int(block.loads[0, -1])
        text = _BASES_PER_WORD * block.blocks[0].size + UNITIG_FRAME * count + matrix
        n_parts = min(-(-text // (most or text)), count)
        for start, stop in itertools.pairwise(count * part // n_parts for part in range(n_parts + 1)):
            low, high = np.searchsorted(block.loads[0], [start, stop - 1], "right").tolist()
            skipped = start - int(block.loads[0, low - 1])
            yield _Numbered(block.between(low - 1, high), skipped, range(first + start, first + stop))
        first += count


def _read(job: Assembly, part: _Numbered) -> U64Array:
    words = job.exchange.read(part.bins)
    words = words[words_of_first(words, part.skipped) :]
    return words[: words_of_first(words, len(part.numbers))]


def spell(
    job: Assembly, gfa: bool, long_labels: put.Strings | None, part: _Numbered
) -> tuple[U8Array, U8Array]:
    """The text of some unitigs, and their rows of the matrix: in the long form, if it has `long_labels`."""
    words, first, count = _read(job, part), part.numbers.start, len(part.numbers)
    depths = np.empty(count * job.depths, np.int64)
    if job.depths:
        sum_depths(words, job.k, job.n_samples, depths)
    sequences = np.empty(_BASES_PER_WORD * words.size + UNITIG_FRAME * count + put.SLACK, np.uint8)
    sequences = sequences[: unitig_lines(words, job.k, first, gfa, depths, sequences)]
    if not job.n_samples:
        return sequences, np.empty(0, np.uint8)
    if long_labels:
        rows = np.empty(sort_steps(words, job.k, job.n_samples) * _long_line(long_labels), np.uint8)
        return sequences, rows[: long_matrix_lines(words, job.k, first, long_labels, rows)]
    rows = np.empty(count * MATRIX_FIELD * (job.n_samples + 1), np.uint8)
    return sequences, rows[: matrix_lines(words, job.k, first, np.zeros(job.n_samples, np.int64), rows)]


def _links(job: Assembly, unitigs: list[Bins], text: int, workers: Workers) -> Iterator[U8Array]:
    """Send the ends of the unitigs to the owners of their junctions, where each link is seen once."""
    parts, total = list(_parts(unitigs, [0] * len(unitigs), None)), words_in(unitigs)
    runs = runs_of((bins.blocks[0].size for bins in unitigs), job.exchange.task_size(total))
    batches = [parts[run.start : run.stop] for run in runs]
    sent = workers.executor.map(functools.partial(send_ends, job), batches, "send ends", WORD * total)
    blocks = list(itertools.chain.from_iterable(sent))
    # An end has one link or less on average.
    for_text = replace(job.exchange, limit=min(job.exchange.limit, text * END_WORDS // LINK_LINE))
    fitting, large, _ = for_text.divide(blocks, WORDS, workers.executor)
    yield from workers.stream(functools.partial(link, job), fitting + large, "links", WORD * words_in(blocks))


def send_ends(job: Assembly, parts: list[_Numbered]) -> list[Bins]:
    writer, like = FragmentWriter(job.exchange, WORDS), np.empty(0, kmer_dtype(job.k))
    for part in parts:
        out = np.empty(2 * END_WORDS * len(part.numbers) + SLACK, np.uint64)
        writer.add(out[: list_ends(like, _read(job, part), job.k, part.numbers.start, out)])
    return writer.finish()


def link(job: Assembly, given: Bins) -> U8Array:
    ends = job.exchange.read(given)
    count = count_fragments(ends)
    pairs = np.empty(2 * LINKS_PER_END * count, np.uint64)
    pairs = pairs[: link_unitigs(ends, job.k, graph_for(count, job.k, WorkArrays()), pairs)]
    out = np.empty(pairs.size // 2 * LINK_LINE, np.uint8)
    return out[: link_lines(pairs, job.k, out)]
