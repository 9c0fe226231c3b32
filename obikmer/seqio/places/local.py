"""Files, folders and pipes of this machine."""

import contextlib
import os
import re
import select
import stat
import sys
from collections.abc import Iterator
from typing import Any

from obikmer.seqio.places.interface import ChangedError, FileEntry, Place
from obikmer.seqio.streams import Stream

STANDARD_INPUT = "-"
# These name a descriptor of this process, even when a regular file is behind it.
_DESCRIPTOR = re.compile(r"/dev/stdin|/(dev|proc/(self|\d+))/fd/\d+")


class LocalPlace(Place):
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

    @contextlib.contextmanager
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


class _Pipe:
    """Waits for data even if the pipe's maker set it not to block."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def readinto(self, buffer: memoryview) -> int:
        while (count := self._file.readinto(buffer)) is None:
            select.select([self._file], [], [])
        return count
