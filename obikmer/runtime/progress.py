"""What a task can say and ask, wherever it runs: how far it is, and how much memory it has."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from obikmer.errors import ObikmerError
from obikmer.runtime.resources import local_resources
from obikmer.runtime.watching.phase import Phase


class CancelledError(ObikmerError):
    """Stops a task whose result is no longer wanted."""


class _ThisThread(threading.local):
    phase: Phase | None = None
    memory = threads = 0


_this_thread = _ThisThread()


@contextmanager
def working_for(phase: Phase, memory: int, threads: int) -> Iterator[None]:
    """Make the block a task of `phase` in the command's own process: one of `threads` with `memory` each."""
    outer, began = dict(vars(_this_thread)), time.perf_counter()
    _this_thread.phase, _this_thread.memory, _this_thread.threads = phase, memory, threads
    try:
        yield
        phase.add_task(time.perf_counter() - began)
    finally:
        vars(_this_thread).clear()
        vars(_this_thread).update(outer)


def advance(n_bytes: int = 0) -> None:
    """Report input bytes done, and raise if the task is no longer wanted. Does nothing outside a task."""
    if (phase := _this_thread.phase) is not None:
        if n_bytes:
            phase.add_bytes(n_bytes)
        if phase.is_cancelled():
            raise CancelledError("The run was cancelled.")
    elif "distributed" in sys.modules:
        from obikmer.runtime.worker_reporter import advance_on_worker

        advance_on_worker(int(n_bytes))


def own_memory() -> int:
    """Return the bytes that the calling task may use: one thread's share of the worker that runs it."""
    if _this_thread.phase is not None:
        return _this_thread.memory
    if "distributed" in sys.modules:
        from obikmer.runtime.worker_reporter import memory_on_worker

        if memory := memory_on_worker():
            return memory
    return local_resources({}).task_memory


def own_threads() -> int:
    """Return how many tasks can run at once in the process of the calling task."""
    if _this_thread.phase is None and "distributed" in sys.modules:
        from obikmer.runtime.worker_reporter import threads_on_worker

        return threads_on_worker()
    return _this_thread.threads or 1
