"""A store on an FTP server, read through the sessions that inputs use too."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from obikmer.remote.ftp.client import FtpClient, path_of
from obikmer.remote.retries import retrying
from obikmer.store.backends.filesystem import FsspecStore


class FtpStore(FsspecStore):
    """fsspec would end a linked object at the size of its link, and list its folder for every range."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        with self.explained("open", ""):
            self._ftp, self._root = FtpClient(url, self.options), path_of(url).rstrip("/")

    def _get(self, path: str, limit: int | None) -> bytes:
        return self._fetch(path, 0, 1 << 62 if limit is None else limit)

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        data = self._fetch(path, offset, len(out))
        out[: len(data)] = data
        return len(data)

    def _fetch(self, path: str, offset: int, limit: int) -> bytes:
        def attempt() -> bytes:
            parts, left = [], limit
            with closing(self._ftp.fetch(f"{self._root}/{path}", offset)) as transfer:
                while left and (data := transfer.read(left)):
                    parts.append(data)
                    left -= len(data)
            return b"".join(parts)

        return retrying(attempt, self.name)
