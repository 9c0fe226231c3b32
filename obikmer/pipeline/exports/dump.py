"""What an index holds: as TSV, as FASTA, or as blocks of arrays."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from obikmer.errors import UsageError
from obikmer.index.layers.interface import Span
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.index.settings import one_of
from obikmer.index.table import Table, dense_tables, digits, header_line
from obikmer.index.view import IndexView
from obikmer.kernels.jit import KmerArray, U8Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.put import NEWLINE, SLACK, Strings
from obikmer.kernels.rows import Rows
from obikmer.kernels.text.exports import (
    UNITIG_HEADER,
    dump_lines,
    long_dump_lines,
    path_lines,
    unitig_records,
)
from obikmer.pipeline.common.joining import write_from_workers
from obikmer.pipeline.common.readers import Workers, workers_for
from obikmer.pipeline.common.scratch import default_folder, warn_if_in_memory
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.exports.forms import FORMATS, label_fields, longest, warn_of_size
from obikmer.pipeline.exports.sorting import KmerRows, Sorter, joined
from obikmer.runtime.progress import own_memory
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.cache import CacheLimits
from obikmer.store.results import ResultFile

_LEAST_MEMORY = 32 << 20
# Several texts of each thread wait to be written, and values may be longer than they are planned.
_MEMORY_PER_TEXT_BYTE = 12
_USUAL_FIELD = len("\t10")
_TABLE_KMERS = 1 << 22

# A span and its number.
_Numbered = tuple[int, Span]
_Text = Callable[[IndexView, _Numbered], Iterator[U8Array]]
_Lines = Callable[[KmerArray, Rows], U8Array]


class DumpForm(NamedTuple):
    """`format` is "tsv", with a column for each sample, or "long", with a row for each value."""

    header: bool = True
    in_order: bool = False
    format: str = "tsv"


def check_form(view: IndexView, form: DumpForm) -> None:
    if one_of("--format", form.format, FORMATS) == "long" and view.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so it has no --format long.")


def dump(view: IndexView, file: BinaryIO, form: DumpForm, options: ComputeOptions) -> None:
    """Write each k-mer and its values as TSV."""
    k, labels, fields = view.k, view.labels, label_fields(view.labels)
    long_line = k + longest(fields) + _USUAL_FIELD
    lines: _Lines
    if form.format == "long":
        names, lines = ["kmer", "sample", "value"], functools.partial(_long_lines, k, fields, longest(fields))
        kmer_bytes = long_line * view.values_per_kmer
    else:
        names, lines = ["kmer", *labels], functools.partial(_dense_lines, k, len(labels))
        kmer_bytes = k + 1 + _USUAL_FIELD * len(labels)
        dense_bytes = view.most_kmers * (k + 1 + len("\t0") * len(labels))
        warn_of_size(view, "The dump", dense_bytes, view.most_values * long_line, "--format long")
    with workers_for(view.reader, options, _LEAST_MEMORY) as workers:
        view, sizes = view.through(workers.reader), TaskSizes.of(options)
        text_bytes = min(workers.memory // _MEMORY_PER_TEXT_BYTE, sizes.dump_text_bytes)
        span_kmers, header = max(int(text_bytes / kmer_bytes), 1), header_line(names) if form.header else b""
        if form.in_order:
            file.write(header)
            _dump_sorted(view, span_kmers, lambda block: file.write(lines(*block).data), workers, options)
        else:
            text = functools.partial(_span_lines, lines)
            _Export(view, text, sizes).write(file, header, span_kmers, workers, "dump")


def unitigs(view: IndexView, file: BinaryIO, options: ComputeOptions) -> None:
    """Write the stored unitigs as FASTA, cut where a k-mer is not chosen."""
    with workers_for(view.reader, options, _LEAST_MEMORY) as workers:
        view, sizes = view.through(workers.reader), TaskSizes.of(options)
        _Export(view, _records, sizes).write(file, b"", sizes.unitig_span_kmers, workers, "unitigs")


def blocks(reader: IndexReader, span_kmers: int = _TABLE_KMERS) -> Iterator[Table]:
    """Every k-mer once with its row, in tables of bounded size."""
    labels = tuple(reader.catalog.columns)
    scanner = scanner_of(reader.copy(CacheLimits(reader.cache.max_bytes)))
    for span in scanner.spans(span_kmers):
        for kmers, rows in scanner.blocks(span):
            yield from dense_tables(kmers, reader.catalog.k, rows, labels)


class _Export:
    """Writes the text of all spans in order: through this process, or by workers straight to the file."""

    def __init__(self, view: IndexView, text: _Text, sizes: TaskSizes) -> None:
        self._view, self._reader, self._text, self._sizes = view, view.reader, text, sizes

    def write(self, file: BinaryIO, header: bytes, span_kmers: int, workers: Workers, phase: str) -> None:
        spans = list(enumerate(scanner_of(self._reader).spans(span_kmers)))
        if isinstance(file, ResultFile) and file.destination and not workers.executor.shares_memory:
            parts, slice_bytes = self._parts(spans), self._sizes.result_slice_bytes
            write_from_workers(
                file.destination, header, self._of_part, parts, workers.executor, phase, slice_bytes
            )
            if file.destination.is_written:
                return
        file.write(header)
        for texts in workers.stream(self._of_span, spans, phase):
            for text in texts:
                file.write(text.data)

    def _parts(self, spans: list[_Numbered]) -> list[list[_Numbered]]:
        """Neighbouring spans of one partition, so that other workers fetch few of the same bytes."""
        catalog, parts = self._reader.catalog, []
        n_parts = -(-catalog.n_kmers // catalog.n_partitions // self._sizes.result_part_kmers) or 1

        def partition_of(numbered: _Numbered) -> int:
            return numbered[1].prefix.value >> numbered[1].prefix.bits - catalog.partition_bits

        for _, group in itertools.groupby(spans, partition_of):
            inside = list(group)
            step = -(-len(inside) // n_parts)
            parts += [inside[first : first + step] for first in range(0, len(inside), step)]
        return parts

    def _of_part(self, spans: list[_Numbered]) -> Iterator[memoryview]:
        limits = CacheLimits(min(own_memory() // 2, self._reader.cache.max_bytes), is_one_of_many=True)
        view = self._view.through(self._reader.copy(limits))
        return (text.data for span in spans for text in self._text(view, span))

    def _of_span(self, span: _Numbered) -> list[U8Array]:
        return list(self._text(self._view, span))


def _span_lines(lines: _Lines, view: IndexView, numbered: _Numbered) -> Iterator[U8Array]:
    return (lines(*block) for block in view.blocks(numbered[1]))


def _dense_lines(k: int, columns: int, kmers: KmerArray, rows: Rows) -> U8Array:
    values = rows.values[rows.starts[0] : rows.starts[-1]]
    room = kmers.size * (k + 1 + 2 * columns) + values.size * (digits(values) - 1)
    out = np.empty(room + SLACK, np.uint8)
    return out[: dump_lines(kmers, k, rows, columns, out)]


def _long_lines(k: int, labels: Strings, label_bytes: int, kmers: KmerArray, rows: Rows) -> U8Array:
    values = rows.values[rows.starts[0] : rows.starts[-1]]
    out = np.empty(values.size * (k + label_bytes + digits(values) + 1) + SLACK, np.uint8)
    return out[: long_dump_lines(kmers, k, rows, labels, out)]


def _dump_sorted(
    view: IndexView, n_kmers: int, write: Callable[[KmerRows], int], workers: Workers, options: ComputeOptions
) -> None:
    """Workers sort the spans, and this process merges them."""
    spans = scanner_of(view.reader).spans(n_kmers)
    warn_if_in_memory(folder := _local_scratch(options), options)
    with Sorter(folder, kmer_dtype(view.k), workers.memory) as sorter:
        for block in workers.stream(functools.partial(_sorted, view), spans, "sort"):
            if block is not None:
                sorter.add(block)
        with workers.executor.here("merge", sorter.bytes_to_merge):
            for block in sorter.merged():
                for part in block.parts(n_kmers):
                    write(part)


def _sorted(view: IndexView, span: Span) -> KmerRows | None:
    copies = [joined([KmerRows(*block)]) for block in view.blocks(span)]
    return joined(copies).in_order() if copies else None


def _local_scratch(options: ComputeOptions) -> str:
    scratch = os.fspath(options.get("scratch") or "").removeprefix("file://")
    return os.path.expanduser(scratch) if scratch and "://" not in scratch else default_folder()


def _records(view: IndexView, numbered: _Numbered) -> Iterator[U8Array]:
    (number, span), written = numbered, 0
    for letters in _sequences(view, span):
        ends = np.flatnonzero(letters == NEWLINE) + 1
        out = np.empty(letters.size + ends.size * UNITIG_HEADER, np.uint8)
        yield out[: unitig_records(Strings(letters, np.append(0, ends)), number, written, out)]
        written += ends.size


def _sequences(view: IndexView, span: Span) -> Iterator[U8Array]:
    if view.selection is None:
        with view.scanner() as scanner:
            yield from scanner.unitigs(span)
        return
    for kmers, _ in view.paths(span):
        letters = np.empty(kmers.size * (view.k + 1) + SLACK, np.uint8)
        yield letters[: path_lines(kmers, view.k, letters)]
