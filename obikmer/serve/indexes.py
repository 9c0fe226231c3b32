"""An index that is kept open, and followed from one state to the next."""

import functools
import gc
import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from obikmer.api.index import Index
from obikmer.errors import StoreError
from obikmer.runtime.resources import ComputeOptions
from obikmer.serve.limits import RefusalError

log = logging.getLogger(__name__)
Result = TypeVar("Result")

_MOST_ATTEMPTS = 5
# If the store is slow to give its manifest, other requests go on with the state that is known.
_LONGEST_WAIT_SECONDS = 1.0


class Snapshot:
    """One state of an index, with what is worked out once for all the requests that it answers."""

    def __init__(self, index: Index, compute: ComputeOptions) -> None:
        self.index, self.compute = index, compute
        self.samples = [{"label": label, "metadata": fields} for label, fields in index.metadata.items()]
        self.example: str | None = None

    @functools.cached_property
    def min_length(self) -> int:
        """The letters of the shortest sequence that can be found: k, or more with fingerprints and z."""
        z = self.index.info()["evidence"]["z"] if self.index.evidence == "approx" else 1
        return int(self.index.k + z - 1)

    def facts(self) -> dict[str, Any]:
        names = ("k", "n_kmers", "payload", "evidence", "revision")
        stated = {name: getattr(self.index, name) for name in names}
        return {**stated, "n_samples": len(self.samples), "min_length": self.min_length}


class ServedIndex:
    """Looks at the manifest when a request comes, unless it did in the last `refresh` seconds."""

    def __init__(self, index: Index, compute: ComputeOptions, refresh: float) -> None:
        path = index.url if "://" in index.url else os.path.abspath(index.url)
        self.name = path.rstrip("/").rpartition("/")[2]
        self._snapshot, self._refresh = Snapshot(index, compute), refresh
        self._looked_at, self._lock = time.monotonic(), threading.Lock()
        self._is_unreadable = False

    def current(self) -> Snapshot:
        if self._is_due() and self._lock.acquire(timeout=_LONGEST_WAIT_SECONDS):
            try:
                if self._is_due():
                    self._look()
            finally:
                self._lock.release()
        return self._snapshot

    def answer(self, work: Callable[[Snapshot], Result]) -> tuple[Result, str]:
        """What `work` makes of one state, and its revision. If that state is deleted, it starts again."""
        snapshot = self.current()
        for _ in range(_MOST_ATTEMPTS):
            try:
                return work(snapshot), snapshot.index.revision
            except StoreError as error:
                with self._lock:
                    if self._snapshot is snapshot:
                        self._look()
                if self._snapshot is snapshot:
                    log.error("%s", error)
                    raise RefusalError(503, "The index cannot be read. The server's log says why.") from None
                snapshot = self._snapshot
        raise RefusalError(503, "The index keeps changing. Try again in a moment.")

    def _is_due(self) -> bool:
        return time.monotonic() - self._looked_at >= self._refresh

    def _look(self) -> None:
        try:
            latest = self._snapshot.index.latest()
        except StoreError as error:
            if not self._is_unreadable:
                log.warning("%s is served as it was last seen. %s", self.name, error)
            self._is_unreadable = True
        else:
            self._is_unreadable = False
            if latest is not self._snapshot.index:
                self._snapshot = Snapshot(latest, self._snapshot.compute)
                log.info("%s has changed. Samples: %s.", self.name, f"{len(latest.labels):,}")
                gc.collect()  # The caches of earlier states must not wait for the collector.
        self._looked_at = time.monotonic()
