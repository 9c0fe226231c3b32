"""Everything that an index holds: as TSV, as FASTA, or as blocks of arrays."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from obikmer.index.layers.interface import Scanner, Span
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.index.table import Table, dense_tables, digits, header_line
from obikmer.kernels.jit import U8Array, U64Array
from obikmer.kernels.rows import Rows
from obikmer.kernels.text.exports import UNITIG_HEADER, dump_lines, unitig_records
from obikmer.kernels.text.put import NEWLINE, SLACK, Strings
from obikmer.pipeline.readers import workers_for
from obikmer.runtime.resources import ComputeOptions

_LEAST_MEMORY = 32 << 20
_MOST_TEXT = 8 << 20
# Several texts of each thread wait to be written, and values may be longer than they are planned.
_MEMORY_PER_TEXT_BYTE = 12
_USUAL_CELL = len("\t10")
# Not sized from the memory, since the ids of the unitigs depend on it.
_UNITIG_SPAN = 1 << 18
_BLOCK_SPAN = 1 << 22


def dump(reader: IndexReader, file: BinaryIO, header: bool, options: ComputeOptions) -> None:
    """Write each k-mer and its values as a line of TSV."""
    k, labels = reader.catalog.k, reader.catalog.columns
    with workers_for(reader, options, _LEAST_MEMORY) as workers:
        text = min(workers.memory // _MEMORY_PER_TEXT_BYTE, _MOST_TEXT)
        spans = scanner_of(reader).spans(max(text // (k + 1 + _USUAL_CELL * len(labels)), 1))
        if header:
            file.write(header_line(["kmer", *labels]))
        _write(workers.stream(_Lines(reader), spans, "dump"), file)


def unitigs(reader: IndexReader, file: BinaryIO, options: ComputeOptions) -> None:
    """Write the stored unitigs as FASTA."""
    with workers_for(reader, options, _LEAST_MEMORY) as workers:
        spans = list(enumerate(scanner_of(reader).spans(_UNITIG_SPAN)))
        _write(workers.stream(functools.partial(_records, reader), spans, "unitigs"), file)


def blocks(reader: IndexReader) -> Iterator[Table]:
    """Every k-mer once with its row, in tables of bounded size."""
    labels = tuple(reader.catalog.columns)
    scanner = scanner_of(reader)
    for span in scanner.spans(_BLOCK_SPAN):
        for kmers, rows in scanner.blocks(span):
            yield from dense_tables(kmers, rows, labels)


def _write(texts: Iterable[list[U8Array]], file: BinaryIO) -> None:
    for pieces in texts:
        for piece in pieces:
            file.write(piece.data)


class _Lines:
    """Gives the text of a span. It keeps its scanners, whose work arrays are dear to touch anew."""

    def __init__(self, reader: IndexReader) -> None:
        self._reader = reader
        self._idle: list[Scanner] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._reader,)

    def __call__(self, span: Span) -> list[U8Array]:
        try:
            scanner = self._idle.pop()
        except IndexError:
            scanner = scanner_of(self._reader)
        pieces = [self._text(*block) for block in scanner.blocks(span)]
        self._idle.append(scanner)
        return pieces

    def _text(self, kmers: U64Array, rows: Rows) -> U8Array:
        k, columns = self._reader.catalog.k, len(self._reader.catalog.columns)
        values = rows.values[rows.starts[0] : rows.starts[-1]] if columns else rows.values[:0]
        room = kmers.size * (k + 1 + 2 * columns) + values.size * (digits(values) - 1)
        out = np.empty(room + SLACK, np.uint8)
        return out[: dump_lines(kmers, k, rows, columns, out)]


def _records(reader: IndexReader, numbered: tuple[int, Span]) -> list[U8Array]:
    number, span = numbered
    pieces, written = [], 0
    for letters in scanner_of(reader).unitigs(span):
        ends = np.flatnonzero(letters == NEWLINE) + 1
        out = np.empty(letters.size + ends.size * UNITIG_HEADER, np.uint8)
        pieces.append(out[: unitig_records(Strings(letters, np.append(0, ends)), number, written, out)])
        written += ends.size
    return pieces
