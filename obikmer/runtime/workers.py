"""The checks on workers in other processes: their version, their memory and what they can see."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from obikmer.errors import InputError, ObikmerError, StoreError, UsageError
from obikmer.runtime.resources import (
    INTERPRETER_BYTES,
    USABLE_SHARE,
    allowed_memory,
    format_size,
    usable_memory,
)
from obikmer.store.garbage import witness
from obikmer.store.store import Store
from obikmer.version import __version__

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger(__name__)

_SOURCES_CHECKED = 64


class Roster:
    """The workers of an external cluster, each checked when it is first seen."""

    def __init__(self, client: Client, least_task_memory: int) -> None:
        self._client, self._least = client, least_task_memory
        self._admitted: set[str] = set()
        self._sources: list[Any] = []
        self._stores: list[Store] = []
        self._waiting = False
        self.threads = 0
        self.task_memory = self.process_memory = 0
        _check_version("The scheduler", client.run_on_scheduler(_version_probe()))
        self.review()
        while not self._admitted:
            time.sleep(0.2)
            self.review()

    def review(self) -> None:
        """Check the workers that have joined since the last call."""
        threads = self._client.nthreads()
        if not threads and not self._waiting:
            logger.info("Waiting for a worker to join %s.", self._client.scheduler.address)
        self._waiting = not threads
        self.threads = sum(threads.values()) or self.threads
        versions = self._run(_version_probe(), set(threads) - self._admitted)
        for address, version in versions.items():
            _check_version(f"The worker {address}", version)
        limits = self._run(_prepare, versions)
        shares = [self._share(address, limit, threads[address]) for address, limit in limits.items()]
        if shares and not self.task_memory:
            self.task_memory = min(shares)
            self.process_memory = usable_memory(min(limits.values()))
        elif shares and min(shares) < 0.9 * self.task_memory:
            logger.warning("A worker has joined with less memory per thread than the work was sized for.")
        self._check_view(limits)
        self._admitted.update(limits)

    def check_visible(self, sources: Iterable[Any], stores: Iterable[Store]) -> None:
        """Require every worker, present or future, to see these stores and a source of each folder."""
        by_folder = {source.name.rpartition("/")[0]: source for source in sources if not source.is_stream}
        before = self._sources, self._stores
        self._sources = [*self._sources, *list(by_folder.values())[:: 1 + len(by_folder) // _SOURCES_CHECKED]]
        self._stores = [*self._stores, *stores]
        try:
            self._check_view(self._admitted & set(self._client.nthreads()))
        except ObikmerError:
            self._sources, self._stores = before  # The caller may do without them.
            raise

    def _share(self, address: str, limit: int, threads: int) -> int:
        share = usable_memory(limit) // threads
        if share < self._least:
            least = int((INTERPRETER_BYTES + threads * self._least) / USABLE_SHARE) + 2
            raise UsageError(
                f"The worker {address} has {format_size(limit)} of memory for {threads} thread(s): the "
                f"least that would do is {format_size(least)}. Give workers more memory or fewer threads."
            )
        return share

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
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError | ObikmerError):
                raise ObikmerError(f"The worker {address} cannot run obikmer: {answer!r}.")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}


def _version_probe() -> Callable[[], str | None]:
    # A nested function is pickled by value, so it runs even where obikmer is not installed.
    def installed_version():  # type: ignore[no-untyped-def]  # noqa: ANN202
        try:
            from obikmer.version import __version__ as version
        except ImportError:
            return None
        return version

    return installed_version


def _check_version(who: str, version: str | None) -> None:
    if version != __version__:
        has = f"has obikmer {version}" if version else "does not have obikmer"
        raise ObikmerError(
            f"{who} {has}, and this run needs {__version__}. Install the same version everywhere."
        )


def _prepare(dask_worker: Any) -> int:
    """On a worker: quieten its log, and return its memory limit."""
    logging.getLogger("distributed.worker").addFilter(_is_unexpected)
    return int(dask_worker.memory_manager.memory_limit or allowed_memory())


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
