"""obikmer's part of a Dask worker: it sends what tasks report to the scheduler's `SchedulerMonitor`."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distributed import Reschedule, Worker, WorkerPlugin, get_worker

from obikmer.errors import ObikmerError, UsageError
from obikmer.runtime.resources import (
    INTERPRETER_BYTES,
    USABLE_SHARE,
    allowed_memory,
    format_size,
    usable_memory,
)
from obikmer.runtime.watching.journal import LogTap, process_token, unreported_traffic
from obikmer.version import __version__

NAME = "obikmer"
"""Of the annotation that is a task's `Tag`, of the topic of a reporter's events, and of its plugin."""
_FALLBACK_SECONDS = 10.0
_RUNNING = ("executing", "cancelled", "resumed")


class Tag(NamedTuple):
    """What every task carries. `memory` is 0 unless the worker has no limit of its own to go by."""

    phase: str
    version: str
    least_memory: int
    memory: int


class TaskReport(NamedTuple):
    """The bytes that a run of a task has done, in all and since its last report."""

    key: Any
    n_bytes: int
    new_bytes: int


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
    reporter_of(worker).progress.advance(tag.phase, task.key, n_bytes)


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


def reporter_of(worker: Worker) -> "WorkerReporter":
    """The worker's reporter, which begins its work when it is first asked for."""
    with _lock:
        if NAME not in worker.extensions:
            worker.extensions[NAME] = reporter = WorkerReporter(worker)
            worker.loop.add_callback(worker.plugins.__setitem__, NAME, reporter)
            logging.getLogger("obikmer").addHandler(reporter)
        return worker.extensions[NAME]


class ProgressBatch:
    """The progress of all the tasks of a worker since its last event. Thread-safe."""

    def __init__(self, send: Callable[[str, list[TaskReport]], None], interval: Callable[[], float]) -> None:
        """`send` takes a phase and the reports of its tasks, and `interval` says how often."""
        self._send, self._interval = send, interval
        self._lock = threading.Lock()
        self._bytes: dict[Any, int] = {}
        self._unsent: dict[str, dict[Any, TaskReport]] = {}
        self._sent_at = time.monotonic()

    def advance(self, phase: str, key: Any, n_bytes: int) -> None:
        with self._lock:
            self._bytes[key] = total = self._bytes.get(key, 0) + n_bytes
            reports = self._unsent.setdefault(phase, {})
            if n_bytes:
                reports[key] = TaskReport(
                    key, total, n_bytes + (reports[key].new_bytes if key in reports else 0)
                )
        self.flush(only_if_due=True)

    def end(self, phase: str, key: Any) -> None:
        with self._lock:
            self._bytes.pop(key, None)
            self._unsent.setdefault(phase, {})

    def flush(self, *, only_if_due: bool) -> None:
        with self._lock:
            if only_if_due and time.monotonic() - self._sent_at < self._interval():
                return
            unsent, self._unsent, self._sent_at = self._unsent, {}, time.monotonic()
        for phase, reports in unsent.items():
            self._send(phase, list(reports.values()))


def report_seconds(heartbeat_seconds: float) -> float:
    """How often a worker reports. Dask slows its heartbeat as the cluster grows, and this follows it.

    It is twice a second for up to 10 workers, and never more than 100 events a second from all together.
    """
    return 2 * heartbeat_seconds - 0.5


def event(phase: str, reports: Sequence[TaskReport] = (), **more: Any) -> dict[str, Any]:
    """What is sent of a phase: its tasks' reports, and the requests of this process since the last."""
    new, tasks = list(unreported_traffic()), list(map(tuple, reports))
    return {"phase": phase, "process": process_token(), "traffic": new, "tasks": tasks, **more}


class WorkerReporter(WorkerPlugin, LogTap):
    """Sends the bytes that tasks have done, the process's new requests, and warnings."""

    def __init__(self, worker: Worker) -> None:
        LogTap.__init__(self, logging.WARNING)
        self._worker = worker
        self.progress = ProgressBatch(self._send, self._interval)

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        state = self._worker.state
        if start in _RUNNING and finish not in _RUNNING and (tag := tag_of(state.tasks.get(key))):
            self.progress.end(tag.phase, key)
            # The phase may end with this worker's last task. Its event leaves ahead of the word that it has.
            others = (tag_of(task) for task in (*state.executing, *state.ready) if task.key != key)
            self.progress.flush(only_if_due=any(other and other.phase == tag.phase for other in others))

    def emit(self, record: logging.LogRecord) -> None:
        # It may come from a thread that reads ahead for a task, and knows nothing of it.
        for tag in set(map(tag_of, self._worker.state.executing.copy())):
            if tag:
                self._send(tag.phase, warning=record.getMessage().encode(errors="backslashreplace").decode())

    def teardown(self, worker: Worker) -> None:
        logging.getLogger("obikmer").removeHandler(self)

    def _interval(self) -> float:
        try:
            return report_seconds(self._worker.periodic_callbacks["heartbeat"].callback_time / 1000)
        except (AttributeError, KeyError):  # Dask does not promise these names.
            return _FALLBACK_SECONDS

    def _send(self, phase: str, reports: Sequence[TaskReport] = (), **more: Any) -> None:
        self._worker.log_event(NAME, event(phase, reports, **more))
