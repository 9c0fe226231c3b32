"""What inputs and indexes ask of the disk, bucket or server that holds them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import IO, Any, NamedTuple, Protocol, TypeVar, runtime_checkable

Item = TypeVar("Item")
Result = TypeVar("Result")

REQUESTS_AT_ONCE = 8
MOST_PARTS = 10_000


class Stream(Protocol):
    def readinto(self, buffer: memoryview, /) -> int:
        """Write some bytes at the start of `buffer` and return how many: 0 only at the end."""


class FileEntry(NamedTuple):
    """What a file system says about an input."""

    location: str
    size: int | None = None
    stamp: str | None = None  # changes whenever the content may have
    identity: str = ""  # the same for all the names of one file
    seekable: bool = False
    is_folder: bool = False
    size_is_exact: bool = True  # if not, only the end of the transfer is the end of the file
    version: Any = None  # by which its file system will know it again


class Entry(NamedTuple):
    """One object of a store's listing."""

    path: str
    size: int
    modified: float


class ChangedError(OSError):
    """The file is no longer the one that was described."""

    def __init__(self) -> None:
        super().__init__("it changed while it was being read")


class FileSystem(ABC):
    """A machine or a server, opened at a root. Picklable and thread-safe. Every failure is an `OSError`.

    Inputs are named by a `location`: a whole path or URL, which need not be below the root. The objects of a
    store are named by a `path` relative to the root. `Store` says what the methods on objects promise.
    """

    is_local = False
    options: Mapping[str, Any] = {}
    """The settings with which another process can reach the same server."""

    @abstractmethod
    def describe(self, location: str) -> FileEntry:
        """Look at a file or a folder."""

    @abstractmethod
    def list_folder(self, location: str) -> dict[str, FileEntry]:
        """The entries of a folder by name. A link that leads nowhere has no size, stamp or identity."""

    @abstractmethod
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> AbstractContextManager[Stream]:
        """The bytes of a file from `start`, at least up to `stop`, or with None to its end."""

    @abstractmethod
    def read(self, path: str, limit: int | None) -> bytes: ...

    @abstractmethod
    def read_into(self, path: str, offset: int, out: memoryview) -> int: ...

    @abstractmethod
    def writing(self, path: str, durable: bool) -> AbstractContextManager[IO[bytes]]: ...

    @abstractmethod
    def walk(self, folder: str) -> Iterable[Entry]: ...

    @abstractmethod
    def children(self, folder: str) -> Iterable[str]: ...

    @abstractmethod
    def stat(self, path: str) -> Entry | None: ...

    @abstractmethod
    def delete(self, paths: Sequence[str]) -> None: ...

    @abstractmethod
    def swap(self, path: str, is_expected: Callable[[bytes | None], bool], data: bytes) -> bool:
        """Replace an object if its content, None if it has none, is as expected. Say whether it was."""

    def write(self, path: str, data: bytes | memoryview, durable: bool) -> None:
        with self.writing(path, durable) as file:
            file.write(data)

    def holds(self, folder: str) -> bool:
        return next(iter(self.walk(folder)), None) is not None

    def read_if_present(self, path: str, limit: int | None = None) -> bytes | None:
        try:
            return self.read(path, limit)
        except (FileNotFoundError, NotADirectoryError):
            return None

    # Not every file system has anything to do for these.
    def check_swaps(self, probe: str) -> None: ...  # noqa: B027

    def flush(self, paths: Iterable[str]) -> None: ...  # noqa: B027

    def prune(self, folder: str, below: bool) -> None: ...  # noqa: B027


@runtime_checkable
class MultipartUploads(Protocol):
    """A file system to which several machines can each send a part of one object, up to `MOST_PARTS`."""

    def uploading(self, path: str, size: int) -> AbstractContextManager[tuple[str, list[str]]]:
        """Yield the name of an upload, and a list for the tags of its parts. Leaving completes the object."""

    def upload_part(self, path: str, upload: str, number: int, data: bytes | memoryview) -> str:
        """Send a part, and return its tag. They are numbered from 0, and all but the last are large."""


def concurrently(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    at_once: int = REQUESTS_AT_ONCE,
    wait: bool = True,
) -> list[Result]:
    """Map `function` over `items` on threads. With `wait`, a failure waits for the calls under way."""
    if min(len(items), at_once) <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(at_once, thread_name_prefix="obikmer-io")
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait, cancel_futures=True)
