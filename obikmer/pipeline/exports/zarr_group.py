"""`export`: the matrix as a Zarr group, dense or sparse. Each task compresses and stores one chunk."""

import functools
import json
import logging
import os
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from obikmer.errors import ObikmerError, UsageError
from obikmer.index.matrix import CHUNK_BYTES, Matrix, value_dtype
from obikmer.index.sparse_matrix import SparseMatrix
from obikmer.index.view import IndexView
from obikmer.pipeline.common.readers import workers_for
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.exports.forms import warn_of_size
from obikmer.runtime.executor import Executor
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.store import Store, open_store
from obikmer.store.temporary import temporary_path

log = logging.getLogger(__name__)
_ROOT = "zarr.json"
# The attribute by which an export is known. Until it is complete, its root has only this, and is not Zarr.
_MARK = "obikmer_export"
# A scanner, and a chunk with the copies that encoding makes.
_LEAST_MEMORY = (32 << 20) + 3 * CHUNK_BYTES
_COMPRESSOR = ZstdCodec(level=3, checksum=True)
# Small numbers in wide integers, as the arrays of sparse rows are, compress best with their bytes shuffled.
_SHUFFLING = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()


def export(view: IndexView, output: Store, force: bool, sparse: bool, options: ComputeOptions) -> None:
    """Write the group at `output`, where there may be an older export only with `force`."""
    _check_place(output, view.reader.store, force)
    if view.selection:
        view.selection.warn_of_dropped_metadata()
    if not sparse:
        dense_bytes = view.most_kmers * len(view.samples) * value_dtype(view).itemsize
        warn_of_size(view, "The matrix", dense_bytes, 8 * (view.most_values + view.most_kmers), "--sparse")
    with _draft(output) as draft, workers_for(view.reader, options, _LEAST_MEMORY) as workers:
        view, executor = view.through(workers.reader), workers.executor
        executor.check_visible(stores=[draft])
        if sparse:
            arrays, read, chunks = _sparse_form(view, executor, TaskSizes.of(options).sparse_chunk_items)
        else:
            arrays, read, chunks = _dense_form(view, executor)
        store_chunk = functools.partial(_store_chunk, arrays, read, draft)
        n_bytes = sum(executor.map(store_chunk, list(enumerate(chunks)), "export"))
        objects = _description(view, arrays, sparse)
        for path in sorted(objects, key=lambda path: path == _ROOT):
            draft.write(path, objects[path].to_bytes())
    sizes = arrays[0].shape[0], len(view.samples), n_bytes
    log.info("Exported %s k-mers by %s columns, in %s bytes.", *(f"{size:,}" for size in sizes))


class _Array(NamedTuple):
    """An array of the group that tasks write. It is cut along its first dimension only."""

    name: str
    shape: tuple[int, ...]
    chunk_length: int
    dtype: Any
    dimensions: tuple[str, ...]
    attributes: dict[str, Any] | None = None

    def create(self, objects: dict[str, Any]) -> Any:
        """Its objects go to a dictionary, since it is a `Store` that has the credentials and retries."""
        return zarr.create_array(
            objects,
            name=self.name,
            shape=self.shape,
            chunks=(self.chunk_length, *(max(1, size) for size in self.shape[1:])),
            dtype=self.dtype,
            compressors=_SHUFFLING if self.name.startswith("values/") else _COMPRESSOR,
            dimension_names=self.dimensions,
            attributes=self.attributes,
            config={"write_empty_chunks": True},
        )


# The arrays, a function that gives a chunk of each of them, and what it takes for each chunk in turn.
_Form = tuple[list[_Array], Callable[[Any], Sequence[Any]], Sequence[Any]]


def _kmers(k: int, n_rows: int, chunk_rows: int) -> _Array:
    shape, dimensions = ((n_rows, 2), ("kmer", "word")) if k > 32 else ((n_rows,), ("kmer",))
    encoding = {"encoding": "ACGT as 0 to 3, the first base highest"}
    return _Array("kmers", shape, chunk_rows, np.uint64, dimensions, encoding)


def _dense_form(view: IndexView, executor: Executor) -> _Form:
    matrix = Matrix(view)
    chunks = matrix.chunks(executor.map(matrix.sized_spans, range(view.reader.catalog.n_partitions), "count"))
    shape = sum(chunk.size for chunk in chunks), matrix.width
    coordinates = {"coordinates": "samples" if matrix.kmer_shape else "kmers samples"}
    values = _Array("values", shape, matrix.chunk_rows, matrix.dtype, ("kmer", "sample"), coordinates)
    return [_kmers(view.k, shape[0], matrix.chunk_rows), values], matrix.read, chunks


