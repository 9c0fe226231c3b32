"""Reading several pipes that one program may feed, as `samtools fastq -1 a -2 b` does.

Such a writer stops when any of its pipes is full, or not yet opened. So whoever waits for one pipe takes what
its neighbours offer, and keeps that for their readers.
"""

import contextlib
import io
import os
import select
import stat
import tempfile
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from obikmer.files.interface import FileEntry, Stream
from obikmer.files.local import STANDARD_INPUT, LocalFiles
from obikmer.seqio.sources import Source

_NEIGHBOURS = 3  # on each side: two mates and two index reads make four files
_BLOCK = 1 << 16
_MOST_IN_MEMORY = 16 << 20
_POLL_MILLISECONDS = 20
_STALL_SECONDS = 1.0


def read_together(sources: Sequence[Source], most_in_memory: int = _MOST_IN_MEMORY) -> list[Source]:
    """The same sources, whose pipes can be read in any order. A backlog that outgrows memory goes to disk."""
    locations = [source.entry.location for source in sources if _is_pipe(source)]
    if len(locations) < 2:
        return list(sources)
    pipes = {location: _FedPipe(location, most_in_memory) for location in locations}
    for i, pipe in enumerate(in_order := list(pipes.values())):
        pipe.neighbours = in_order[max(i - _NEIGHBOURS, 0) : i] + in_order[i + 1 : i + 1 + _NEIGHBOURS]
    place = _PipeFiles(pipes)
    return [replace(s, place=place) if s.entry.location in pipes else s for s in sources]


def _is_pipe(source: Source) -> bool:
    location = source.entry.location
    is_local = source.is_stream and not source.is_remote and location != STANDARD_INPUT
    return is_local and stat.S_ISFIFO(os.stat(location).st_mode)


class _PipeFiles(LocalFiles):
    def __init__(self, pipes: dict[str, "_FedPipe"]) -> None:
        super().__init__()
        self._pipes = pipes

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process may be told of a pipe, but never reads it."""
        return LocalFiles, ()

    @contextlib.contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        with contextlib.closing(self._pipes[entry.location]) as pipe:
            yield pipe


class _FedPipe:
    """A stream of a pipe's bytes: first its backlog, which the readers of its neighbours took from it."""

    def __init__(self, location: str, most_in_memory: int) -> None:
        self.neighbours: list[_FedPipe] = []
        self._location, self._most_in_memory = location, most_in_memory
        self._lock = threading.Lock()
        self._opened = contextlib.ExitStack()
        weakref.finalize(self, self._opened.close)  # After a failure, its own reader may never come.
        self._file: io.FileIO | None = None
        self._has_ended = False
        self._backlog: deque[io.BytesIO | io.FileIO] = deque()
        self._backlog_size, self._backlog_limit = 0, most_in_memory

    def readinto(self, buffer: memoryview) -> int:
        since = time.monotonic()
        while (count := self._try_to_read(buffer)) is None:
            # A neighbour with a writer of its own can simply wait, so only a long silence raises its limit.
            if is_stalled := time.monotonic() - since > _STALL_SECONDS:
                since = time.monotonic()
            waiting = [self, *(pipe for pipe in self.neighbours if pipe._add_to_backlog(is_stalled))]
            _has_data(waiting, _POLL_MILLISECONDS)
        return count

    def close(self) -> None:
        with self._lock:
            self._has_ended, self._file = True, None
            self._backlog.clear()
            self._opened.close()

    def _try_to_read(self, buffer: memoryview) -> int | None:
        with self._lock:
            while self._backlog:
                if count := self._backlog[0].readinto(buffer):
                    self._backlog_size -= count
                    return count
                self._backlog.popleft().close()
            return self._from_writer(buffer)

    def _from_writer(self, buffer: memoryview) -> int | None:
        """Returns 0 at the end, and None if nothing has come yet."""
        if self._has_ended:
            return 0
        if self._file is None:
            descriptor = os.open(self._location, os.O_RDONLY | os.O_NONBLOCK)
            self._file = self._opened.enter_context(io.FileIO(descriptor))
        # A pipe that has had no writer yet reads as if it had ended, but does not poll so.
        count = self._file.readinto(buffer) if _has_data([self], 0) else None
        self._has_ended = count == 0
        return count

    def _add_to_backlog(self, is_stalled: bool) -> bool:
        """Take what has come, and say whether there may be more and room for it."""
        with self._lock:
            if self._backlog_size >= self._backlog_limit:
                if not is_stalled:
                    return False
                self._backlog_limit *= 2
            if count := self._from_writer(block := memoryview(bytearray(_BLOCK))):
                self._keep(block[:count])
            return not self._has_ended

    def _keep(self, data: memoryview) -> None:
        self._backlog_size += len(data)
        if self._backlog_size <= self._most_in_memory:
            self._backlog.append(io.BytesIO(data))
            return
        if not (self._backlog and isinstance(self._backlog[-1], io.FileIO)):
            self._backlog.append(self._opened.enter_context(tempfile.TemporaryFile(buffering=0)))  # noqa: SIM115
        descriptor = self._backlog[-1].fileno()
        while data:  # Unlike `write`, this leaves the place of the file's reader alone.
            data = data[os.pwrite(descriptor, data, os.fstat(descriptor).st_size) :]


def _has_data(pipes: list[_FedPipe], milliseconds: int) -> bool:
    """Wait until one of the pipes has data or has ended, and say whether one does."""
    poll = select.poll()
    for file in filter(None, (pipe._file for pipe in pipes)):
        with contextlib.suppress(ValueError):  # Its own reader has just closed it.
            poll.register(file, select.POLLIN)
    return bool(poll.poll(milliseconds))
