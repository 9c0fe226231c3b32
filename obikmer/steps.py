"""Named steps, whose CPU time a profiler can ask for. While none does, a step costs one test.

with step("write blocks"):
    ...

@timed("read and check")
def read(...): ...
"""

import functools
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _Ledger:
    """CPU seconds by step, over all threads. A step is not charged for the steps inside it."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._lock = threading.Lock()
        self._thread = threading.local()

    @contextmanager
    def charging(self, name: str) -> Iterator[None]:
        outer = self._switch_to(name)
        try:
            yield
        finally:
            self._switch_to(outer)

    def _switch_to(self, name: str | None) -> str | None:
        now = time.thread_time()
        current, since = getattr(self._thread, "open", (None, now))
        self._thread.open = name, now
        if current is not None:
            with self._lock:
                self.seconds[current] += now - since
        return current


_ledger: _Ledger | None = None
_UNTIMED = nullcontext()


def step(name: str) -> AbstractContextManager[None]:
    """Charge this thread's CPU time in the block to `name`. The block must not yield."""
    return _UNTIMED if _ledger is None else _ledger.charging(name)


def timed(name: str) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Make each call of a function, which must not be a generator, a `step`."""

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        @functools.wraps(function)
        def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
            if _ledger is None:
                return function(*arguments, **options)
            with _ledger.charging(name):
                return function(*arguments, **options)

        return call

    return decorate


@contextmanager
def profiling() -> Iterator[dict[str, float]]:
    """Time the steps of this process's threads. Yields their CPU seconds by name, which grow as they end."""
    global _ledger
    before, _ledger = _ledger, _Ledger()
    try:
        yield _ledger.seconds
    finally:
        _ledger = before
