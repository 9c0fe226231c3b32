"""A store in a folder of a local or shared file system."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, TypeVar

from obikmer.store.backends.drafts import replace_if
from obikmer.store.backends.interface import Entry, Store, concurrently, digest

Result = TypeVar("Result")

_CREATE_TRIES = 8
# On a shared file system each operation waits for a server, so threads take this many each.
_NAMES_PER_THREAD = 256
# A file system serves all the flushes that are waiting with one write of its journal.
_THREADS = 16


class LocalStore(Store):
    """Objects are files, written under a temporary name and renamed."""

    is_local = True

    def __init__(self, root: str) -> None:
        self.name = root
        self.location = os.path.abspath(os.path.expanduser(root))

    def file(self, path: str) -> str:
        """Return the absolute name of an object's file."""
        return f"{self.location}/{path}" if path else self.location

    def check_swaps(self, probe: str) -> None:
        """A swap needs only that a rename is atomic."""

    def flush(self, paths: Iterable[str]) -> None:
        with self.explained("write", ""):
            concurrently(_flush, [self.file(path) for path in paths], _THREADS)

    def prune(self, folder: str, *, below: bool = True) -> None:
        def subfolders(path: str) -> list[str]:
            with suppress(OSError):
                return [
                    f"{path}/{each.name}" for each in self._scan(path) if each.is_dir(follow_symlinks=False)
                ]
            return []

        def remove(path: str) -> None:
            with suppress(OSError):
                os.rmdir(self.file(path))

        levels = [[folder]]
        while below and levels[-1]:
            levels.append([path for paths in _each(subfolders, levels[-1]) for path in paths])
        for level in reversed(levels):
            _each(remove, level)

    def _get(self, path: str, limit: int | None) -> bytes:
        with open(self.file(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            return file.read(size if limit is None else min(size, limit))

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        descriptor = os.open(self.file(path), os.O_RDONLY)
        try:
            done = 0
            while done < len(out) and (got := os.preadv(descriptor, [out[done:]], offset + done)):
                done += got
            return done
        finally:
            os.close(descriptor)

    @contextmanager
    def _put(self, path: str, durable: bool) -> Iterator[IO[bytes]]:
        target = self.file(path)
        temporary = f"{target}.{os.urandom(4).hex()}.partial"
        try:
            with open(_create(temporary, os.O_WRONLY | os.O_EXCL), "wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, target)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def _stat(self, path: str) -> Entry | None:
        try:
            status = os.lstat(self.file(path))
        except FileNotFoundError:
            return None
        return Entry(path, status.st_size, status.st_mtime)

    def _list(self, folder: str) -> Iterator[Entry]:
        level = [folder]
        while level:
            files: list[str] = []
            folders: list[str] = []
            for parent, children in zip(level, _each(self._scan, level), strict=True):
                for child in children:
                    path = f"{parent}/{child.name}" if parent else child.name
                    (folders if child.is_dir(follow_symlinks=False) else files).append(path)
            yield from filter(None, _each(self._stat, files))
            level = folders

    def _holds(self, folder: str) -> bool:
        return any(
            not child.is_dir(follow_symlinks=False) or self._holds(f"{folder}/{child.name}")
            for child in self._scan(folder)
        )

    def _children(self, folder: str) -> Iterable[str]:
        return [child.name for child in self._scan(folder)]

    def _scan(self, folder: str) -> Sequence[os.DirEntry[str]]:
        try:
            with os.scandir(self.file(folder)) as children:
                return list(children)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise OSError(errno.ENOTDIR, "it is a file, and an index is a folder") from None
        except PermissionError:
            if folder and "/" not in folder:  # Somebody else's, such as lost+found.
                return []
            raise

    def _delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                os.unlink(self.file(path))

        _each(delete, paths)

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        def is_as_expected() -> bool:
            current = self.read_if_present(path)
            return expected == (None if current is None else digest(current))

        if swapped := replace_if(self.file(path), data, is_as_expected):
            _flush(os.path.dirname(self.file(path)))
        return swapped


def _each(function: Callable[[str], Result], paths: Sequence[str]) -> list[Result]:
    """Map `function` over `paths`, on threads if they are many."""
    shares = [paths[at : at + _NAMES_PER_THREAD] for at in range(0, len(paths), _NAMES_PER_THREAD)]
    results = concurrently(lambda share: [function(path) for path in share], shares, _THREADS)
    return [result for share in results for result in share]


def _create(name: str, flags: int) -> int:
    """Open a file, making its folders. Another command may prune an empty folder between the two steps."""
    for _ in range(_CREATE_TRIES):
        try:
            return os.open(name, flags | os.O_CREAT, 0o666)
        except FileNotFoundError:
            with suppress(FileNotFoundError, FileExistsError):
                os.makedirs(os.path.dirname(name))
    return os.open(name, flags | os.O_CREAT, 0o666)


def _flush(name: str) -> None:
    descriptor = os.open(name, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems have no need.
            raise
    finally:
        os.close(descriptor)
