"""What the tasks of a run are given: where to write, and the receipts of work already done."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from obikmer.errors import ObikmerError
from obikmer.store.garbage import work_path
from obikmer.store.store import Store, digest
from obikmer.version import __version__


@dataclass(frozen=True)
class Workspace:
    """Where the tasks of one attempt write. Small and picklable."""

    store: Store
    scratch: Store
    attempt: str
    earlier: tuple[str, ...]
    """Interrupted attempts of the same command."""
    resumable: bool
    version: str = __version__

    def path(self, name: str) -> str:
        """Return a path of this attempt's own in `store`, for a pack."""
        self._check_version()
        return f"{self.attempt}/{name}"

    def scratch_path(self, name: str) -> str:
        """Return a path of this attempt's own in `scratch`, for an intermediate array."""
        self._check_version()
        return work_path(self.attempt, f"scratch/{name}")

    def once(self, name: str, work: Callable[[], Any]) -> Any:
        """Return the JSON result of `work`, or the receipt of an earlier attempt that finished `name`.

        The result has been through JSON either way, so tuples come back as lists.
        """
        self._check_version()
        for attempt in self.earlier:
            raw = self.store.read_if_present(work_path(attempt, f"receipts/{name}"))
            if raw is not None and raw[:16] == digest(raw[17:]).encode():
                return json.loads(raw[17:])
        text = json.dumps(work(), separators=(",", ":")).encode()
        if self.resumable:
            receipt = digest(text).encode() + b"\n" + text
            self.store.write(work_path(self.attempt, f"receipts/{name}"), receipt, durable=False)
        return json.loads(text)

    def _check_version(self) -> None:
        if self.version != __version__:
            raise ObikmerError(
                f"A worker on {os.uname().nodename} has obikmer {__version__}, and this run needs "
                f"{self.version}. Install the same version everywhere."
            )
