"""A folder or bucket seen as named, immutable objects, and one object that can be swapped atomically.

Each kind of store implements the primitives `_get`, `_get_range`, `_put`, `_list`, `_children`, `_delete`
and `_swap`. All reading and writing goes through them, and the public methods turn their failures into
`StoreError`s.
"""

from __future__ import annotations

import errno
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import IO, TYPE_CHECKING, Any, NamedTuple, TypeVar

import xxhash

from obikmer.errors import ConflictError, DamagedIndexError, StoreError

if TYPE_CHECKING:
    import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

REQUESTS_AT_ONCE = 8


class MissingObjectError(DamagedIndexError):
    """An object that should be in the store is not."""


class Entry(NamedTuple):
    """One object of a listing."""

    path: str
    size: int
    modified: float


def digest(data: bytes | memoryview) -> str:
    """Return the XXH3-64 of `data` as 16 hexadecimal digits."""
    return xxhash.xxh3_64_hexdigest(data)


def concurrently(
    function: Callable[[Item], Result], items: Sequence[Item], at_once: int = REQUESTS_AT_ONCE
) -> list[Result]:
    """Map `function` over `items` on threads, so that their waits overlap."""
    if min(len(items), at_once) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(at_once, thread_name_prefix="obikmer-store")
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


class Store(ABC):
    """Objects under one root, named by relative paths with `/`. Picklable and thread-safe."""

    is_local = False
    name: str
    """The root as messages show it. Never holds credentials."""
    location: str
    """The same, but valid from any working directory."""
    options: Mapping[str, Any] = {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def describe(self, path: str) -> str:
        """Return the name of an object for a message."""
        return f"{self.name.rstrip('/')}/{path}" if path else self.name

    def read(self, path: str, limit: int | None = None) -> bytes:
        """Return a whole object, or its first `limit` bytes."""
        with self.explained("read", path):
            return self._get(path, limit)

    def read_if_present(self, path: str, limit: int | None = None) -> bytes | None:
        """Like `read`, but return None where there is no such object."""
        try:
            return self.read(path, limit)
        except MissingObjectError:
            return None

    def read_into(self, path: str, offset: int, out: memoryview) -> int:
        """Read from byte `offset` into `out`. Return the bytes read, fewer if the object ends first."""
        with self.explained("read", path):
            return self._get_range(path, offset, out)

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
        with self.explained("write", path), self._put(path, durable) as file:
            yield file

    def write(self, path: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """Store an object, all at once."""
        with self.writing(path, durable=durable) as file:
            file.write(data)

    def list(self, folder: str = "") -> Sequence[Entry]:
        """Return every object below `folder`, at any depth."""
        with self.explained("list", folder):
            return sorted(self._list(folder))

    def children(self, folder: str = "") -> Sequence[str]:
        """Return the names of the objects and folders directly in `folder`."""
        with self.explained("list", folder):
            return sorted(self._children(folder))

    def holds(self, folder: str) -> bool:
        """Say whether there is anything in `folder`, without listing all of it."""
        with self.explained("list", folder):
            return self._holds(folder)

    def stat(self, path: str) -> Entry | None:
        """Return what a listing would say of one object, or None if there is none."""
        with self.explained("list", path):
            return self._stat(path)

    def delete(self, paths: Iterable[str]) -> None:
        """Delete objects. One that is already gone is not an error."""
        if doomed := list(paths):
            with self.explained("delete from", ""):
                self._delete(doomed)

    def swap(self, path: str, expected: str | None, data: bytes) -> None:
        """Replace an object only if its `digest` is still `expected` (None: only if it does not exist)."""
        with self.explained("write", path):
            swapped = self._swap(path, expected, data)
        if not swapped:
            raise self.conflict()

    def conflict(self) -> ConflictError:
        """Return the error of a transaction that another one has overtaken."""
        return ConflictError(
            f"{self.name}: another run changed the index first, so this one changed nothing. Run it again."
        )

    @abstractmethod
    def check_swaps(self, probe: str) -> None:
        """Raise unless `swap` is safe here. `probe` is an existing object of the caller's own."""

    def flush(self, paths: Iterable[str]) -> None:  # noqa: B027
        """Make these objects, and the names in these folders, survive a power cut. In a bucket they do."""

    def prune(self, folder: str, *, below: bool = True) -> None:  # noqa: B027
        """Remove `folder` if it is empty, after the empty folders below it. Buckets have no folders."""

    @abstractmethod
    def _get(self, path: str, limit: int | None) -> bytes: ...

    @abstractmethod
    def _get_range(self, path: str, offset: int, out: memoryview) -> int: ...

    @abstractmethod
    def _put(self, path: str, durable: bool) -> AbstractContextManager[IO[bytes]]: ...

    @abstractmethod
    def _list(self, folder: str) -> Iterable[Entry]: ...

    @abstractmethod
    def _children(self, folder: str) -> Iterable[str]: ...

    @abstractmethod
    def _delete(self, paths: Sequence[str]) -> None: ...

    @abstractmethod
    def _swap(self, path: str, expected: str | None, data: bytes) -> bool: ...

    def _holds(self, folder: str) -> bool:
        return next(iter(self._list(folder)), None) is not None

    def _stat(self, path: str) -> Entry | None:
        return next((entry for entry in self._list(path.rpartition("/")[0]) if entry.path == path), None)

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
