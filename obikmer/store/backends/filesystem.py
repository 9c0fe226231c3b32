"""A store in any other file system that fsspec knows."""

from __future__ import annotations

import shutil
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import IO, Any, TypeVar

from obikmer.errors import StoreError
from obikmer.remote.credentials import options_for
from obikmer.remote.filesystems import FsspecClient
from obikmer.remote.traffic import count
from obikmer.remote.urls import public_name
from obikmer.store.backends.interface import Entry, Store, concurrently, digest
from obikmer.store.backends.uploads import spooled

Result = TypeVar("Result")

_memory_swap = threading.Lock()


class FsspecStore(Store):
    """Objects behind any fsspec URL. Enough to read an index or hold intermediates, but not to commit."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self.name = self.location = public_name(url).rstrip("/")
        with self.explained("open", ""):
            self.options = options_for(url, storage_options)
        self._client = FsspecClient(url, self.options)

    def check_swaps(self, probe: str) -> None:
        if not self.name.startswith("memory://"):
            raise StoreError(
                f"{self.name}: this kind of store has no conditional write, so two commands could overwrite "
                "each other. Write the index to a folder or to S3, and copy it here."
            )

    def _call(self, path: str, request: Callable[[Any, str], Result]) -> Result:
        """Return `request(file system, the object's name in it)`."""
        return self._client.call(
            lambda fs, root: request(fs, "/".join(filter(None, [root.rstrip("/"), path])))
        )

    def _get(self, path: str, limit: int | None) -> bytes:
        return self._call(path, lambda fs, key: fs.cat_file(key, start=0, end=limit))

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        data = self._call(path, lambda fs, key: fs.cat_file(key, start=offset, end=offset + len(out)))
        out[: len(data)] = data
        return len(data)

    def _put(self, path: str, durable: bool) -> AbstractContextManager[IO[bytes]]:
        def send(spool: IO[bytes], fs: Any, key: str) -> None:
            spool.seek(0)
            fs.makedirs(key.rpartition("/")[0], exist_ok=True)
            with fs.open(key, "wb") as target:
                shutil.copyfileobj(spool, target)
            count(bytes_written=spool.tell())

        return spooled(lambda spool: self._call(path, lambda fs, key: send(spool, fs, key)))

    def _list(self, folder: str) -> Iterable[Entry]:
        def find(fs: Any, key: str) -> list[Entry]:
            fs.invalidate_cache()
            skip = len(key) - len(folder) if folder else len(key) + 1
            found = fs.find(key, detail=True)
            return [Entry(name[skip:], info["size"], time.time()) for name, info in found.items()]

        return self._call(folder, find)

    def _children(self, folder: str) -> Iterable[str]:
        skip = len(folder) + 1 if folder else 0
        return {entry.path[skip:].partition("/")[0] for entry in self._list(folder)}

    def _delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self._call(path, lambda fs, key: fs.rm_file(key))

        concurrently(delete, paths)

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        self.check_swaps(path)
        with _memory_swap:
            current = self.read_if_present(path)
            if expected != (None if current is None else digest(current)):
                return False
            self._call(path, lambda fs, key: fs.pipe_file(key, data))
            return True
