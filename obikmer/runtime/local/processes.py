"""The executor of a large machine, where the Python between kernels would hold one process back."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

from obikmer.runtime.local.threads import Threads
from obikmer.runtime.resources import INTERPRETER_BYTES, ComputeOptions
from obikmer.runtime.watching.watch import Watch
from obikmer.store.store import Store

MOST_THREADS = 12
"""One process has no more. Each holds the GIL for some twentieth of its time, so more would mostly wait."""
# A phase of fewer bytes is over before children have started.
_LEAST_BYTES = 500_000_000


class Processes(Threads, ExitStack):
    """From the first large phase on, the tasks of graphs run in child processes. Leaving it ends those."""

    def __init__(
        self, options: ComputeOptions, least_task_memory: int, watch: Watch, least_bytes: int = _LEAST_BYTES
    ) -> None:
        Threads.__init__(self, options, least_task_memory, watch)
        ExitStack.__init__(self)
        spare = self.process_memory - self.threads * least_task_memory
        # Children never take more than a quarter of what the threads could do without.
        self._n_processes = min(-(-self.threads // MOST_THREADS), spare // 4 // INTERPRETER_BYTES)
        if self._n_processes > 1:
            memory = self._resources.memory - self._n_processes * INTERPRETER_BYTES
            self._resources = self._resources._replace(memory=memory)
        self._least_bytes = least_bytes
        self._call_in_child: Callable[..., Any] | None = None

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Store] = ()) -> None:
        super().check_visible(sources := list(sources))
        names = [*(one.name for one in sources if not one.is_stream), *(store.name for store in stores)]
        if any(name.startswith(("/dev/fd/", "/dev/std", "/proc/self/", "memory://")) for name in names):
            self._n_processes = 1  # These mean something else to another process.

    def _submitter(self, submit: Callable[..., Any], total_bytes: int | None) -> Callable[..., Any]:
        if not self._call_in_child and self._n_processes > 1 and (total_bytes or 0) >= self._least_bytes:
            from obikmer.runtime.local.children import Children

            self._call_in_child = self.enter_context(
                Children(self._n_processes, self.threads, self.task_memory)
            ).call
            self.journal.set_workers(self._n_processes, self.threads)
        return functools.partial(submit, self._call_in_child) if self._call_in_child else submit
