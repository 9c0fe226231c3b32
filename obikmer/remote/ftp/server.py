"""Looking at, listing and fetching the files of an FTP server.

A listing is asked only for names: its sizes and times are those of a link, not of the file behind it.
"""

from __future__ import annotations

import errno
import ftplib
import posixpath
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import quote, unquote, urlsplit

from obikmer.files.interface import ChangedError, Entry, FileEntry, Result, concurrently
from obikmer.remote.bodies import READ_BYTES, Body, parts
from obikmer.remote.ftp.sessions import FAILURES, USUAL_SESSIONS, Account, Sessions, explained, sessions_of
from obikmer.remote.retries import TransientError, retrying
from obikmer.remote.server import Download, Server
from obikmer.remote.traffic import count
from obikmer.remote.urls import origin, public_name

_ABORT_SECONDS = 2


class FtpServer(Server):
    """Each file is one transfer, since a server allows few at a time. It can hold scratch, but not commit."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        (_, host, port), address, options = origin(url), urlsplit(url), self.options
        self._account = Account(
            host,
            int(address.port or options.get("port") or port),
            unquote(address.username or "") or options.get("username") or "",
            unquote(address.password or "") or options.get("password") or "",
            options.get("acct") or "",
            bool(options.get("tls")),
            options.get("ssl") is not False,
            options.get("encoding") or "utf-8",
        )

    def describe(self, location: str) -> FileEntry:
        return self._ask(lambda session: _describe(session, location))

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        names = self._ask(lambda session: _names(session, _path_of(location)))
        urls = [posixpath.join(location, quote(name)) for name in names]
        entries = concurrently(self._describe_link, urls, USUAL_SESSIONS, wait=False)
        return dict(zip(names, entries, strict=True))

    @contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Download]:
        with super().open_range(entry, start, stop) as download:
            yield download
        if download.has_ended:
            self._check_unchanged(entry)

    def _connector(self, entry: FileEntry, start: int, stop: int | None) -> Callable[[int], Body]:
        def connect(at: int) -> Body:
            if at > start:
                self._check_unchanged(entry)
            return self._fetch(_path_of(entry.location), at)

        return connect

    def _check_unchanged(self, entry: FileEntry) -> None:
        if self.describe(entry.location).version != entry.version:
            raise ChangedError

    def _request(self, path: str, start: int, stop: int | None) -> Body:
        return self._fetch(self._file(path), start)

    def _file(self, path: str) -> str:
        return posixpath.join(_path_of(self._root), path)

    def _upload(self, path: str, file: IO[bytes], size: int) -> None:
        def send(session: ftplib.FTP) -> None:
            _make_folder(session, posixpath.dirname(self._file(path)))
            file.seek(0)
            session.storbinary(f"STOR {self._file(path)}", file, READ_BYTES)
            count(bytes_written=size)

        self._ask(send)

    def walk(self, folder: str) -> Iterator[Entry]:
        """The times are those of the look, so that no lease expires."""
        with suppress(FileNotFoundError):
            for name, entry in self.list_folder(posixpath.join(self._root, quote(folder))).items():
                if entry.is_folder:
                    yield from self.walk(posixpath.join(folder, name))
                else:
                    yield Entry(posixpath.join(folder, name), entry.size or 0, time.time())

    def delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self._ask(lambda session: session.delete(self._file(path)))

        concurrently(delete, paths, USUAL_SESSIONS)

    def _fetch(self, path: str, start: int) -> Body:
        """Try once to begin a transfer at byte `start`."""
        sessions, skip = sessions_of(self._account), 0
        with sessions.borrowed() as session:
            try:
                channel = session.transfercmd(f"RETR {path}", start or None)
            except ftplib.error_perm:
                if not start:
                    raise
                channel, skip = session.transfercmd(f"RETR {path}"), start  # It may not know REST.
        transfer = _Transfer(sessions, session, channel)
        for _ in parts(transfer, skip):
            pass
        return transfer

    def _ask(self, question: Callable[[ftplib.FTP], Result]) -> Result:
        def attempt() -> Result:
            sessions = sessions_of(self._account)
            with sessions.borrowed() as session:
                answer = question(session)
            sessions.give_back(session)
            return answer

        return retrying(attempt, self._root)


class _Transfer:
    """A file on its way. It ends only when the server says that all of it was sent."""

    def __init__(self, sessions: Sessions, session: ftplib.FTP, channel: Any) -> None:
        self._sessions, self._session, self._channel = sessions, session, channel
        self._open = True

    def close(self) -> None:
        """Abandon what is left, and keep the session if the server takes that well."""
        if not self._open:
            return
        self._open = False
        self._channel.close()
        control = self._session.sock
        assert control is not None
        try:
            control.settimeout(_ABORT_SECONDS)
            with suppress(ftplib.Error):
                self._session.getresp()
            control.settimeout(self._session.timeout)
        except FAILURES:
            self._sessions.drop(self._session)
        else:
            self._sessions.give_back(self._session)

    def read(self, size: int) -> bytes:
        if not self._open:
            return b""
        try:
            if data := self._channel.recv(min(size, READ_BYTES)):
                count(bytes_read=len(data))
                return data
            self._channel.close()
            self._session.voidresp()
        except FAILURES as error:
            self._open = False
            self._channel.close()
            self._sessions.drop(self._session)
            raise TransientError(str(explained(error).args[-1])) from None
        self._open = False
        self._sessions.give_back(self._session)
        return b""


def _path_of(url: str) -> str:
    """Return the path of a URL. `%20` is a space, and `?` and `#` are letters of the name."""
    return "/" + unquote(url.partition("://")[2].partition("/")[2])


def _make_folder(session: ftplib.FTP, folder: str) -> None:
    try:
        session.cwd(folder)
    except ftplib.error_perm:
        if parent := posixpath.dirname(folder).rstrip("/"):
            _make_folder(session, parent)
        with suppress(ftplib.error_perm):  # Another writer may have come first.
            session.mkd(folder)


def _describe(session: ftplib.FTP, url: str) -> FileEntry:
    """Not every server gives a size or a time."""
    path, size, modified, knows_sizes = _path_of(url), None, None, True
    try:
        size = session.size(path)
    except ftplib.error_perm as error:
        knows_sizes = not str(error).startswith(("500", "502", "504"))
    # Some servers give a folder a size.
    with suppress(ftplib.error_perm):
        session.cwd(path)
        return FileEntry(url, identity=f"{origin(url)}{session.pwd() or path}", is_folder=True)
    with suppress(ftplib.error_perm):
        modified = session.voidcmd(f"MDTM {path}")[4:].strip()
    if size is None and modified is None and knows_sizes:
        raise FileNotFoundError(errno.ENOENT, "there is no such file")
    stamp = f"{public_name(url)}:{size}:{modified or uuid.uuid4().hex}"
    return FileEntry(url, size, stamp, url, size_is_exact=False, version=(size, modified))


def _names(session: ftplib.FTP, folder: str) -> list[str]:
    session.cwd(folder)
    try:
        names = session.nlst()
    except ftplib.Error as error:
        if not str(error).startswith(("450", "550")) or "no files" not in str(error).lower():
            raise
        names = []
    return sorted({posixpath.basename(name.rstrip("/")) for name in names} - {"", ".", ".."})