def _sparse_form(view: IndexView, executor: Executor, chunk_items: int) -> _Form:
    matrix, partitions = SparseMatrix(view, chunk_items), range(view.reader.catalog.n_partitions)
    shape, chunks = matrix.chunks(executor.map(matrix.counted_spans, partitions, "count"))
    arrays = [
        _kmers(view.k, shape.n_rows, shape.chunk_rows),
        _Array("values/indptr", (shape.n_rows + 1,), shape.chunk_rows, np.int64, ("bound",)),
        _Array("values/indices", (shape.n_values,), shape.chunk_values, np.int32, ("value",)),
        _Array("values/data", (shape.n_values,), shape.chunk_values, value_dtype(view), ("value",)),
    ]
    return arrays, functools.partial(matrix.read, shape), chunks


def _store_chunk(
    arrays: list[_Array], read: Callable[[Any], Sequence[Any]], store: Store, numbered: tuple[int, Any]
) -> int:
    number, chunk = numbered
    objects: dict[str, Any] = {}
    for array, content in zip(arrays, read(chunk), strict=True):
        if len(content):
            start = number * array.chunk_length
            array.create(objects)[start : start + len(content)] = content
    encoded = {path: data.as_numpy_array() for path, data in objects.items() if not path.endswith(_ROOT)}
    for path, data in encoded.items():
        store.write(path, data.data)
    return sum(data.size for data in encoded.values())


def _description(view: IndexView, arrays: list[_Array], sparse: bool) -> dict[str, Any]:
    """All the objects of the group but the chunks of `arrays`."""
    catalog, width = view.reader.catalog, len(view.samples)
    objects: dict[str, Any] = {}
    facts = {"k": catalog.k, "payload": view.payload, "theta": catalog.theta, "level_max": catalog.level_max}
    metadata = {sample.label: sample.metadata for sample in view.samples}
    group = zarr.create_group(objects, attributes={_MARK: 1, **facts, "metadata": metadata})
    if sparse:
        # By these attributes, anndata knows a sparse matrix.
        encoding = {"encoding-type": "csr_matrix", "encoding-version": "0.1.0"}
        group.create_group("values", attributes={**encoding, "shape": [arrays[0].shape[0], width]})
    for array in arrays:
        array.create(objects)
    samples = group.create_array(
        "samples", shape=(width,), chunks=(max(1, width),), dtype=str, dimension_names=["sample"]
    )
    samples[:] = np.array(view.labels, object)
    # xarray warns without consolidated metadata, and Zarr warns that it is an extension.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(objects)
    return objects


def _check_place(output: Store, index: Store, force: bool) -> None:
    own, theirs = (os.path.realpath(s.location) if s.is_local else s.location for s in (output, index))
    if f"{own.rstrip('/')}/".startswith(f"{theirs.rstrip('/')}/"):
        raise UsageError(f"{output.name}: this is the index, or lies inside it.")
    if output.is_local and os.path.isfile(own):
        raise UsageError(f"{output.name}: this is a file, and an export is a folder.")
    if not output.holds(""):
        return
    try:
        root = json.loads(output.read_if_present(_ROOT) or b"{}")
        abandoned, complete = _MARK in root, _MARK in root.get("attributes", {})
    except (ValueError, TypeError, AttributeError):
        abandoned = complete = False
    if not (abandoned or complete) or set(output.children()) - {_ROOT, "kmers", "values", "samples"}:
        raise UsageError(f"{output.name} holds something other than an export. Name a new folder.")
    if not force:
        state = "an export" if complete else "an unfinished export, which may still be running"
        raise UsageError(f"{output.name} already holds {state}. Use --force to replace it.")


@contextmanager
def _draft(output: Store) -> Iterator[Store]:
    """A store to fill. A folder is filled under another name; a bucket cannot rename, so is emptied."""
    target = os.path.realpath(output.location)
    beside = str(temporary_path(os.path.dirname(target)))
    draft = open_store(beside) if output.is_local else output
    draft.write(_ROOT, json.dumps({_MARK: "unfinished"}).encode())
    try:
        draft.delete(entry.path for entry in draft.list() if entry.path != _ROOT)
        yield draft
        if output.is_local:
            with output.explained("write", ""):
                _replace_folder(beside, target)
    except BaseException:
        with suppress(ObikmerError):
            draft.delete(entry.path for entry in draft.list() if entry.path != _ROOT)
            draft.delete([_ROOT])
            draft.prune("")
        raise


def _replace_folder(new: str, target: str) -> None:
    old = f"{new}-old"
    with suppress(FileNotFoundError):
        os.rename(target, old)
    os.rename(new, target)
    shutil.rmtree(old, ignore_errors=True)
