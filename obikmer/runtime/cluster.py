"""The cluster that a command computes on: embedded, the caller's, or behind a scheduler's address."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import operator
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, cast

import dask
from dask.utils import key_split
from distributed import Client, Future, KilledWorker, futures_of
from distributed.comm import CommClosedError

from obikmer.errors import ObikmerError, UsageError
from obikmer.runtime.clients import LARGE_GRAPHS, dashboard_address, embedded_client, scheduler_client
from obikmer.runtime.executor import IN_FLIGHT_PER_THREAD, STOP_SECONDS, Executor, Item, Result
from obikmer.runtime.graphs import plain_graph
from obikmer.runtime.monitor_client import MonitorClient
from obikmer.runtime.resources import ComputeOptions, Resources, local_resources
from obikmer.runtime.tls import isolate_tls_failures
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.watch import Watch
from obikmer.runtime.worker_reporter import NAME, Tag, tag_of
from obikmer.runtime.workers import WorkerChecks
from obikmer.store.store import Store
from obikmer.version import __version__

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed

logger = logging.getLogger(__name__)

_REVIEW_SECONDS = 0.5


@contextmanager
def embedded_cluster(options: ComputeOptions, least_task_memory: int, watch: Watch) -> Iterator[Cluster]:
    """Yield a scheduler and a worker inside this process."""
    resources = local_resources(options, least_task_memory)
    watch.journal.memory_limit = resources.memory
    with (
        embedded_client(resources.threads, dashboard_address(options.get("dashboard"))) as client,
        closing(Cluster(client, resources, options, least_task_memory, watch)) as cluster,
    ):
        yield cluster


@contextmanager
def external_cluster(
    options: ComputeOptions, client: Client | None, least_task_memory: int, watch: Watch
) -> Iterator[Cluster]:
    """Yield the cluster that the options name, or else that of the caller's `client`."""
    isolate_tls_failures()
    with ExitStack() as stack:
        if options.get("scheduler") or options.get("scheduler_file"):
            client = stack.enter_context(scheduler_client(options))
        if client is None or client.asynchronous:
            raise UsageError("obikmer needs a running, synchronous Dask client.")
        with suppress(KeyError):  # A scheduler need not have one.
            logger.info("Dashboard: %s", client.dashboard_link)
        with _explained(client):
            cluster = Cluster(
                client, WorkerChecks(client, least_task_memory), options, least_task_memory, watch
            )
            stack.callback(cluster.close)
            cluster.review(needs_workers=False)
        watch.journal.scheduler = client.scheduler.address
        yield cluster


