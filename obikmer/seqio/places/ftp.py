"""Files on FTP servers. Each is one transfer, since a server allows few at a time."""

import contextlib
import posixpath
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from obikmer.remote.credentials import options_for
from obikmer.remote.ftp.client import FtpClient, Transfer, path_of
from obikmer.remote.ftp.sessions import USUAL_SESSIONS
from obikmer.remote.urls import public_name
from obikmer.seqio.places.downloads import Download
from obikmer.seqio.places.interface import ChangedError, FileEntry, Place
from obikmer.seqio.streams import Stream


class FtpPlace(Place):
    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self._client = FtpClient(url, options_for(url, storage_options))

    def describe(self, location: str) -> FileEntry:
        facts = self._client.facts(path_of(location))
        if facts.folder is not None:
            return FileEntry(location, identity=self._client.name + facts.folder, is_folder=True)
        stamp = f"{public_name(location)}:{facts.size}:{facts.modified or uuid.uuid4().hex}"
        return FileEntry(location, facts.size, stamp, location, size_is_exact=False, version=facts)

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        def describe(name: str) -> FileEntry:
            try:
                return self.describe(posixpath.join(location, name))
            except FileNotFoundError:
                return FileEntry(posixpath.join(location, name))

        names = self._client.names(path_of(location))
        pool = ThreadPoolExecutor(USUAL_SESSIONS, "obikmer-inputs")
        try:
            return dict(zip(names, pool.map(describe, names), strict=True))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    @contextlib.contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        path = path_of(entry.location)

        def check() -> None:
            if self._client.facts(path) != entry.version:
                raise ChangedError

        def connect(at: int) -> Transfer:
            if at > start:
                check()
            return self._client.fetch(path, at)

        download = Download(public_name(entry.location), connect, start, stop or entry.size)
        with contextlib.closing(download):
            yield download
        if download.has_ended:
            check()
