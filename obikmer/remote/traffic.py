"""What this process has asked of servers, for progress and reports."""

from __future__ import annotations

import threading
from typing import NamedTuple


class Traffic(NamedTuple):
    """Requests to HTTP, S3, FTP and other servers, the bytes of their bodies, and how many were retries."""

    requests: int = 0
    bytes_read: int = 0
    bytes_written: int = 0
    retries: int = 0

    def __sub__(self, earlier: Traffic) -> Traffic:
        return Traffic(*(now - then for now, then in zip(self, earlier, strict=True)))


_totals = [0, 0, 0, 0]
_lock = threading.Lock()


def traffic() -> Traffic:
    """Return the totals of all threads since the process began."""
    with _lock:
        return Traffic(*_totals)


def count(*, requests: int = 0, bytes_read: int = 0, bytes_written: int = 0, retries: int = 0) -> None:
    """Add to the totals."""
    with _lock:
        _totals[0] += requests
        _totals[1] += bytes_read
        _totals[2] += bytes_written
        _totals[3] += retries
