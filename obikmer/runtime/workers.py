"""The checks on workers in other processes: their version, their memory and what they can see."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from distributed import Client

from obikmer.errors import InputError, ObikmerError, StoreError
from obikmer.runtime.resources import usable_memory
from obikmer.runtime.tls import isolate_tls_failures
from obikmer.runtime.worker_reporter import check_version, memory_limit, reporter_of, thread_share
from obikmer.store.store import Store
from obikmer.store.transactions.garbage import witness

_SOURCES_CHECKED = 64


class WorkerChecks:
    """The workers of an external cluster, each checked when it is first seen."""

    def __init__(self, client: Client, least_task_memory: int) -> None:
        self._client, self._least = client, least_task_memory
        self._admitted: set[str] = set()
        self._failures: Counter[str] = Counter()
        self._sources: list[Any] = []
        self._stores: list[Store] = []
        self.threads = 0
        """Those of all the workers, when there last were any."""
        self.task_memory = self.process_memory = 0
        """Those of the smallest worker yet, and 0 before the first."""
        check_version("The scheduler", client.run_on_scheduler(_version_probe()))

    def review(self, threads: Mapping[str, int]) -> None:
        """Check those of the workers, given with their `threads`, that have joined since the last call."""
        self._admitted.intersection_update(threads)
        self.threads = sum(threads.values()) or self.threads
        versions = self._run(_version_probe(), set(threads) - self._admitted)
        for address, version in versions.items():
            check_version(f"The worker {address}", version)
        limits = self._run(_prepare, versions)
        for address, limit in limits.items():
            share = thread_share(address, limit, threads[address], self._least)
            self.task_memory = min(self.task_memory or share, share)
            self.process_memory = min(self.process_memory or limit, usable_memory(limit))
        self._admitted.update(limits)
        self._check_view(limits)

    def check_visible(self, sources: Iterable[Any], stores: Iterable[Store]) -> None:
        """Require every worker, present or future, to see these stores and a source of each folder."""
        by_folder = {source.name.rpartition("/")[0]: source for source in sources if not source.is_stream}
        before = self._sources, self._stores
        self._sources = [*self._sources, *list(by_folder.values())[:: 1 + len(by_folder) // _SOURCES_CHECKED]]
        self._stores = [*self._stores, *stores]
        try:
            self._check_view(self._admitted)
        except ObikmerError:
            self._sources, self._stores = before  # The caller may do without them.
            raise

    def _check_view(self, addresses: Iterable[str]) -> None:
        if not addresses or not (self._sources or self._stores):
            return
        witnesses = [(store, path) for store in self._stores if (path := witness(store))]
        for address, error in self._run(_look, addresses, self._sources, witnesses).items():
            if error is not None:
                raise type(error)(
                    f"The worker {address} cannot see what this run needs. {error} "
                    "Use a shared file system or a bucket, for --scratch too."
                )

    def _run(self, function: Callable[..., Any], addresses: Iterable[str], *args: Any) -> dict[str, Any]:
        """Call a function on workers, leaving out those that have just gone."""
        if not (workers := list(addresses)):
            return {}
        answers = self._client.run(function, *args, workers=workers, on_error="return")
        for address, answer in list(answers.items()):
            if isinstance(answer, BaseException) and not isinstance(answer, ObikmerError):
                # One that is closing fails in many ways, but is not there to be asked again.
                self._failures[address] += not isinstance(answer, OSError)
                if self._failures[address] > 2:
                    raise ObikmerError(f"The worker {address} cannot run obikmer: {answer!r}.")
                self._admitted.discard(address)
                del answers[address]
        return dict(answers)


def _version_probe() -> Callable[[], str | None]:
    # A nested function is pickled by value, so it runs even where obikmer is not installed.
    def installed_version():  # type: ignore[no-untyped-def]  # noqa: ANN202
        try:
            from obikmer.version import __version__ as version
        except ImportError:
            return None
        return version

    return installed_version


def _prepare(dask_worker: Any) -> int:
    """On a worker: quieten its log, start its reporter, and return its memory limit."""
    isolate_tls_failures()
    reporter_of(dask_worker)
    logging.getLogger("distributed.worker").addFilter(_is_unexpected)
    return memory_limit(dask_worker)


def _is_unexpected(record: logging.LogRecord) -> bool:
    """Drop Dask's report of a task that failed with one of our errors: the client reports it better."""
    if not (str(record.msg).startswith("Compute Failed") and isinstance(record.args, tuple)):
        return True
    kinds, ours = [ObikmerError], []
    while kinds:
        ours.append(f"{kinds[-1].__name__}(")
        kinds += kinds.pop().__subclasses__()
    return not any(isinstance(arg, str) and arg.startswith(tuple(ours)) for arg in record.args)


async def _look(sources: list[Any], witnesses: list[tuple[Store, str]]) -> ObikmerError | None:
    """On a worker: return the error of the first thing that it cannot see."""

    def look() -> ObikmerError | None:
        try:
            for source in sources:
                source.check_visible()
            for store, path in witnesses:
                if store.read_if_present(path, 1) is None:
                    return StoreError(f"{store.location} is not there, or is not the same folder.")
        except ObikmerError as error:
            return error
        except OSError as error:
            return InputError(f"{error}.")
        return None

    return await asyncio.to_thread(look)
