"""An index as one dense matrix of k-mers by samples, in chunks of rows that can be read apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.index.codec import as_words
from obikmer.index.layers.interface import Span
from obikmer.index.view import IndexView
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.row_moves import spread_counts, spread_presence

CHUNK_BYTES = 16 << 20
_MOST_ROWS = 1 << 20
# A span at the edge of a chunk is read for its neighbour too.
_SPANS_PER_CHUNK = 8

# A span, and a number of k-mers.
SizedSpans = list[tuple[Span, int]]


class RowChunk(NamedTuple):
    """`size` rows of the matrix: the k-mers of `spans`, after the first `skip`."""

    spans: list[Span]
    skip: int
    size: int


def value_dtype(view: IndexView) -> np.dtype[Any]:
    return np.dtype(np.uint32 if view.payload == "counts" else np.uint8)


class Matrix:
    """The rows come by partition, then by layer. Their order does not depend on the workers."""

    def __init__(self, view: IndexView) -> None:
        self.view, self.width = view, len(view.samples)
        self.dtype = value_dtype(view)
        self.kmer_shape = (2,) if view.k > 32 else ()
        fitting = max(1, CHUNK_BYTES // (self.dtype.itemsize * max(1, self.width)))
        self.chunk_rows = min(1 << fitting.bit_length() - 1, _MOST_ROWS)

    def sized_spans(self, partition: int) -> SizedSpans:
        """The spans of a partition that have any k-mer to show."""
        size = max(1, self.chunk_rows // _SPANS_PER_CHUNK)
        with self.view.scanner() as scanner:
            spans = scanner.partition_spans(partition, size)
        return [(span, count) for span in spans if (count := self.view.count(span))]

    def chunks(self, partitions: Sequence[SizedSpans]) -> list[RowChunk]:
        """The chunks of `chunk_rows`, from the `sized_spans` of every partition. The last may be shorter."""
        spans = [span for sized in partitions for span, _ in sized]
        bounds = np.cumsum([0, *(count for sized in partitions for _, count in sized)])
        chunks, total = [], int(bounds[-1])
        for start in range(0, total, self.chunk_rows):
            stop = min(start + self.chunk_rows, total)
            first, end = bounds.searchsorted(start, "right") - 1, bounds.searchsorted(stop)
            chunks.append(RowChunk(spans[first:end], start - int(bounds[first]), stop - start))
        return chunks

    def read(self, chunk: RowChunk, with_values: bool = True) -> tuple[NDArray[np.uint64], NDArray[Any]]:
        """The k-mers of a chunk, and their values or no columns."""
        width = self.width * with_values
        kmers = np.empty(chunk.size, kmer_dtype(self.view.k))
        values = np.zeros((chunk.size, width), self.dtype)
        spread: Any = spread_counts if self.dtype == np.uint32 else spread_presence
        row = -chunk.skip
        for block, rows in (block for span in chunk.spans for block in self.view.blocks(span)):
            start, stop = max(0, -row), min(block.size, chunk.size - row)
            if start < stop:
                kmers[row + start : row + stop] = block[start:stop]
                if width:
                    own = rows._replace(starts=rows.starts[start : stop + 1])
                    spread(own, width, values[row + start :].ravel())
            row += block.size
        return as_words(kmers), values