class Cluster(Executor):
    """The executor of a Dask scheduler, whose workers may come and go."""

    def __init__(
        self,
        client: Client,
        workers: Resources | WorkerChecks,
        options: ComputeOptions,
        least_task_memory: int,
        watch: Watch,
    ) -> None:
        super().__init__(options, least_task_memory, watch)
        self.client, self._workers = client, workers
        self.shares_memory = isinstance(workers, Resources)
        self.fixed_threads = workers.threads if self.shares_memory else None
        self._monitor = MonitorClient(client, self.journal)
        self._reviewed = time.monotonic()

    def close(self) -> None:
        self._monitor.close()

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Store] = ()) -> None:
        super().check_visible(sources := list(sources))
        if isinstance(self._workers, WorkerChecks):
            with _explained(self.client):
                self._workers.check_visible(sources, stores)

    def compute(self, work: Sequence[Delayed] | Bag, phase: str, total_bytes: int | None = None) -> list[Any]:
        state = Phase(phase, len(work) if isinstance(work, Sequence) else work.npartitions, total_bytes)
        futures: list[Future] = []
        with self._running(state, futures, is_graph=True) as tagged:
            with tagged(), dask.config.set(LARGE_GRAPHS):
                if not isinstance(work, Sequence):
                    futures += sorted(futures_of(self.client.persist(work)), key=lambda future: future.key)
                elif work:
                    futures += self.client.get(*plain_graph(work), sync=False)
            results = self._results(futures)
        return results if isinstance(work, Sequence) else [element for part in results for element in part]

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        phase: str,
        total_bytes: int | None = None,
    ) -> Generator[Result, None, None]:
        state = Phase(phase, len(items) if isinstance(items, Sized) else None, total_bytes)
        futures: deque[Future] = deque()

        def oldest_result() -> Result:
            result: Result = self._results([futures[1]])[0]
            del futures[1]
            return result

        with self._running(state, futures, is_graph=False) as tagged:
            # The function travels once to each worker, and what it opens there serves all its calls.
            futures.append(self.client.submit(_same, function, key=f"prepare-{uuid.uuid4().hex}"))
            for item in items:
                with tagged():
                    futures.append(
                        self.client.submit(operator.call, futures[0], item, key=f"{phase}-{uuid.uuid4().hex}")
                    )
                if len(futures) > IN_FLIGHT_PER_THREAD * max(1, self._workers.threads):
                    yield oldest_result()
            while len(futures) > 1:
                yield oldest_result()

    def review(self, *, needs_workers: bool = True) -> None:
        """Fetch the scheduler's news, and check the workers that have joined."""
        if self.client.status != "running":
            raise CancelledError
        threads = self._monitor.update(needs_workers=needs_workers)
        if isinstance(self._workers, WorkerChecks):
            self._workers.review(threads)
        self._reviewed = time.monotonic()

    def _capacity(self) -> Resources | WorkerChecks:
        """Waits for a first worker."""
        if not self._workers.task_memory:
            with _explained(self.client):
                # An adaptive cluster starts no worker until there is a task.
                call = self.client.submit(int, key=f"call-{uuid.uuid4().hex}")
                try:
                    self.review()
                    while not self._workers.task_memory:
                        time.sleep(_REVIEW_SECONDS / 2)
                        self.review()
                finally:
                    call.release()
        return self._workers

    @contextmanager
    def _running(
        self, phase: Phase, futures: Iterable[Future], *, is_graph: bool
    ) -> Iterator[Callable[[], AbstractContextManager[None]]]:
        """Follow a phase, and stop `futures` if it fails. Yields the context in which to submit them."""
        with (
            _explained(self.client),
            self._watch.following(phase),
            self._monitor.following(phase, is_graph=is_graph) as name,
        ):
            tag = Tag(name, __version__, self._least_memory, self.task_memory if self.shares_memory else 0)
            try:
                yield lambda: dask.annotate(**{NAME: tuple(tag)})
            except BaseException as error:
                self._stop(list(futures), name)
                if isinstance(error, Exception) and not isinstance(error, ObikmerError):
                    self.review(needs_workers=False)  # An unfit worker that has joined explains it better.
                elif isinstance(error, ObikmerError) and self.client.status == "running":
                    with suppress(Exception):
                        self._monitor.update(needs_workers=False)
                raise
            self.review(needs_workers=False)

    def _results(self, futures: Sequence[Future]) -> list[Any]:
        """Fetch each result as it is made and release it, so that it is not lost with its worker."""
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        results: dict[Any, Any] = {}
        remaining = len(futures)
        while remaining:
            self._review_if_due()
            with suppress(queue.Empty):
                batch = [done.get(timeout=_REVIEW_SECONDS)]
                batch += [done.get() for _ in range(done.qsize())]
                results.update(zip([future.key for future in batch], self._fetch(batch), strict=True))
                remaining -= len(batch)
                for future in batch:
                    future.release()
        return [results[future.key] for future in futures]

    def _fetch(self, futures: list[Future]) -> list[Any]:
        """If a worker has just been lost, this lasts until another has made its results again."""
        gathering = self.client.gather(futures, asynchronous=True)
        fetched = asyncio.run_coroutine_threadsafe(gathering, cast(Any, self.client.loop).asyncio_loop)
        try:
            while not concurrent.futures.wait([fetched], _REVIEW_SECONDS).done:
                self._review_if_due()
            return list(fetched.result())
        finally:
            fetched.cancel()

    def _review_if_due(self) -> None:
        if time.monotonic() - self._reviewed >= _REVIEW_SECONDS:
            self.review()

    def _stop(self, futures: list[Future], name: str) -> None:
        """Cancel, then give running tasks a moment to end."""
        if self.client.status != "running":
            return
        deadline = time.monotonic() + STOP_SECONDS
        with suppress(Exception):
            self.client.cancel(futures)
            while (left := deadline - time.monotonic()) > 0:
                busy = self.client.run(_is_busy, name, on_error="ignore", callback_timeout=left)
                if not any(busy.values()):
                    break
                time.sleep(0.02)


@contextmanager
def _explained(client: Client) -> Iterator[None]:
    """Reword Dask's own failures."""
    try:
        yield
    except KilledWorker as error:
        raise ObikmerError(
            f"Workers kept dying in a {key_split(error.task)} task, last {error.last_worker.address}: most "
            "likely they ran out of memory, or of time. Give them more, or fewer threads, and run the same "
            "command again to resume."
        ) from None
    except Exception as error:
        lost = isinstance(error, CancelledError | CommClosedError) or client.status != "running"
        if isinstance(error, ObikmerError) or not lost:
            raise
        raise ObikmerError(
            "The Dask scheduler went away, or cancelled the work. Run the same command again to resume."
        ) from None


def _is_busy(name: str, dask_worker: Any) -> bool:
    return any(tag and tag.phase == name for tag in map(tag_of, dask_worker.state.executing))


def _same(value: Any) -> Any:
    return value
