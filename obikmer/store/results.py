"""A file of results that other machines may be able to write instead of this process."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

from obikmer.store.store import Store


@dataclass
class Destination:
    """The object `name` of `store`: in a folder a draft, which is renamed once it is complete."""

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
