"""An open result file that knows where it lies, so that a cluster's workers can write a large one there."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

from obikmer.store.store import Store


@dataclass
class Destination:
    """Where workers write: in a bucket the result's own `name`, and in a folder that of its hidden draft."""

    store: Store
    name: str
    compression: str | None
    is_written: bool = False
    """Whether workers have made the whole result, so that what this process holds is to be dropped."""


class ResultFile(io.BufferedWriter):
    """`destination` is None for a pipe or a device."""

    def __init__(self, raw: Any, destination: Destination | None) -> None:
        super().__init__(raw)
        self.destination = destination
