"""obikmer's part of a Dask worker: it sends what tasks report to the scheduler's `SchedulerMonitor`."""

import logging
import threading
import time
from typing import Any, NamedTuple

from distributed import Reschedule, Worker, WorkerPlugin, get_worker

from obikmer.errors import ObikmerError, UsageError
from obikmer.remote.traffic import Traffic, traffic
from obikmer.runtime.resources import (
    INTERPRETER_BYTES,
    USABLE_SHARE,
    allowed_memory,
    format_size,
    usable_memory,
)
from obikmer.runtime.watching.journal import LogTap, process_token
from obikmer.version import __version__

NAME = "obikmer"
"""Of the annotation that is a task's `Tag`, of the topic of a reporter's events, and of its plugin."""
_SEND_SECONDS = 0.5


class Tag(NamedTuple):
    """What every task carries. `memory` is 0 unless the worker has no limit of its own to go by."""

    phase: str
    version: str
    least_memory: int
    memory: int


def tag_of(task: Any) -> Tag | None:
    """The tag of a scheduler's or a worker's task, if it is one of ours."""
    fields = task is not None and (task.annotations or {}).get(NAME)
    return Tag(*fields) if fields else None


def check_version(who: str, version: str | None, needed: str = __version__) -> None:
    if version != needed:
        has = f"has obikmer {version}" if version else "does not have obikmer"
        raise ObikmerError(f"{who} {has}, and this run needs {needed}. Install the same version everywhere.")


def thread_share(address: str, limit: int, threads: int, least: int) -> int:
    """Each thread's part of a worker's memory `limit`, which must be `least` bytes or more."""
    if (share := usable_memory(limit) // threads) < least:
        enough = int((INTERPRETER_BYTES + threads * least) / USABLE_SHARE) + 2
        raise UsageError(
            f"The worker {address} has {format_size(limit)} of memory for {threads} thread(s): the "
            f"least that would do is {format_size(enough)}. Give workers more memory or fewer threads."
        )
    return share


def memory_limit(worker: Worker) -> int:
    return int(worker.memory_manager.memory_limit or allowed_memory())


def memory_on_worker() -> int | None:
    """The memory of the calling task, if it is one of ours on a Dask worker."""
    if (found := _current_task()) is None:
        return None
    worker, _, tag = found
    return tag.memory or thread_share(
        worker.address, memory_limit(worker), worker.state.nthreads, tag.least_memory
    )


def threads_on_worker() -> int:
    """The threads of the Dask worker that runs the calling task, or 1 if none does."""
    return found[0].state.nthreads if (found := _current_task()) else 1


def advance_on_worker(n_bytes: int) -> None:
    if (found := _current_task()) is None:
        return
    worker, task, tag = found
    # Dask marks a running task once nobody waits for it, whether the client cancelled it or died.
    if task.state == "cancelled" or worker.status.name in ("closing", "closed"):
        # Not an error: the task of a pre-empted worker must run again elsewhere, and not fail the run.
        raise Reschedule
    reporter_of(worker).advance(task.key, tag, n_bytes)


def _current_task() -> tuple[Worker, Any, Tag] | None:
    try:
        worker = get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
    except (ValueError, AttributeError):
        return None
    if task is None:
        raise Reschedule
    if (tag := tag_of(task)) is None:
        return None
    # A worker gets tasks as soon as it joins, before the command has looked at it.
    check_version(f"The worker {worker.address}", __version__, tag.version)
    reporter_of(worker)
    return worker, task, tag


_lock = threading.Lock()
_traffic_sent = Traffic()


def reporter_of(worker: Worker) -> "WorkerReporter":
    """The worker's reporter, which begins its work when it is first asked for."""
    with _lock:
        if NAME not in worker.extensions:
            worker.extensions[NAME] = reporter = WorkerReporter(worker)
            worker.loop.add_callback(worker.plugins.__setitem__, NAME, reporter)
            logging.getLogger("obikmer").addHandler(reporter)
        return worker.extensions[NAME]


class WorkerReporter(WorkerPlugin, LogTap):
    """Sends a task's bytes so far, the process's new requests, and warnings."""

    def __init__(self, worker: Worker) -> None:
        LogTap.__init__(self, logging.WARNING)
        self._worker = worker
        self._bytes: dict[Any, int] = {}
        self._sent: dict[Any, float] = {}

    def advance(self, key: Any, tag: Tag, n_bytes: int) -> None:
        self._bytes[key] = self._bytes.get(key, 0) + n_bytes
        now = time.monotonic()
        if now - self._sent.setdefault(key, now) >= _SEND_SECONDS:
            self._sent[key] = now
            self._send(tag, key=key, bytes=self._bytes[key])

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        # This event leaves ahead of the worker's own word that the task has ended.
        ended = start in ("executing", "cancelled", "resumed") and finish not in (
            "cancelled",
            "resumed",
            "executing",
        )
        if ended and (tag := tag_of(self._worker.state.tasks.get(key))):
            self._sent.pop(key, None)
            self._send(tag, key=key, bytes=self._bytes.pop(key, 0))

    def emit(self, record: logging.LogRecord) -> None:
        # It may come from a thread that reads ahead for a task, and knows nothing of it.
        for tag in set(map(tag_of, self._worker.state.executing.copy())):
            if tag:
                self._send(tag, warning=record.getMessage().encode(errors="backslashreplace").decode())

    def teardown(self, worker: Worker) -> None:
        logging.getLogger("obikmer").removeHandler(self)

    def _send(self, tag: Tag, **news: Any) -> None:
        global _traffic_sent
        with _lock:
            before, _traffic_sent = _traffic_sent, traffic()
            new = list(_traffic_sent - before)
        self._worker.log_event(NAME, {"phase": tag.phase, "process": process_token(), "traffic": new, **news})
