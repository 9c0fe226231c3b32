"""What has happened in a command so far: the facts that progress and reports are made of."""

import logging
import os
import resource
import sys
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from obikmer.errors import ClosedPipeError, explain
from obikmer.remote.traffic import Traffic, traffic
from obikmer.runtime.watching.phase import Phase

MOST_LISTED = 1000
"""Of inputs, samples, warnings and lost workers, this many are kept, and the rest only counted."""
_MOST_READINGS = 400


class Listing:
    """The first items of a list that may be very long, and its length."""

    def __init__(self) -> None:
        self.first: list[Any] = []
        self.count = 0

    def extend(self, items: Iterable[Any]) -> None:
        for item in items:
            self.count += 1
            if len(self.first) < MOST_LISTED:
                self.first.append(item)


class Reading(NamedTuple):
    """The state of a command at one moment. `worker_bytes` is the memory of the fullest worker."""

    seconds: float
    process_bytes: int
    worker_bytes: int
    threads: int


class Journal:
    """Written by the command's thread, and read by the one that shows it."""

    def __init__(self, command: str | None, arguments: Mapping[str, Any]) -> None:
        self.command, self.arguments = command, arguments
        self.started, self._began = time.time(), time.perf_counter()
        self.status = "running"
        self.error: str | None = None
        self.result: dict[str, Any] = {}
        self.phases: list[Phase] = []
        self.inputs, self.samples, self.warnings, self.lost_workers = (Listing() for _ in range(4))
        self.input_bytes = 0
        self.scheduler: str | None = None
        self.workers = self.threads = self.most_threads = self.retired_workers = 0
        self.memory_limit: int | None = None
        self.worker_bytes = self.peak_worker_bytes = 0
        self.readings: list[Reading] = []
        self._reading_seconds = 0.2
        self._traffic_before, self._traffic_of_workers = traffic(), Traffic()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def waiting(self) -> bool:
        """Whether the command is on a cluster that has no worker."""
        return self.scheduler is not None and not self.workers

    @property
    def traffic(self) -> Traffic:
        """That of this process and of the workers."""
        return added_traffic(traffic() - self._traffic_before, self._traffic_of_workers)

    def end(self, error: BaseException | None) -> None:
        # A reader that has seen enough, and closes a pipe or a generator, is no failure.
        if error is None or isinstance(error, GeneratorExit | ClosedPipeError):
            self.status = "done"
        elif isinstance(error, KeyboardInterrupt):
            self.status = "interrupted"
        else:
            self.status, self.error = "failed", explain(error)

    def add_traffic(self, of_worker: Traffic) -> None:
        self._traffic_of_workers = added_traffic(self._traffic_of_workers, of_worker)

    def add_inputs(self, sources: Iterable[Any]) -> None:
        inputs = [{"name": source.name, "bytes": source.size} for source in sources]
        self.inputs.extend(inputs)
        self.input_bytes += sum(each["bytes"] or 0 for each in inputs)

    def set_workers(self, workers: int, threads: int, fullest_bytes: int = 0) -> None:
        self.workers, self.threads, self.worker_bytes = workers, threads, fullest_bytes
        self.most_threads = max(self.most_threads, threads)
        self.peak_worker_bytes = max(self.peak_worker_bytes, fullest_bytes)

    def take_reading(self) -> None:
        """Add to `readings` if one is due. They come further apart as the command goes on."""
        import psutil

        if self.readings and self.seconds - self.readings[-1].seconds < self._reading_seconds:
            return
        resident = psutil.Process().memory_info().rss
        self.readings.append(Reading(round(self.seconds, 2), resident, self.worker_bytes, self.threads))
        if len(self.readings) == _MOST_READINGS:
            pairs = zip(self.readings[::2], self.readings[1::2], strict=True)
            self.readings = [Reading._make(map(max, *pair)) for pair in pairs]
            self._reading_seconds *= 2


def added_traffic(one: Iterable[int], other: Iterable[int]) -> Traffic:
    return Traffic(*map(sum, zip(one, other, strict=True)))


_traffic_reported, _traffic_lock = Traffic(), threading.Lock()


def unreported_traffic() -> Traffic:
    """In a worker or a child process: its requests since the last call, to be sent to the command."""
    global _traffic_reported
    with _traffic_lock:
        before, _traffic_reported = _traffic_reported, traffic()
        return _traffic_reported - before


def peak_memory() -> int:
    """The most memory that this process has held."""
    # On Linux, `ru_maxrss` is never less than the peak of the process that started this one.
    with suppress(OSError, IndexError), open("/proc/self/status", "rb") as status:
        return int(status.read().partition(b"VmHWM:")[2].split()[0]) << 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << (0 if sys.platform == "darwin" else 10)


_SALT = os.urandom(8).hex()


def process_token() -> str:
    """Tells this process from every other, on any machine."""
    return f"{_SALT}-{os.getpid()}"


class LogTap(logging.Handler):
    """A handler that only listens. Python prints a warning that has no handler, and so does this."""

    def handle(self, record: logging.LogRecord) -> bool:
        self.emit(record)
        handlers = [*logging.getLogger("obikmer").handlers, *logging.getLogger().handlers]
        last = logging.lastResort
        if last and record.levelno >= last.level and handlers[0] is self and _only_taps(handlers):
            last.handle(record)
        return True


def _only_taps(handlers: list[logging.Handler]) -> bool:
    return all(isinstance(handler, LogTap) for handler in handlers)
