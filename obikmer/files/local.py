"""The files, folders and pipes of this machine, on a local or a shared file system."""

from __future__ import annotations

import errno
import io
import os
import re
import select
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from obikmer.files.drafts import replace_if
from obikmer.files.interface import ChangedError, Entry, FileEntry, FileSystem, Result, Stream, concurrently

STANDARD_INPUT = "-"
# These name a descriptor of this process, even when a regular file is behind it.
_DESCRIPTOR = re.compile(r"/dev/stdin|/(dev|proc/(self|\d+))/fd/\d+")
_CREATE_TRIES = 8
# On a shared file system each operation waits for a server, so threads take this many each.
_NAMES_PER_THREAD = 256
# To delete a large file also frees its pages, which takes a core some milliseconds.
_DELETES_PER_THREAD = 8
# A file system serves all the flushes that are waiting with one write of its journal.
_THREADS = 16
_EAGER_BYTES = 1 << 18


class LocalFiles(FileSystem):
    """Objects are files, written under a temporary name and renamed."""

    is_local = True

    def __init__(self, root: str = "") -> None:
        self._root = root

    def describe(self, location: str) -> FileEntry:
        if location in (STANDARD_INPUT, "/dev/stdin"):
            return FileEntry(STANDARD_INPUT, identity=STANDARD_INPUT)
        status = os.stat(location)
        path = location if os.path.isabs(location) else os.path.join(os.getcwd(), location)
        identity = f"{status.st_dev}:{status.st_ino or path}"
        if not stat.S_ISREG(status.st_mode) or _DESCRIPTOR.fullmatch(path):
            return FileEntry(path, identity=identity, is_folder=stat.S_ISDIR(status.st_mode))
        stamp = f"{status.st_ino}:{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
        return FileEntry(path, status.st_size, stamp, identity, seekable=True)

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        entries = {}
        for name in os.listdir(location):
            path = os.path.join(location, name)
            entries[name] = self.describe(path) if os.path.exists(path) else FileEntry(path)
        return entries

    @contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        if entry.location == STANDARD_INPUT:
            if sys.stdin is None:
                raise OSError("it is closed")
            # A thread left waiting in the buffered layer would hold its lock when the interpreter exits.
            yield _Pipe(getattr(sys.stdin.buffer, "raw", sys.stdin.buffer))
            return
        with open(entry.location, "rb", buffering=0) as file:
            if not entry.seekable:
                yield _Pipe(file)
                return
            before = os.fstat(file.fileno())
            if before.st_size != entry.size:
                raise ChangedError
            file.seek(start)
            yield file
            after = os.fstat(file.fileno())
            if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise ChangedError
            if file.tell() == entry.size and file.read(1):  # as on some FUSE mounts
                raise OSError("it is longer than its file system says; pipe it in, or copy it")

    def _file(self, path: str) -> str:
        return f"{self._root}/{path}" if path else self._root

    def flush(self, paths: Iterable[str]) -> None:
        concurrently(_flush, [self._file(path) for path in paths], _THREADS)

    def prune(self, folder: str, below: bool) -> None:
        def subfolders(path: str) -> list[str]:
            with suppress(OSError):
                return [
                    f"{path}/{each.name}" for each in self._scan(path) if each.is_dir(follow_symlinks=False)
                ]
            return []

        def remove(path: str) -> None:
            with suppress(OSError):
                os.rmdir(self._file(path))

        levels = [[folder]]
        while below and levels[-1]:
            levels.append([path for paths in _each(subfolders, levels[-1]) for path in paths])
        for level in reversed(levels):
            _each(remove, level)

    def read(self, path: str, limit: int | None) -> bytes:
        with open(self._file(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            return file.read(size if limit is None else min(size, limit))

    def read_into(self, path: str, offset: int, out: memoryview) -> int:
        descriptor = os.open(self._file(path), os.O_RDONLY)
        try:
            done = 0
            while done < len(out) and (got := os.preadv(descriptor, [out[done:]], offset + done)):
                done += got
            return done
        finally:
            os.close(descriptor)

    @contextmanager
    def writing(self, path: str, durable: bool) -> Iterator[IO[bytes]]:
        target = self._file(path)
        temporary = f"{target}.{os.urandom(4).hex()}.partial"
        try:
            raw = io.FileIO(_create(temporary, os.O_WRONLY | os.O_EXCL), "wb")
            with (_EagerWriter if durable else io.BufferedWriter)(raw) as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            os.replace(temporary, target)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise

    def stat(self, path: str) -> Entry | None:
        try:
            status = os.lstat(self._file(path))
        except FileNotFoundError:
            return None
        return Entry(path, status.st_size, status.st_mtime)

    def walk(self, folder: str) -> Iterator[Entry]:
        level = [folder]
        while level:
            files: list[str] = []
            folders: list[str] = []
            for parent, children in zip(level, _each(self._scan, level), strict=True):
                for child in children:
                    path = f"{parent}/{child.name}" if parent else child.name
                    (folders if child.is_dir(follow_symlinks=False) else files).append(path)
            yield from filter(None, _each(self.stat, files))
            level = folders

    def holds(self, folder: str) -> bool:
        return any(
            not child.is_dir(follow_symlinks=False) or self.holds(f"{folder}/{child.name}")
            for child in self._scan(folder)
        )

    def children(self, folder: str) -> Iterable[str]:
        return [child.name for child in self._scan(folder)]

    def _scan(self, folder: str) -> Sequence[os.DirEntry[str]]:
        try:
            with os.scandir(self._file(folder)) as children:
                return list(children)
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise OSError(errno.ENOTDIR, "it is a file, and an index is a folder") from None
        except PermissionError:
            if folder and "/" not in folder:  # Somebody else's, such as lost+found.
                return []
            raise

    def delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                os.unlink(self._file(path))

        _each(delete, paths, _DELETES_PER_THREAD)

    def swap(self, path: str, is_expected: Callable[[bytes | None], bool], data: bytes) -> bool:
        if swapped := replace_if(self._file(path), data, lambda: is_expected(self.read_if_present(path))):
            _flush(os.path.dirname(self._file(path)))
        return swapped


class _Pipe:
    """Waits for data even if the pipe's maker set it not to block."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def readinto(self, buffer: memoryview) -> int:
        while (count := self._file.readinto(buffer)) is None:
            select.select([self._file], [], [])
        return count


class _EagerWriter(io.BufferedWriter):
    """Starts each large write on its way to the disk, so that the flush at the end has little to wait for."""

    def write(self, data: Any, /) -> int:
        size = super().write(data)
        if size >= _EAGER_BYTES and hasattr(os, "posix_fadvise"):
            # Linux begins to write these pages back, and keeps them, since they are not clean yet.
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), self.tell() - size, size, os.POSIX_FADV_DONTNEED)
        return size


def _each(
    function: Callable[[str], Result], paths: Sequence[str], share: int = _NAMES_PER_THREAD
) -> list[Result]:
    """Map `function` over `paths`, on threads if they are more than a `share`."""
    shares = [paths[at : at + share] for at in range(0, len(paths), share)]
    results = concurrently(lambda own: [function(path) for path in own], shares, _THREADS)
    return [result for own in results for result in own]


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
