"""`export`: the matrix as a Zarr group. Each task compresses one chunk of rows and stores it."""

import functools
import json
import logging
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from obikmer.errors import ObikmerError, UsageError
from obikmer.index.matrix import CHUNK_BYTES, Matrix, RowChunk
from obikmer.index.view import IndexView
from obikmer.pipeline.common.readers import workers_for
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


def export(view: IndexView, output: Store, force: bool, options: ComputeOptions) -> None:
    """Write the group at `output`, where there may be an older export only with `force`."""
    _check_place(output, view.reader.store, force)
    with _draft(output) as draft, workers_for(view.reader, options, _LEAST_MEMORY) as workers:
        matrix, executor = Matrix(view.through(workers.reader)), workers.executor
        executor.check_visible(stores=[draft])
        partitions = range(view.reader.catalog.n_partitions)
        chunks = matrix.chunks(executor.map(matrix.sized_spans, partitions, "count"))
        store_chunk = functools.partial(_store_chunk, matrix, draft)
        n_bytes = sum(executor.map(store_chunk, list(enumerate(chunks)), "export"))
        n_rows = sum(chunk.size for chunk in chunks)
        objects = _description(matrix, n_rows)
        for path in sorted(objects, key=lambda path: path == _ROOT):
            draft.write(path, objects[path].to_bytes())
    log.info(
        "Exported %s k-mers by %s columns, in %s bytes.", *(f"{n:,}" for n in (n_rows, matrix.width, n_bytes))
    )


def _arrays(matrix: Matrix, n_rows: int, objects: dict[str, Any]) -> tuple[Any, Any]:
    """`kmers` and `values`, whose objects go to a dictionary: a `Store` has the credentials and retries."""

    def create(name: str, shape: tuple[int, ...], dtype: Any, across: str, **attributes: Any) -> Any:
        return zarr.create_array(
            objects,
            name=name,
            shape=(n_rows, *shape),
            chunks=(matrix.chunk_rows, *(max(1, size) for size in shape)),
            dtype=dtype,
            compressors=_COMPRESSOR,
            dimension_names=["kmer", across][: 1 + len(shape)],
            attributes=attributes,
            config={"write_empty_chunks": True},
        )

    coordinates = "samples" if matrix.kmer_shape else "kmers samples"
    return (
        create(
            "kmers", matrix.kmer_shape, np.uint64, "word", encoding="ACGT as 0 to 3, the first base highest"
        ),
        create("values", (matrix.width,), matrix.dtype, "sample", coordinates=coordinates),
    )


def _store_chunk(matrix: Matrix, store: Store, numbered: tuple[int, RowChunk]) -> int:
    number, chunk = numbered
    start = number * matrix.chunk_rows
    objects: dict[str, Any] = {}
    for array, content in zip(_arrays(matrix, start + chunk.size, objects), matrix.read(chunk), strict=True):
        array[start:] = content
    encoded = {path: data.as_numpy_array() for path, data in objects.items() if not path.endswith(_ROOT)}
    for path, data in encoded.items():
        store.write(path, data.data)
    return sum(data.size for data in encoded.values())


def _description(matrix: Matrix, n_rows: int) -> dict[str, Any]:
    """All the objects of the group but the chunks of `kmers` and `values`."""
    view, catalog = matrix.view, matrix.view.reader.catalog
    objects: dict[str, Any] = {}
    facts = {"k": catalog.k, "payload": view.payload, "theta": catalog.theta, "level_max": catalog.level_max}
    metadata = {sample.label: sample.metadata for sample in view.samples}
    group = zarr.create_group(objects, attributes={_MARK: 1, **facts, "metadata": metadata})
    _arrays(matrix, n_rows, objects)
    samples = group.create_array(
        "samples",
        shape=(matrix.width,),
        chunks=(max(1, matrix.width),),
        dtype=str,
        dimension_names=["sample"],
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
