"""Streams of tasks that need no graph: on plain threads, unless the caller has a cluster."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

from obikmer.runtime.progress import Phase, track, working_for
from obikmer.runtime.resources import ComputeOptions, local_resources

if TYPE_CHECKING:
    from distributed import Client

    from obikmer.runtime.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

IN_FLIGHT_PER_THREAD = 2


def current_client() -> Client | None:
    """Return the caller's Dask client. There can be none unless they have imported Dask themselves."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    try:
        client = Client.current()
    except ValueError:
        return None
    return client if client.status == "running" else None


def wants_cluster(options: ComputeOptions) -> bool:
    """Say whether a scheduler is named or the caller has a Dask client."""
    return bool(options.get("scheduler") or options.get("scheduler_file")) or current_client() is not None


class Threads:
    """The streaming part of `Cluster`, in this process and without Dask."""

    embedded = True

    def __init__(self, options: ComputeOptions, least_task_memory: int) -> None:
        resources = local_resources(options, least_task_memory)
        self.threads = resources.threads
        self.task_memory, self.process_memory = resources.task_memory, resources.process_memory
        self.phases: dict[str, float] = {}
        self._show = bool(options.get("progress"))

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Any] = ()) -> None:
        """Do nothing: threads see what their process sees."""

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        phase: str,
        total_bytes: int | None = None,
    ) -> Iterator[Result]:
        """Yield `function(item)` in order, taking items only as fast as results are consumed."""
        state = Phase(phase, len(items) if isinstance(items, Sized) else None, total_bytes)

        def work(item: Item) -> Result:
            with working_for(state):
                result = function(item)
            state.add(tasks=1)
            return result

        if self.threads == 1:
            # One worker means one core, so reading and writing do not get a thread beside it.
            with track(state, self.phases, self._show):
                yield from map(work, items)
            return

        pending: deque[Future[Result]] = deque()
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix=f"obikmer-{phase}")
        try:
            with track(state, self.phases, self._show):
                for item in items:
                    pending.append(pool.submit(work, item))
                    while pending and (
                        len(pending) >= IN_FLIGHT_PER_THREAD * self.threads or pending[0].done()
                    ):
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def runner(
    options: ComputeOptions, *, least_task_memory: int = 1
) -> AbstractContextManager[Cluster | Threads]:
    """Return the caller's cluster if they want one, and otherwise threads, without importing Dask."""
    if wants_cluster(options):
        from obikmer.runtime.cluster import connect

        return connect(options, least_task_memory=least_task_memory)
    return nullcontext(Threads(options, least_task_memory))
