"""Progress of a phase: the bar that the client shows, and the call by which tasks move it."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from obikmer.errors import ObikmerError
from obikmer.runtime.resources import allowed_memory, local_resources, usable_memory

TOPIC = "obikmer_progress"
"""The Dask annotation that names the event topic of a task's phase."""
MEMORY = "obikmer_memory"
"""The Dask annotation that gives a task its memory, where its worker has no limit to go by."""

_REPORT_SECONDS = 0.5


class CancelledError(ObikmerError):
    """Stops a task whose result is no longer wanted."""


class Phase:
    """One named step of a run, measured in bytes if their total is known and otherwise in tasks."""

    def __init__(self, name: str, tasks: int | None, total_bytes: int | None) -> None:
        self.name = name
        self.tasks, self.total_bytes = tasks, total_bytes
        self.in_bytes = bool(total_bytes)
        self.done = 0
        self.cancelled = False
        self._lock = threading.Lock()

    @property
    def total(self) -> int | None:
        return self.total_bytes or self.tasks

    def add(self, *, n_bytes: int = 0, tasks: int = 0) -> None:
        """Count finished work, from any thread."""
        with self._lock:
            self.done += n_bytes if self.in_bytes else tasks


@contextmanager
def track(phase: Phase, seconds: dict[str, float], show: bool) -> Iterator[Phase]:
    """Add the time of the block to `seconds`, and if asked show the phase on standard error."""
    began = time.perf_counter()
    terminal = show and sys.stderr.isatty()
    try:
        if terminal:
            with _bar(phase):
                yield phase
        else:
            yield phase
    finally:
        phase.cancelled = True
        elapsed = time.perf_counter() - began
        seconds[phase.name] = seconds.get(phase.name, 0.0) + elapsed
    if show and not terminal:
        print(f"{phase.name}: {elapsed:.1f} s", file=sys.stderr, flush=True)


@contextmanager
def _bar(phase: Phase) -> Iterator[None]:
    from rich import progress
    from rich.console import Console

    class Following(progress.Progress):
        def get_renderables(self) -> Any:
            # Retried tasks count twice.
            done = min(phase.done, phase.total or phase.done)
            for task in self.task_ids:
                self.update(task, completed=done, total=phase.total)
            return super().get_renderables()

    with Following(
        progress.TextColumn("{task.description:<12}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn() if phase.in_bytes else progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(phase.name, total=phase.total)
        yield
        phase.done = phase.total or phase.done
        bar.update(task, total=phase.done)


_this_thread = threading.local()


@contextmanager
def working_for(phase: Phase, memory: int) -> Iterator[None]:
    """Make the block a task of `phase` that may use `memory` bytes."""
    _this_thread.phase, _this_thread.memory = phase, memory
    try:
        yield
        phase.add(tasks=1)
    finally:
        _this_thread.phase = None


def own_memory() -> int:
    """Return the bytes that the calling task may use: one thread's share of the worker that runs it."""
    if getattr(_this_thread, "phase", None) is not None:
        return int(_this_thread.memory)
    if "distributed" in sys.modules:
        from distributed import get_worker

        with suppress(ValueError, AttributeError, KeyError):
            worker = get_worker()
            annotations = worker.state.tasks[worker.get_current_task()].annotations or {}
            limit = worker.memory_manager.memory_limit or allowed_memory()
            return int(annotations.get(MEMORY) or usable_memory(limit) // worker.state.nthreads)
    return local_resources({}).task_memory


def advance(n_bytes: int = 0) -> None:
    """Report input bytes done, and raise if the task is no longer wanted. Does nothing outside a task."""
    if (phase := getattr(_this_thread, "phase", None)) is not None:
        phase.add(n_bytes=n_bytes)
        if phase.cancelled:
            raise CancelledError("The run was cancelled.")
    elif "distributed" in sys.modules:
        _advance_on_worker(int(n_bytes))


class _Unreported:
    """Bytes that this process's tasks have done, sent in batches so as to spare the scheduler."""

    lock = threading.Lock()
    by_topic: dict[str, int] = {}  # noqa: RUF012
    last_sent = 0.0


def _advance_on_worker(n_bytes: int) -> None:
    from distributed import Reschedule, get_worker

    try:
        worker = get_worker()
        task = worker.state.tasks.get(worker.get_current_task())
    except (ValueError, AttributeError):
        return
    # Dask marks a running task once nobody waits for it, whether the client cancelled it or died.
    if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
        # Not an error: the task of a pre-empted worker must run again elsewhere, and not fail the run.
        raise Reschedule
    if n_bytes and (topic := (task.annotations or {}).get(TOPIC)):
        with _Unreported.lock:
            _Unreported.by_topic[topic] = _Unreported.by_topic.get(topic, 0) + n_bytes
            if time.monotonic() - _Unreported.last_sent >= _REPORT_SECONDS:
                _Unreported.last_sent = time.monotonic()
                while _Unreported.by_topic:
                    worker.log_event(*_Unreported.by_topic.popitem())
