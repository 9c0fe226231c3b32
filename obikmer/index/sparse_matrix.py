"""An index as compressed sparse rows, in chunks that can be read apart.

Each of the arrays is cut into the same number of equal chunks. K-mers are spread by a hash, so chunk i of the
rows and chunk i of the values come from nearly the same k-mers, and one read gives both.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.codec import as_words
from obikmer.index.layers.interface import Span
from obikmer.index.matrix import value_dtype
from obikmer.index.view import IndexView
from obikmer.kernels.kmers import kmer_dtype

# A span at the edge of a chunk is read for its neighbour too.
_SPANS_PER_CHUNK = 16


class CountedSpan(NamedTuple):
    span: Span
    n_rows: int
    n_values: int


class SparseShape(NamedTuple):
    """The rows and the non-zero values of the whole matrix, and the number of its chunks."""

    n_rows: int
    n_values: int
    n_chunks: int

    @property
    def chunk_rows(self) -> int:
        """`indptr` has one item more than there are rows."""
        return -(-(self.n_rows + 1) // self.n_chunks)

    @property
    def chunk_values(self) -> int:
        return max(1, -(-self.n_values // self.n_chunks))


class SparseChunk(NamedTuple):
    """Chunk `number` of each array, and the spans that it comes from, each after so many rows and values."""

    number: int
    spans: list[tuple[Span, int, int]]


class SparseArrays(NamedTuple):
    """Under the names that SciPy has for them."""

    kmers: NDArray[np.uint64]
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    data: NDArray[Any]


class SparseMatrix:
    """A chunk has at most `chunk_items` rows, and as many values."""

    def __init__(self, view: IndexView, chunk_items: int) -> None:
        self.view, self._chunk_items = view, chunk_items
        self._span_kmers = max(1, int(chunk_items / _SPANS_PER_CHUNK / view.values_per_kmer))

    def counted_spans(self, partition: int) -> list[CountedSpan]:
        """The spans of a partition that have any k-mer to show."""
        with self.view.scanner() as scanner:
            spans = scanner.partition_spans(partition, self._span_kmers)
        return [counted for counted in map(self._counted, spans) if counted.n_rows]

    def _counted(self, span: Span) -> CountedSpan:
        n_rows = n_values = 0
        for kmers, rows in self.view.blocks(span):
            n_rows, n_values = n_rows + kmers.size, n_values + int(rows.starts[-1] - rows.starts[0])
        return CountedSpan(span, n_rows, n_values)

    def chunks(self, partitions: Sequence[list[CountedSpan]]) -> tuple[SparseShape, list[SparseChunk]]:
        """Lay the matrix out, from the `counted_spans` of every partition."""
        spans = [counted for own in partitions for counted in own]
        rows = np.cumsum([0, *(counted.n_rows for counted in spans)])
        values = np.cumsum([0, *(counted.n_values for counted in spans)])
        n_rows, n_values = int(rows[-1]), int(values[-1])
        shape = SparseShape(n_rows, n_values, -(-max(n_rows + 1, n_values) // self._chunk_items))

        def overlapping(bounds: NDArray[np.int64], size: int, number: int) -> range:
            first = int(bounds.searchsorted(number * size, "right")) - 1
            return range(first, min(int(bounds.searchsorted((number + 1) * size)), len(spans)))

        chunks = []
        for number in range(shape.n_chunks):
            needed = {
                *overlapping(rows, shape.chunk_rows, number),
                *overlapping(values, shape.chunk_values, number),
            }
            chunks.append(
                SparseChunk(number, [(spans[n].span, int(rows[n]), int(values[n])) for n in sorted(needed)])
            )
        return shape, chunks

    def read(self, shape: SparseShape, chunk: SparseChunk) -> SparseArrays:
        first_row, first_value = chunk.number * shape.chunk_rows, chunk.number * shape.chunk_values
        kmers = np.empty(_left(shape.n_rows, first_row, shape.chunk_rows), kmer_dtype(self.view.k))
        # No span gives the very last item of `indptr`.
        indptr = np.full(_left(shape.n_rows + 1, first_row, shape.chunk_rows), shape.n_values, np.int64)
        indices = np.empty(_left(shape.n_values, first_value, shape.chunk_values), np.int32)
        data = np.empty(indices.size, value_dtype(self.view))
        for span, row, value in chunk.spans:
            for block, (starts, samples, values) in self.view.blocks(span):
                entries = slice(int(starts[0]), int(starts[-1]))
                _copy_overlap(block, kmers, row - first_row)
                _copy_overlap(starts[:-1] + (value - entries.start), indptr, row - first_row)
                _copy_overlap(samples[entries], indices, value - first_value)
                _copy_overlap(values[entries], data, value - first_value)
                row, value = row + block.size, value + entries.stop - entries.start
        return SparseArrays(as_words(kmers), indptr, indices, data)


def _left(total: int, first: int, most: int) -> int:
    return min(max(total - first, 0), most)


def _copy_overlap(source: NDArray[Any], target: NDArray[Any], offset: int) -> None:
    """Put `source` at `offset` in `target`, leaving out what falls before or after it."""
    start, stop = max(0, -offset), min(source.size, target.size - offset)
    if start < stop:
        target[offset + start : offset + stop] = source[start:stop]
