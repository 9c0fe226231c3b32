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
    memory = 0


_this_thread = _ThisThread()


@contextmanager
def working_for(phase: Phase, memory: int) -> Iterator[None]:
    """Make the block a task of `phase`, in the command's own process, that may use `memory` bytes."""
    outer, began = (_this_thread.phase, _this_thread.memory), time.perf_counter()
    _this_thread.phase, _this_thread.memory = phase, memory
    try:
        yield
        phase.add_task(time.perf_counter() - began)
    finally:
        _this_thread.phase, _this_thread.memory = outer


def advance(n_bytes: int = 0) -> None:
    """Report input bytes done, and raise if the task is no longer wanted. Does nothing outside a task."""
    if (phase := _this_thread.phase) is not None:
        if n_bytes:
            phase.add_bytes(n_bytes)
        if phase.cancelled:
            raise CancelledError("The run was cancelled.")
    elif "distributed" in sys.modules:
        from obikmer.runtime.courier import advance_on_worker

        advance_on_worker(int(n_bytes))


def own_memory() -> int:
    """Return the bytes that the calling task may use: one thread's share of the worker that runs it."""
    if _this_thread.phase is not None:
        return _this_thread.memory
    if "distributed" in sys.modules:
        from obikmer.runtime.courier import memory_on_worker

        if memory := memory_on_worker():
            return memory
    return local_resources({}).task_memory
