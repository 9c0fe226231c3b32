"""Everything that an index holds: as TSV, as FASTA, or as blocks of arrays."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from obikmer.index.layers.interface import Scanner, Span
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.index.table import Table, dense_tables, digits, header_line
from obikmer.kernels.jit import U8Array
from obikmer.kernels.text.exports import UNITIG_HEADER, dump_lines, unitig_records
from obikmer.kernels.text.put import NEWLINE, SLACK, Strings
from obikmer.pipeline.joining import write_from_workers
from obikmer.pipeline.readers import Workers, workers_for
from obikmer.runtime.progress import own_memory
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.results import ResultFile

_LEAST_MEMORY = 32 << 20
_MOST_TEXT = 8 << 20
# Several texts of each thread wait to be written, and values may be longer than they are planned.
_MEMORY_PER_TEXT_BYTE = 12
_USUAL_CELL = len("\t10")
# Not sized from the memory, since the ids of the unitigs depend on it.
_UNITIG_SPAN = 1 << 18
_BLOCK_SPAN = 1 << 22
_PART_KMERS = 1 << 25

# A span and its number.
_Numbered = tuple[int, Span]
_Text = Callable[[Scanner, _Numbered], Iterator[U8Array]]


def dump(reader: IndexReader, file: BinaryIO, header: bool, options: ComputeOptions) -> None:
    """Write each k-mer and its values as a line of TSV."""
    k, labels = reader.catalog.k, reader.catalog.columns
    with workers_for(reader, options, _LEAST_MEMORY) as workers:
        text = min(workers.memory // _MEMORY_PER_TEXT_BYTE, _MOST_TEXT)
        span_kmers = max(text // (k + 1 + _USUAL_CELL * len(labels)), 1)
        first = header_line(["kmer", *labels]) if header else b""
        _Export(reader, _lines).write(file, first, span_kmers, workers, "dump")


def unitigs(reader: IndexReader, file: BinaryIO, options: ComputeOptions) -> None:
    """Write the stored unitigs as FASTA."""
    with workers_for(reader, options, _LEAST_MEMORY) as workers:
        _Export(reader, _records).write(file, b"", _UNITIG_SPAN, workers, "unitigs")


def blocks(reader: IndexReader) -> Iterator[Table]:
    """Every k-mer once with its row, in tables of bounded size."""
    labels = tuple(reader.catalog.columns)
    scanner = scanner_of(reader.within(reader.cache.max_bytes))
    for span in scanner.spans(_BLOCK_SPAN):
        for kmers, rows in scanner.blocks(span):
            yield from dense_tables(kmers, rows, labels)


class _Export:
    """The text of all spans. It keeps its scanners, whose work arrays are dear to touch anew."""

    def __init__(self, reader: IndexReader, text: _Text) -> None:
        self._reader, self._text = reader, text
        self._idle: list[Scanner] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._reader, self._text)

    def write(self, file: BinaryIO, header: bytes, span_kmers: int, workers: Workers, phase: str) -> None:
        spans = list(enumerate(scanner_of(self._reader).spans(span_kmers)))
        if isinstance(file, ResultFile) and file.destination and not workers.executor.embedded:
            write_from_workers(file.destination, header, self._of_part, self._parts(spans), workers, phase)
            if file.destination.is_written:
                return
        file.write(header)
        for texts in workers.stream(self._of_span, spans, phase):
            for text in texts:
                file.write(text.data)

    def _parts(self, spans: list[_Numbered]) -> list[list[_Numbered]]:
        """Neighbouring spans of one partition, so that other workers fetch few of the same bytes."""
        catalog, parts = self._reader.catalog, []
        n_parts = -(-catalog.n_kmers // catalog.n_partitions // _PART_KMERS) or 1

        def partition_of(numbered: _Numbered) -> int:
            return numbered[1].prefix.value >> numbered[1].prefix.bits - catalog.partition_bits

        for _, group in itertools.groupby(spans, partition_of):
            inside = list(group)
            step = -(-len(inside) // n_parts)
            parts += [inside[first : first + step] for first in range(0, len(inside), step)]
        return parts

    def _of_part(self, spans: list[_Numbered]) -> Iterator[memoryview]:
        scanner = scanner_of(self._reader.within(min(own_memory() // 2, self._reader.cache.max_bytes)))
        return (text.data for span in spans for text in self._text(scanner, span))

    def _of_span(self, span: _Numbered) -> list[U8Array]:
        try:
            scanner = self._idle.pop()
        except IndexError:
            scanner = scanner_of(self._reader)
        texts = list(self._text(scanner, span))
        self._idle.append(scanner)
        return texts


def _lines(scanner: Scanner, numbered: _Numbered) -> Iterator[U8Array]:
    k, columns = scanner.catalog.k, len(scanner.catalog.columns)
    for kmers, rows in scanner.blocks(numbered[1]):
        values = rows.values[rows.starts[0] : rows.starts[-1]] if columns else rows.values[:0]
        room = kmers.size * (k + 1 + 2 * columns) + values.size * (digits(values) - 1)
        out = np.empty(room + SLACK, np.uint8)
        yield out[: dump_lines(kmers, k, rows, columns, out)]


def _records(scanner: Scanner, numbered: _Numbered) -> Iterator[U8Array]:
    (number, span), written = numbered, 0
    for letters in scanner.unitigs(span):
        ends = np.flatnonzero(letters == NEWLINE) + 1
        out = np.empty(letters.size + ends.size * UNITIG_HEADER, np.uint8)
        yield out[: unitig_records(Strings(letters, np.append(0, ends)), number, written, out)]
        written += ends.size
