"""`Index.to_dask`: the matrix as Dask arrays, whose shape the manifest gives."""

import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from obikmer.index.matrix import Matrix, RowChunk
from obikmer.index.reader import IndexReader
from obikmer.index.table import table_of
from obikmer.index.view import IndexView
from obikmer.store.cache import CacheLimits

_CACHE_BYTES = 64 << 20


class _LazyFields(NamedTuple):
    kmers: da.Array
    values: da.Array
    samples: da.Array


class LazyTable(_LazyFields):
    """The arrays of an export, as Dask arrays: `kmers` is [n], `values` is [n, samples], `samples` is labels.

    Above k = 32, `kmers` is [n, 2]. A set has no samples, and no columns in `values`.
    """

    _k: int | None = None  # As in `Table`.

    def to_pandas(self) -> Any:
        """Compute the whole matrix, which must fit in memory, and give it as `Table.to_pandas` does.

        Example:
            >>> obikmer.open("study.idx").to_dask().to_pandas().shape
            (870, 3)
        """
        kmers, values, samples = da.compute(*self)
        return table_of(self._k, kmers, values, np.ones(len(kmers), np.bool_), tuple(samples)).to_pandas()


def lazy_table(reader: IndexReader) -> LazyTable:
    """A task for each partition counts its spans, one lays out the chunks, and one reads each of those."""
    matrix, catalog = Matrix(IndexView(reader.copy(CacheLimits(_CACHE_BYTES)))), reader.catalog
    token = uuid.uuid4().hex
    source, layout = f"index-{token}", f"chunks-{token}"
    sizes = {(f"sizes-{token}", p): (Matrix.sized_spans, source, p) for p in range(catalog.n_partitions)}
    shared: dict[Any, Any] = {source: matrix, **sizes, layout: (Matrix.chunks, source, list(sizes))}
    rows = [
        min(matrix.chunk_rows, catalog.n_kmers - start)
        for start in range(0, catalog.n_kmers, matrix.chunk_rows)
    ]

    def array(name: str, read: Callable[..., Any], shape: tuple[int, ...], dtype: Any) -> da.Array:
        if not rows:
            return da.zeros((0, *shape), dtype=dtype, chunks=-1)
        name, others = f"{name}-{token}", [0] * len(shape)
        tasks = {(name, number, *others): (read, source, layout, number) for number in range(len(rows))}
        return da.Array(shared | tasks, name, (tuple(rows), *((size,) for size in shape)), dtype)

    table = LazyTable(
        array("kmers", _kmers, matrix.kmer_shape, np.uint64),
        array("values", _values, (matrix.width,), matrix.dtype),
        da.from_array(np.array(matrix.view.labels, object), chunks=-1),
    )
    table._k = catalog.k
    return table


def _kmers(matrix: Matrix, chunks: list[RowChunk], number: int) -> NDArray[np.uint64]:
    return matrix.read(chunks[number], with_values=False)[0]


def _values(matrix: Matrix, chunks: list[RowChunk], number: int) -> NDArray[Any]:
    return matrix.read(chunks[number])[1]
