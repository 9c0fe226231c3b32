"""A store in a folder of a local or shared file system."""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from obikmer.errors import StoreError
from obikmer.store.backends.interface import LOCK_SUFFIX, Entry, Store, concurrently, digest

_CREATE_TRIES = 8
# A file system serves all the flushes that are waiting with one write of its journal.
_FLUSHES_AT_ONCE = 16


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
        with self.explained("lock a file in", ""), self._locked(probe + LOCK_SUFFIX):
            os.unlink(self.file(probe + LOCK_SUFFIX))

    def flush(self, paths: Iterable[str]) -> None:
        with self.explained("write", ""):
            concurrently(_flush, [self.file(path) for path in paths], _FLUSHES_AT_ONCE)

    def prune(self, folder: str, *, below: bool = True) -> None:
        top = self.file(folder)
        for name in [name for name, _, _ in os.walk(top, topdown=False)] if below else [top]:
            with suppress(OSError):
                os.rmdir(name)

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

    def _list(self, folder: str) -> Iterator[Entry]:
        for child in self._scan(folder):
            path = f"{folder}/{child.name}" if folder else child.name
            if child.is_dir(follow_symlinks=False):
                yield from self._list(path)
            else:
                with suppress(FileNotFoundError):
                    status = child.stat(follow_symlinks=False)
                    yield Entry(path, status.st_size, status.st_mtime)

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
        for path in paths:
            if path.endswith(LOCK_SUFFIX):
                with self._locked(path):
                    os.unlink(self.file(path))
            else:
                with suppress(FileNotFoundError):
                    os.unlink(self.file(path))

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        # The lock file receives the new content and is renamed into place, so no lock is left behind.
        lock = self.file(path + LOCK_SUFFIX)
        with self._locked(path + LOCK_SUFFIX) as descriptor:
            try:
                current = self.read_if_present(path)
                if expected != (None if current is None else digest(current)):
                    return False
                os.ftruncate(descriptor, 0)
                with open(descriptor, "wb", closefd=False) as file:
                    file.write(data)
                os.fsync(descriptor)
                os.replace(lock, self.file(path))
            finally:
                if _is_named(descriptor, lock):
                    os.unlink(lock)
        _flush(os.path.dirname(lock))
        return True

    @contextmanager
    def _locked(self, path: str) -> Iterator[int]:
        """Hold the lock file `path`, which the holder must rename or remove. It dies with the process."""
        while True:
            descriptor = _create(self.file(path), os.O_RDWR)
            try:
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                except OSError as error:
                    raise StoreError(
                        f"{self.name}: this file system cannot lock files ({error.strerror}), so two runs "
                        "could overwrite each other. Write the index elsewhere and copy it here."
                    ) from None
                if _is_named(descriptor, self.file(path)):
                    yield descriptor
                    return
            finally:
                os.close(descriptor)


def _is_named(descriptor: int, name: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(name))
    except FileNotFoundError:
        return False


def _create(name: str, flags: int) -> int:
    """Open a file, making its folders. Another run may prune an empty folder between the two steps."""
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
