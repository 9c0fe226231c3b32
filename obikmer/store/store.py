"""A folder or bucket seen as named, immutable objects, and one object that can be swapped atomically."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any

import xxhash

from obikmer.errors import ConflictError, DamagedIndexError, StoreError, UsageError
from obikmer.files.interface import REQUESTS_AT_ONCE, Entry, FileSystem, concurrently
from obikmer.files.local import LocalFiles
from obikmer.remote.opening import open_server
from obikmer.remote.urls import public_name

if TYPE_CHECKING:
    import numpy as np


class MissingObjectError(DamagedIndexError):
    """An object that should be in the store is not."""


def digest(data: bytes | memoryview) -> str:
    """Return the XXH3-64 of `data` as 16 hexadecimal digits."""
    return xxhash.xxh3_64_hexdigest(data)


class Store:
    """Objects under one root, named by relative paths with `/`. Picklable and thread-safe.

    It turns the failures of its file system into `StoreError`s that name the object.
    """

    name: str
    """The root as messages show it. Never holds credentials."""
    location: str
    """The same, but valid from any working directory."""
    files: FileSystem

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None = None) -> None:
        protocol, separator, rest = url.partition("://")
        if not separator or protocol in ("file", "local"):
            self.name = rest if separator else url
            self.location = os.path.abspath(os.path.expanduser(self.name))
            self.files = LocalFiles(self.location)
        else:
            self.name = self.location = public_name(url).rstrip("/")
            with self.explained("open", ""):
                self.files = open_server(url, storage_options)
        self.is_local, self.options = self.files.is_local, self.files.options

    def __repr__(self) -> str:
        return f"Store({self.name!r})"

    def describe(self, path: str) -> str:
        """Return the name of an object for a message."""
        return f"{self.name.rstrip('/')}/{path}" if path else self.name

    def file(self, path: str) -> str:
        """Return the absolute name of the file that holds an object of a local store."""
        return f"{self.location}/{path}"

    def read(self, path: str, limit: int | None = None) -> bytes:
        """Return a whole object, or its first `limit` bytes."""
        with self.explained("read", path):
            return self.files.read(path, limit)

    def read_if_present(self, path: str, limit: int | None = None) -> bytes | None:
        """Like `read`, but return None where there is no such object."""
        with self.explained("read", path):
            return self.files.read_if_present(path, limit)

    def read_into(self, path: str, offset: int, out: memoryview) -> int:
        """Read from byte `offset` into `out`. Return the bytes read, fewer if the object ends first."""
        with self.explained("read", path):
            return self.files.read_into(path, offset, out)

    def read_ranges(self, ranges: Iterable[tuple[str, int, np.ndarray]]) -> None:
        """Fill each contiguous array from its object, starting at its byte offset."""

        def fill(request: tuple[str, int, np.ndarray]) -> None:
            path, offset, out = request
            if self.read_into(path, int(offset), out.data.cast("B")) < out.nbytes:
                raise DamagedIndexError(
                    f"{self.describe(path)}: the object is truncated: it ends before byte "
                    f"{int(offset) + out.nbytes:,}."
                )

        wanted = [request for request in ranges if request[2].nbytes]
        concurrently(fill, wanted, 1 if self.is_local else REQUESTS_AT_ONCE)

    @contextmanager
    def writing(self, path: str, *, durable: bool = True) -> Iterator[IO[bytes]]:
        """Yield a file whose content becomes the object, all at once, unless the block raises."""
        with self.explained("write", path), self.files.writing(path, durable) as file:
            yield file

    def write(self, path: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """Store an object, all at once."""
        with self.explained("write", path):
            self.files.write(path, data, durable)

    def list(self, folder: str = "") -> Sequence[Entry]:
        """Return every object below `folder`, at any depth."""
        with self.explained("list", folder):
            return sorted(self.files.walk(folder))

    def children(self, folder: str = "") -> Sequence[str]:
        """Return the names of the objects and folders directly in `folder`."""
        with self.explained("list", folder):
            return sorted(self.files.children(folder))

    def holds(self, folder: str) -> bool:
        """Say whether there is anything in `folder`, without listing all of it."""
        with self.explained("list", folder):
            return self.files.holds(folder)

    def stat(self, path: str) -> Entry | None:
        """Return what a listing would say of one object, or None if there is none."""
        with self.explained("list", path):
            return self.files.stat(path)

    def delete(self, paths: Iterable[str]) -> None:
        """Delete objects. One that is already gone is not an error."""
        if doomed := list(paths):
            with self.explained("delete from", ""):
                self.files.delete(doomed)

    def swap(self, path: str, expected: str | None, data: bytes) -> None:
        """Replace an object only if its `digest` is still `expected` (None: only if it does not exist)."""
        with self.explained("write", path):
            if not self.files.swap(path, lambda old: expected == (old if old is None else digest(old)), data):
                raise self.conflict()

    def conflict(self) -> ConflictError:
        """Return the error of a transaction that another one has overtaken."""
        return ConflictError(
            f"{self.name}: another run changed the index first, so this one changed nothing. Run it again."
        )

    def check_swaps(self, probe: str) -> None:
        """Raise unless `swap` is safe here. `probe` is an existing object of the caller's own."""
        with self.explained("write", ""):
            self.files.check_swaps(probe)

    def flush(self, paths: Iterable[str]) -> None:
        """Make these objects, and the names in these folders, survive a power cut. In a bucket they do."""
        with self.explained("write", ""):
            self.files.flush(paths)

    def prune(self, folder: str, *, below: bool = True) -> None:
        """Remove `folder` if it is empty, after the empty folders below it. Buckets have no folders."""
        self.files.prune(folder, below)

    @contextmanager
    def explained(self, action: str, path: str) -> Iterator[None]:
        """Turn an `OSError` into a `StoreError` that names the object and the cause."""
        try:
            yield
        except OSError as error:
            if action == "read" and isinstance(error, FileNotFoundError | NotADirectoryError):
                raise MissingObjectError(f"{self.describe(path)}: the object is missing.") from None
            raise StoreError(f"Cannot {action} {self.describe(path)}: {_cause(error)}") from None


def _cause(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        what = "the disk is full" if error.errno == errno.ENOSPC else "the disk quota is used up"
        return f"{what}. Free some space and run the same command again."
    text = (error.strerror or str(error) or type(error).__name__).rstrip(".")
    return f"{text[0].lower()}{text[1:]}." if text[1:2].islower() else f"{text}."


def open_store(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Store:
    """Return the store at a path or an fsspec URL. Nothing is read or created."""
    if not os.fspath(url):
        raise UsageError("The path of an index cannot be empty.")
    return Store(os.fspath(url), storage_options)


def open_beside(store: Store, url: str | os.PathLike[str]) -> Store:
    """Open another store, with the endpoint and credentials of `store` if it is of the same kind."""
    same_kind = os.fspath(url).partition("://")[0] == store.location.partition("://")[0]
    return open_store(url, store.options if same_kind else None)
