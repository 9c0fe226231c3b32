"""The executor of one machine: threads of this process. It runs the graphs of a cluster, and has no port."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

from obikmer.runtime.executor import IN_FLIGHT_PER_THREAD, STOP_SECONDS, Executor, Item, Result
from obikmer.runtime.graphs import plain_graph
from obikmer.runtime.progress import working_for
from obikmer.runtime.resources import ComputeOptions, Resources, local_resources
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.watch import Watch

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed


class Threads(Executor):
    """Never imports Dask's distributed scheduler, and for a stream no part of Dask."""

    shares_memory = True

    def __init__(self, options: ComputeOptions, least_task_memory: int, watch: Watch) -> None:
        super().__init__(options, least_task_memory, watch)
        self._resources = local_resources(options, least_task_memory)
        self.fixed_threads = self.threads
        self.journal.set_workers(1, self.threads)
        self.journal.memory_limit = self._resources.memory

    def _capacity(self) -> Resources:
        return self._resources

    def compute(self, work: Sequence[Delayed] | Bag, phase: str, total_bytes: int | None = None) -> list[Any]:
        from dask.local import get_async

        state = Phase(phase, len(work) if isinstance(work, Sequence) else work.npartitions, total_bytes)

        def begin(graph: Any, tasks: dict[str, Any]) -> None:
            state.tasks = len(tasks["ready"]) + len(tasks["waiting"])
            # Dask starts the last of these first. In their items' order, tasks share what is read ahead.
            tasks["ready"].sort(key=lambda key: key[-1] if isinstance(key, tuple) else 0, reverse=True)

        def schedule(graph: Any, keys: Any, **_: Any) -> Any:
            callbacks = [(None, begin, None, None, None)]
            return get_async(submit, self.threads, graph, keys, callbacks=callbacks, chunksize=1)

        with self._watch.following(state), _Pool(self, state) as pool:
            submit = self._submitter(pool.submit, total_bytes)
            if isinstance(work, Sequence):
                return list(schedule(*plain_graph(work)))
            return list(work.compute(scheduler=schedule))

    def _submitter(self, submit: Callable[..., Any], total_bytes: int | None) -> Callable[..., Any]:
        """What starts a task of a graph of that size, given what starts a call on a thread."""
        return submit

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        phase: str,
        total_bytes: int | None = None,
    ) -> Generator[Result, None, None]:
        state = Phase(phase, len(items) if isinstance(items, Sized) else None, total_bytes)
        with self._watch.following(state), _Pool(self, state) as pool:
            if self.threads == 1:
                # One worker means one core, so reading and writing do not get a thread beside it.
                yield from (pool.run(function, item) for item in items)
                return
            pending: deque[Future[Result]] = deque()
            for item in items:
                pending.append(pool.submit(function, item))
                while pending and (len(pending) >= IN_FLIGHT_PER_THREAD * self.threads or pending[0].done()):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()


class _Pool:
    """The threads of one phase. Leaving it stops the tasks that are left."""

    def __init__(self, executor: Executor, phase: Phase) -> None:
        self._phase, self._share = phase, (executor.task_memory, executor.threads)
        self._threads = ThreadPoolExecutor(executor.threads, thread_name_prefix=f"obikmer-{phase.name}")
        self._unfinished: set[Future[Any]] = set()

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with working_for(self._phase, *self._share):
            return function(*arguments)

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future = self._threads.submit(self.run, function, *arguments)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def __enter__(self) -> _Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self._phase.cancelled = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        if not wait(self._unfinished.copy(), STOP_SECONDS).not_done:
            # A thread's work arrays are freed as it ends, before the next phase makes its own.
            self._threads.shutdown()
