"""A read-only store behind a plain web server."""

from __future__ import annotations

import errno
from collections.abc import Iterable
from typing import IO, Any

from obikmer.errors import StoreError
from obikmer.store.backends.filesystem import TRANSIENT_STATUSES, FsspecStore, TransientError, read_body
from obikmer.store.backends.interface import Entry

_CONNECT_SECONDS = 15
_SILENCE_SECONDS = 60
# The same options may be meant for a bucket, so only these are taken from them.
_REQUEST_OPTIONS = ("auth", "cookies", "proxy", "ssl")


class HttpStore(FsspecStore):
    """Objects fetched by range. A server that ignores `Range` is slower, but gives the same bytes."""

    def _connect(self) -> tuple[Any, str]:
        from fsspec.implementations.http import HTTPFileSystem

        given = self.options.get("client_kwargs") or {}
        client = {name: given[name] for name in ("auth", "cookies", "headers", "trust_env") if name in given}
        return HTTPFileSystem(client_kwargs={"trust_env": True, **client}), ""

    def _translate(self, error: Exception) -> OSError:
        import aiohttp

        if isinstance(error, aiohttp.ClientSSLError | aiohttp.ClientConnectorDNSError):
            return OSError(str(error))
        if isinstance(error, aiohttp.ClientConnectionError | aiohttp.ClientPayloadError):
            return TransientError(str(error) or type(error).__name__)
        return super()._translate(error)

    def _download(self, path: str, offset: int | None, limit: int | None) -> bytearray:
        from fsspec.asyn import sync

        return self._retrying(sync, self._fs.loop, self._request, self._fs, path, offset, limit)

    async def _request(self, fs: Any, path: str, offset: int | None, limit: int | None) -> bytearray:
        import aiohttp

        root, mark, query = self._url.partition("?")
        headers = dict(self.options.get("headers") or {})
        if offset is None or limit is None:
            headers["Cache-Control"] = "no-cache"  # The manifest is the one object that changes.
        else:
            headers |= {"Range": f"bytes={offset}-{offset + limit - 1}", "Accept-Encoding": "identity"}
        session = await fs.set_session()
        async with session.get(
            f"{root.rstrip('/')}/{path}{mark}{query}",
            headers=headers,
            timeout=aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS),
            **{name: self.options[name] for name in _REQUEST_OPTIONS if name in self.options},
        ) as answer:
            if answer.status == 416:
                return bytearray()
            if answer.status not in (200, 206):
                cause = f"the server answered {answer.status} {answer.reason}"
                if answer.status in TRANSIENT_STATUSES:
                    raise TransientError(cause)
                raise OSError(errno.ENOENT if answer.status in (404, 410) else None, cause)
            return await read_body(answer.content, 0 if answer.status == 206 else offset or 0, limit)

    def _upload(self, path: str, spool: IO[bytes]) -> None:
        raise self._read_only()

    def _list(self, folder: str) -> Iterable[Entry]:
        raise self._read_only()

    def _read_only(self) -> StoreError:
        return StoreError(
            f"{self.name}: an index on a web server can only be read. Use a folder or a bucket."
        )
