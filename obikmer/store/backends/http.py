"""A read-only store behind a plain web server."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import IO, Any

from urllib3 import HTTPResponse

from obikmer.errors import StoreError
from obikmer.remote.credentials import options_for
from obikmer.remote.replies import Reply
from obikmer.remote.retries import retrying
from obikmer.remote.urls import public_name
from obikmer.remote.web import WebClient, byte_range
from obikmer.store.backends.interface import Entry, Store

logger = logging.getLogger(__name__)


class HttpStore(Store):
    """Objects fetched by range. A server that ignores `Range` is slower, but gives the same bytes."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self.name = self.location = public_name(url).rstrip("/")
        root, mark, query = url.partition("?")
        self._root, self._query = root.rstrip("/"), mark + query
        self._compresses = False
        with self.explained("open", ""):
            self.options = options_for(url, storage_options)
            self._client = WebClient(url, self.options)

    def check_swaps(self, probe: str) -> None:
        raise self._read_only()

    def _get(self, path: str, limit: int | None) -> bytes:
        def attempt() -> bytes:
            # The manifest is the one object that changes.
            with self._request(path, {"cache-control": "no-cache"}) as reply:
                return reply.content(limit)

        return retrying(attempt, self.name)

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        def attempt() -> int:
            with self._range(path, offset, offset + len(out)) as reply:
                return reply.fill(out) if reply.advance_to(offset) else 0

        return retrying(attempt, self.name) if out else 0

    def _range(self, path: str, start: int, stop: int) -> Reply:
        """A range of compressed bytes is of no use, and may lie past their end: all of them are needed."""
        if self._compresses:
            return self._request(path, {})
        reply = self._request(path, byte_range(start, stop))
        if reply.status == 416 or (reply.status == 206 and reply.encoding):
            reply.close()
            reply = self._request(path, {})
        if reply.encoding and not self._compresses:
            self._compresses = True
            logger.warning(
                "%s: the server always sends `Content-Encoding: %s`, so each read starts from the beginning "
                "of its file, which is slow. Serve the index uncompressed, or copy it.",
                self.name,
                reply.encoding,
            )
        return reply

    def _request(self, path: str, headers: Mapping[str, str]) -> Reply:
        reply = self._client.get(f"{self._root}/{path}{self._query}", headers, decode=True)
        if reply.encoding and reply.encoding not in HTTPResponse.CONTENT_DECODERS:
            reply.close()
            raise OSError(f"the server sends `Content-Encoding: {reply.encoding}`, which cannot be undone")
        return reply

    def _put(self, path: str, durable: bool) -> AbstractContextManager[IO[bytes]]:
        raise self._read_only()

    def _list(self, folder: str) -> Iterable[Entry]:
        raise self._read_only()

    def _children(self, folder: str) -> Iterable[str]:
        raise self._read_only()

    def _delete(self, paths: Sequence[str]) -> None:
        raise self._read_only()

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        raise self._read_only()

    def _read_only(self) -> StoreError:
        return StoreError(
            f"{self.name}: an index on a web server can only be read. Use a folder or a bucket."
        )
