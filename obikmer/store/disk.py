"""Local copies of fetched ranges. Each lies at its offset in a sparse file, and nothing says what is there:
readers check every piece against the pack's directory, so a hole, damage and a race all read as a miss.
"""

from __future__ import annotations

import errno
import logging
import os
import re
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.store.arrays import WORD
from obikmer.store.manifest import PackRef
from obikmer.store.mapping import is_in_memory
from obikmer.store.store import digest

logger = logging.getLogger(__name__)

Ranges = Iterable[tuple[int, NDArray[np.uint64]]]
"""Arrays to fill, each with its first word in the pack."""

DEFAULT_FOLDER_BYTES = 10 * 10**9
_ENTRY = re.compile(r"[0-9a-f]{16}\.obikmer-pack")
# A write may touch a block of the file system at each end.
_BLOCK_BYTES = 4096
# Other commands write too, so the folder is measured again after each such share of its size.
_SURVEYS = 32


def _read(descriptor: int, base: int, ranges: Ranges) -> None:
    for first_word, out in ranges:
        room = out.data.cast("B")
        got = os.preadv(descriptor, [room], base + first_word * WORD)
        out.view(np.uint8)[got:] = 0


def _write(descriptor: int, offset: int, words: NDArray[np.uint64]) -> None:
    data = words.data.cast("B")
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written


def _free_bytes(descriptor: int) -> int:
    status = os.fstatvfs(descriptor)
    return status.f_bavail * status.f_frsize


def folder_on_disk(*others: str) -> str | None:
    """The first of TMPDIR, /var/tmp and `others` that can be written to and is not in memory."""
    folders = tempfile.gettempdir(), "/var/tmp", *others
    return next((f for f in folders if not is_in_memory(f) and os.access(f, os.W_OK | os.X_OK)), None)


class Overflow:
    """What no longer fits in memory, in a nameless temporary file on a disk.

    It stops growing once half of the space that was free at first is gone, whichever process took it. So the
    workers of a node share that half.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._descriptor: int | None = None
        self._bases: dict[PackRef, int] = {}
        self._end = self._left_free = 0

    def read(self, ref: PackRef, ranges: Ranges) -> bool:
        with suppress(OSError):
            if self._descriptor is not None and ref in self._bases:
                _read(self._descriptor, self._bases[ref], ranges)
                return True
        return False

    def write(self, ref: PackRef, first_word: int, words: NDArray[np.uint64]) -> bool:
        with self._lock, suppress(OSError):
            if self._descriptor is None:
                if (folder := folder_on_disk()) is None:
                    return False
                with tempfile.TemporaryFile(prefix="obikmer-", dir=folder) as file:
                    self._descriptor = os.dup(file.fileno())
                weakref.finalize(self, os.close, self._descriptor)
                self._left_free = _free_bytes(self._descriptor) // 2
            if ref not in self._bases:
                self._bases[ref], self._end = self._end, self._end + ref.size
            if _free_bytes(self._descriptor) - words.nbytes >= self._left_free:
                _write(self._descriptor, self._bases[ref] + first_word * WORD, words)
                return True
        return False


class CacheFolder:
    """A file for each pack, named by its content. Those least recently used go when it is over `max_bytes`.

    Any number of processes may share one.
    """

    def __init__(self, path: str, max_bytes: int = DEFAULT_FOLDER_BYTES, refresh: bool = False) -> None:
        self.path, self.max_bytes = os.path.abspath(os.path.expanduser(path)), max_bytes
        self.refresh = refresh
        """Whether it is only written to, so that every byte comes from the store."""
        self.is_tight = False
        """Whether something has had to go, or could not be written."""
        self._lock = threading.Lock()
        self._used: set[str] = set()
        self._room = 0
        self._warned = False

    def __reduce__(self) -> tuple[Any, ...]:
        return CacheFolder, (self.path, self.max_bytes, self.refresh)

    def refreshing(self) -> CacheFolder:
        return CacheFolder(self.path, self.max_bytes, refresh=True)

    def prepare(self) -> None:
        """Refuse a path that can never be a cache, and bring the folder within its size."""
        try:
            os.makedirs(self.path, exist_ok=True)
            self._make_room(0, "")
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
                raise UsageError(f"{self.path} cannot hold the cache: {cause}.") from None

    def read(self, ref: PackRef, ranges: Ranges) -> bool:
        if self.refresh:
            return False
        name = self._name(ref)
        try:
            with self._opened(name, os.O_RDONLY) as descriptor:
                _read(descriptor, 0, ranges)
                if name not in self._used:
                    self._used.add(name)
                    with suppress(OSError):
                        os.utime(descriptor)
        except OSError:
            return False
        return True

    def write(self, ref: PackRef, first_word: int, words: NDArray[np.uint64]) -> bool:
        name, size = self._name(ref), words.nbytes + 2 * _BLOCK_BYTES
        try:
            with self._lock:
                if size > self._room:
                    os.makedirs(self.path, exist_ok=True)
                    self._make_room(size, name)
                if size > self._room:
                    self.is_tight = True
                    return False
                self._room -= size
                with self._opened(name, os.O_WRONLY | os.O_CREAT) as descriptor:
                    _write(descriptor, first_word * WORD, words)
        except OSError as error:
            if not self._warned:
                logger.warning(
                    "%s: the cache cannot be written, so less is kept: %s.", self.path, error.strerror
                )
            self._warned = self.is_tight = True
            return False
        return True

    def _name(self, ref: PackRef) -> str:
        return f"{digest(f'{ref.checksum} {ref.size}'.encode())}.obikmer-pack"

    @contextmanager
    def _opened(self, name: str, flags: int) -> Iterator[int]:
        descriptor = os.open(f"{self.path}/{name}", flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def _make_room(self, size: int, spared: str) -> None:
        if size > self.max_bytes:
            return
        entries = []
        with os.scandir(self.path) as listing:
            for entry in listing:
                with suppress(FileNotFoundError):
                    if _ENTRY.fullmatch(entry.name):
                        status = entry.stat(follow_symlinks=False)
                        entries.append((status.st_mtime, entry.name, 512 * status.st_blocks))
        free, share = self.max_bytes - sum(taken for *_, taken in entries), self.max_bytes // _SURVEYS
        for _, name, taken in sorted(entries) if free < size else ():
            if free < size + share and name != spared:
                with suppress(OSError):
                    os.unlink(f"{self.path}/{name}")
                    free, self.is_tight = free + taken, True
        self._room = min(free, size + share)
