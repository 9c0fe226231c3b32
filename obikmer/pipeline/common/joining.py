"""One large result, written by the workers of a cluster: in parts beside it, which they then put together."""

import functools
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import NamedTuple, TypeVar

import numpy as np

from obikmer.errors import ConflictError, DamagedIndexError, StoreError
from obikmer.files.interface import MOST_PARTS, MultipartUploads
from obikmer.pipeline.common.scratch import folder_in
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.seqio.compression import compressing
from obikmer.store.results import Destination
from obikmer.store.store import Store

log = logging.getLogger(__name__)
Item = TypeVar("Item")
Texts = Iterable[bytes | memoryview]

_JOINED = "joined"


class _Part(NamedTuple):
    path: str
    size: int


class _Slice(NamedTuple):
    """Bytes of the result from `offset` on, as ranges of parts: a path, a first byte and a size."""

    number: int
    offset: int
    ranges: list[tuple[str, int, int]]


def write_from_workers(
    destination: Destination,
    header: bytes,
    texts: Callable[[Item], Texts],
    items: Sequence[Item],
    executor: Executor,
    phase: str,
    slice_bytes: int,
) -> None:
    """Make the result `header` and the `texts` of each item, and mark it as written, if the workers can."""
    store = destination.store
    if not (store.is_local or isinstance(store.files, MultipartUploads)):
        return
    try:
        with folder_in(store.location, store, executor, private=store.is_local) as folder:
            write = functools.partial(_write_part, folder, destination.compression)
            parts = [write(lambda text: [text], header)]
            parts += executor.map(functools.partial(write, texts), items, phase)
            if isinstance(store.files, MultipartUploads):
                _join_in_bucket(folder, parts, store, destination.name, executor, slice_bytes)
            else:
                _join_in_folder(folder, parts, f"{store.location}/{destination.name}", executor, slice_bytes)
    except (ConflictError, DamagedIndexError):
        raise
    except StoreError as error:
        log.info("The workers cannot write the result, so it passes through this process. %s", error)
    else:
        destination.is_written = True


def _write_part(folder: Store, compression: str | None, texts: Callable[[Item], Texts], item: Item) -> _Part:
    path = f"part_{os.urandom(8).hex()}"
    with folder.writing(path, durable=False) as stored:
        with ExitStack() as stack:
            file = stack.enter_context(compressing(stored, compression)) if compression else stored
            for text in texts(item):
                file.write(text)
                advance()
        return _Part(path, stored.tell())


def _slices(parts: list[_Part], size: int) -> list[_Slice]:
    slices, offset = [_Slice(0, 0, [])], 0
    for path, length in parts:
        done = 0
        while done < length:
            if offset == len(slices) * size:
                slices.append(_Slice(len(slices), offset, []))
            taken = min(length - done, len(slices) * size - offset)
            slices[-1].ranges.append((path, done, taken))
            done, offset = done + taken, offset + taken
    return slices


def _read_slice(folder: Store, ranges: list[tuple[str, int, int]]) -> memoryview:
    bounds = np.cumsum([0, *(size for *_, size in ranges)])
    data = np.empty(bounds[-1], np.uint8)
    rooms = np.split(data, bounds[1:-1]) if ranges else []
    folder.read_ranges((path, first, room) for (path, first, _), room in zip(ranges, rooms, strict=True))
    return data.data


def _join_in_folder(
    folder: Store, parts: list[_Part], draft: str, executor: Executor, slice_bytes: int
) -> None:
    folder.write(_JOINED, b"", durable=False)
    executor.map(functools.partial(_place, folder), _slices(parts, slice_bytes), "join")
    with folder.explained("write", _JOINED):
        shutil.copymode(draft, f"{folder.location}/{_JOINED}")
        os.replace(f"{folder.location}/{_JOINED}", draft)


def _place(folder: Store, part: _Slice) -> None:
    data = _read_slice(folder, part.ranges)
    with folder.explained("write", _JOINED), open(f"{folder.location}/{_JOINED}", "r+b") as file:
        file.seek(part.offset)
        file.write(data)


def _join_in_bucket(
    folder: Store, parts: list[_Part], store: Store, name: str, executor: Executor, slice_bytes: int
) -> None:
    total = sum(part.size for part in parts)
    slices = _slices(parts, max(slice_bytes, -(-total // MOST_PARTS)))
    if len(slices) == 1:
        store.write(name, _read_slice(folder, slices[0].ranges))
        return
    assert isinstance(store.files, MultipartUploads)
    with store.explained("write", name), store.files.uploading(name, total) as (upload, tags):
        tags += executor.map(functools.partial(_upload, folder, store, name, upload), slices, "join")


def _upload(folder: Store, store: Store, name: str, upload: str, part: _Slice) -> str:
    data = _read_slice(folder, part.ranges)
    assert isinstance(store.files, MultipartUploads)
    with store.explained("write", name):
        return store.files.upload_part(name, upload, part.number, data)
