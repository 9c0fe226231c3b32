"""The other file systems that fsspec knows, under the same retries and the same kind of errors."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from obikmer.remote.credentials import scrub
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError, retrying
from obikmer.remote.traffic import count
from obikmer.remote.urls import public_name

Result = TypeVar("Result")

_BROKEN = re.compile("Connect|Timeout|Payload|Incomplete|EOFError")
_UNCACHED = {"use_listings_cache": False}


class FsspecClient:
    """A URL in its file system. Picklable: fsspec keeps the connections."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url = url
        self._options = {name: value for name, value in options.items() if name != "headers"}
        self._opened: tuple[int, Any, str] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return FsspecClient, (self._url, self._options)

    def call(self, request: Callable[[Any, str], Result]) -> Result:
        """Return `request(file system, the URL's path in it)`, with retries. It fails with an `OSError`."""
        return retrying(lambda: self._attempt(request), public_name(self._url))

    def _attempt(self, request: Callable[[Any, str], Result]) -> Result:
        from fsspec.core import url_to_fs

        count(requests=1)
        try:
            if self._opened is None or self._opened[0] != os.getpid():
                filesystem, path = url_to_fs(self._url, **self._options | _UNCACHED)
                self._opened = (os.getpid(), filesystem, path)
            result = request(*self._opened[1:])
        except Exception as error:  # Each file system's client has exceptions of its own.
            raise self._explained(error) from None
        if isinstance(result, bytes):
            count(bytes_read=len(result))
        return result

    def _explained(self, error: Exception) -> OSError:
        number, text = (error.errno, error.strerror) if isinstance(error, OSError) else (None, None)
        cause = scrub(text or str(error) or type(error).__name__, self._options).rstrip(".")
        if isinstance(error, FileNotFoundError):
            return OSError(errno.ENOENT, cause)
        if isinstance(error, PermissionError):
            return OSError(errno.EACCES, f"access is denied ({cause}). Check the credentials")
        statuses = [vars(error).get(name) for name in ("status", "status_code", "code")]
        is_busy = any(isinstance(status, int) and status in TRANSIENT_STATUSES for status in statuses)
        is_broken = any(_BROKEN.search(kind.__name__) for kind in type(error).__mro__)
        is_vague = type(error) is OSError and number in (None, errno.EIO)
        return TransientError(cause) if is_busy or is_broken or is_vague else OSError(number, cause)
