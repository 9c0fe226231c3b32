"""What remote stores share: retries, spooled uploads, and any file system that fsspec knows."""

from __future__ import annotations

import errno
import logging
import os
import random
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from obikmer.errors import ObikmerError, StoreError
from obikmer.remote.credentials import resolve_options, scrub
from obikmer.remote.urls import public_name
from obikmer.store.backends.interface import Entry, Store, concurrently, digest

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

BACKOFF_SECONDS: Sequence[float] = (0.1, 0.2, 0.5, 1, 2, 4, 8, 8)
TRANSIENT_STATUSES = frozenset({408, 429, 500, 502, 503, 504})

_READ_BYTES = 1 << 20
_SPOOL_BYTES = 8 << 20
_CONNECTIONS_KEPT = 8
_connections: dict[tuple[int, str], Any] = {}
_connecting = threading.Lock()
_memory_swap = threading.Lock()


class TransientError(OSError):
    """A failure that may not happen again."""


async def read_body(body: Any, skip: int, limit: int | None) -> bytearray:
    """Return up to `limit` bytes of a response, after the `skip` that precede a range the server ignored."""
    data = bytearray()
    # One read past the limit finds the end of the body, which frees the connection for reuse.
    while (limit is None or len(data) <= limit) and (block := await body.read(_READ_BYTES)):
        data += block[skip:]
        skip = max(0, skip - len(block))
    if limit is not None:
        del data[limit:]
    return data


class FsspecStore(Store):
    """Objects behind any fsspec URL. Enough to read an index or hold intermediates, but not to commit."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self._url = url
        self.name = self.location = public_name(url).rstrip("/")
        self.options = resolve_options(url, storage_options)
        self._connection_key = digest(repr((url, dict(self.options))).encode())

    @property
    def _fs(self) -> Any:
        return self._connection[0]

    def _key(self, path: str) -> str:
        return "/".join(filter(None, [self._connection[1].rstrip("/"), path]))

    @property
    def _connection(self) -> tuple[Any, str]:
        """The file system and our root in it. Each task unpickles its own store, so these live apart."""
        key = (os.getpid(), self._connection_key)
        with _connecting:
            if key not in _connections:
                try:
                    _connections[key] = self._connect()
                except (ImportError, ValueError, TypeError) as error:
                    raise StoreError(f"Cannot open {self.name}: {scrub(str(error), self.options)}") from None
                if len(_connections) > _CONNECTIONS_KEPT:
                    del _connections[next(iter(_connections))]
            return _connections[key]

    def _connect(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        return url_to_fs(self._url, **self.options)

    def _translate(self, error: Exception) -> OSError:
        """Return a library's exception as an `OSError`, a `TransientError` if it is worth retrying."""
        if isinstance(error, ConnectionError | TimeoutError):
            return TransientError(str(error) or "the connection timed out")
        return error if isinstance(error, OSError) else OSError(f"{type(error).__name__}: {error}")

    def _retrying(self, request: Callable[..., Result], *args: Any, **kwargs: Any) -> Result:
        delays = iter(BACKOFF_SECONDS)
        while True:
            try:
                return request(*args, **kwargs)
            except ObikmerError:
                raise
            except Exception as error:
                failure = self._translate(error)
            cause = scrub(failure.strerror or str(failure), self.options)
            if not isinstance(failure, TransientError):
                raise OSError(
                    errno.ENOENT if isinstance(failure, FileNotFoundError) else failure.errno, cause
                )
            if (delay := next(delays, None)) is None:
                raise OSError(f"{cause.rstrip('.')} (tried {len(BACKOFF_SECONDS) + 1} times)")
            logger.debug("%s: %s. Trying again.", self.name, cause)
            time.sleep(delay * random.uniform(0.5, 1))

    def check_swaps(self, probe: str) -> None:
        if not self.name.startswith("memory://"):
            raise StoreError(
                f"{self.name}: this kind of store has no conditional write, so two runs could overwrite "
                "each other. Write the index to a folder or to S3, and copy it here."
            )

    def _get(self, path: str, limit: int | None) -> bytes:
        return bytes(self._download(path, None, limit))

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        data = self._download(path, offset, len(out))
        out[: len(data)] = data
        return len(data)

    def _download(self, path: str, offset: int | None, limit: int | None) -> bytes | bytearray:
        """Return up to `limit` bytes of a range, or with no offset of the object as a whole."""
        end = None if limit is None else (offset or 0) + limit
        return self._retrying(self._fs.cat_file, self._key(path), start=offset or 0, end=end)

    @contextmanager
    def _put(self, path: str, durable: bool) -> Iterator[IO[bytes]]:
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
            try:
                yield spool
            except OSError as error:
                if error.errno == errno.ENOSPC:
                    raise OSError(
                        f"{tempfile.gettempdir()}, where uploads wait, is full; set TMPDIR"
                    ) from None
                raise
            self._upload(path, spool)

    def _upload(self, path: str, spool: IO[bytes]) -> None:
        def send() -> None:
            spool.seek(0)
            self._fs.makedirs(self._key(path).rpartition("/")[0], exist_ok=True)
            with self._fs.open(self._key(path), "wb") as target:
                shutil.copyfileobj(spool, target)

        self._retrying(send)

    def _list(self, folder: str) -> Iterable[Entry]:
        self._fs.invalidate_cache()
        found = self._retrying(self._fs.find, self._key(folder), detail=True)
        skip = len(self._key("")) + 1
        return [Entry(name[skip:], info["size"], time.time()) for name, info in found.items()]

    def _children(self, folder: str) -> Iterable[str]:
        skip = len(folder) + 1 if folder else 0
        return {entry.path[skip:].partition("/")[0] for entry in self._list(folder)}

    def _delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self._retrying(self._fs.rm_file, self._key(path))

        concurrently(delete, paths)

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        self.check_swaps(path)
        with _memory_swap:
            current = self.read_if_present(path)
            if expected != (None if current is None else digest(current)):
                return False
            self._fs.pipe_file(self._key(path), data)
            return True
