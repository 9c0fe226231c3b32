"""The cluster that a command computes on: embedded, the caller's, or behind a scheduler's address."""

from __future__ import annotations

import logging
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from obikmer.errors import ObikmerError, UsageError
from obikmer.runtime.clients import dashboard_address, embedded_client, scheduler_client
from obikmer.runtime.executor import IN_FLIGHT_PER_THREAD, STOP_SECONDS, Executor, Item, Result
from obikmer.runtime.progress import MEMORY, TOPIC, Phase, track
from obikmer.runtime.resources import ComputeOptions, Resources, local_resources
from obikmer.runtime.workers import Roster

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed
    from distributed import Client, Future

    from obikmer.store.store import Store

logger = logging.getLogger(__name__)

_REVIEW_SECONDS = 1.0
_RUN = "obikmer_run"


@contextmanager
def embedded_cluster(options: ComputeOptions, least_task_memory: int) -> Iterator[Cluster]:
    """Yield a scheduler and a worker inside this process."""
    resources = local_resources(options, least_task_memory)
    with embedded_client(resources.threads, dashboard_address(options.get("dashboard"))) as client:
        yield Cluster(client, resources, options)


@contextmanager
def external_cluster(
    options: ComputeOptions, client: Client | None, least_task_memory: int
) -> Iterator[Cluster]:
    """Yield the cluster that the options name, or else that of the caller's `client`."""
    with ExitStack() as stack:
        if options.get("scheduler") or options.get("scheduler_file"):
            client = stack.enter_context(scheduler_client(options))
        if client is None or client.asynchronous:
            raise UsageError("obikmer needs a running, synchronous Dask client.")
        with suppress(KeyError):  # A scheduler need not have one.
            logger.info("Dashboard: %s", client.dashboard_link)
        with _explained(client):
            workers = Roster(client, least_task_memory)
        yield Cluster(client, workers, options)


class Cluster(Executor):
    """The executor of a Dask scheduler."""

    def __init__(self, client: Client, workers: Resources | Roster, options: ComputeOptions) -> None:
        super().__init__(options)
        self.client, self._workers = client, workers
        self.embedded = isinstance(workers, Resources)
        self._external = None if isinstance(workers, Resources) else workers
        self._reviewed = time.monotonic()

    @property
    def threads(self) -> int:
        return self._workers.threads

    @property
    def task_memory(self) -> int:
        return self._workers.task_memory

    @property
    def process_memory(self) -> int:
        return self._workers.process_memory

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Store] = ()) -> None:
        """Fail at once if a worker cannot see an input or a store. A new index must be in its `Run`."""
        if self._external is not None:
            with _explained(self.client):
                self._external.check_visible(sources, stores)

    def compute(self, work: Sequence[Delayed] | Bag, phase: str, total_bytes: int | None = None) -> list[Any]:
        """Return the results of a list of delayed calls, or the elements of a bag, in order."""
        from distributed import futures_of

        is_bag = hasattr(work, "npartitions")
        state = Phase(phase, work.npartitions if hasattr(work, "npartitions") else len(work), total_bytes)
        futures: list[Future] = []
        with self._running(state, futures) as annotated:
            with annotated():
                if is_bag:
                    futures += sorted(futures_of(self.client.persist(work)), key=lambda future: future.key)
                elif state.total:
                    futures += self.client.compute(list(work))
            for future in self._as_completed(futures):
                if future.status != "finished":
                    future.result()
                state.add(tasks=1)
            results = self.client.gather(futures)
        return [element for part in results for element in part] if is_bag else results

    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        phase: str,
        total_bytes: int | None = None,
    ) -> Generator[Result, None, None]:
        """Yield `function(item)` in order, taking items only as fast as results are consumed."""
        state = Phase(phase, len(items) if isinstance(items, Sized) else None, total_bytes)
        futures: deque[Future] = deque()

        def oldest_result() -> Result:
            result: Result = next(self._as_completed([futures[1]])).result()
            del futures[1]
            state.add(tasks=1)
            return result

        with self._running(state, futures) as annotated:
            # The function travels once to each worker, and what it opens there serves all its calls.
            futures.append(self.client.submit(_same, function, key=f"prepare-{uuid.uuid4().hex}"))
            for item in items:
                with annotated():
                    futures.append(
                        self.client.submit(_call, futures[0], item, key=f"{phase}-{uuid.uuid4().hex}")
                    )
                if len(futures) > IN_FLIGHT_PER_THREAD * self.threads:
                    yield oldest_result()
            while len(futures) > 1:
                yield oldest_result()

    @contextmanager
    def _running(
        self, phase: Phase, futures: Iterable[Future]
    ) -> Iterator[Callable[[], AbstractContextManager[None]]]:
        """Follow a phase, and stop `futures` if it fails. Yields the context in which to submit them."""
        import dask

        name = f"obikmer-{uuid.uuid4().hex}"
        annotations: dict[str, Any] = {_RUN: name}
        if self.embedded:
            annotations[MEMORY] = self.task_memory
        with _explained(self.client), track(phase, self.phases, self._show), ExitStack() as stack:
            if self._show and phase.in_bytes:
                annotations[TOPIC] = name
                self.client.subscribe_topic(name, lambda event: phase.add(n_bytes=event[1]))
                stack.callback(self._unsubscribe, name)
            try:
                yield lambda: dask.annotate(**annotations)
            except BaseException as error:
                self._stop(list(futures), name)
                if isinstance(error, Exception) and not isinstance(error, ObikmerError):
                    self._review()  # An unfit worker that has just joined is the better explanation.
                raise
            self._review()

    def _as_completed(self, futures: Sequence[Future]) -> Iterator[Future]:
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        remaining = len(futures)
        while remaining:
            if time.monotonic() - self._reviewed > _REVIEW_SECONDS:
                self._review()
            try:
                future = done.get(timeout=_REVIEW_SECONDS)
            except queue.Empty:
                continue
            remaining -= 1
            yield future

    def _review(self) -> None:
        if self.client.status != "running":
            raise CancelledError
        if self._external is not None:
            self._external.review()
        self._reviewed = time.monotonic()

    def _unsubscribe(self, topic: str) -> None:
        if self.client.status == "running":
            self.client.unsubscribe_topic(topic)

    def _stop(self, futures: list[Future], name: str) -> None:
        """Cancel, then give running tasks a moment to end, so that none writes after the clean-up."""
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
    from dask.utils import key_split
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise ObikmerError(
            f"Workers kept dying in a {key_split(error.task)} task, last {error.last_worker.address}: most "
            "likely they ran out of memory. Give them more memory or fewer threads, and run the same "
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
    return any((task.annotations or {}).get(_RUN) == name for task in dask_worker.state.executing)


def _same(value: Any) -> Any:
    return value


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)
