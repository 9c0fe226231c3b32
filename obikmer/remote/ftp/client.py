"""Looking at, listing and fetching the files of an FTP server.

A listing is asked only for names: its sizes and times are those of a link, not of the file behind it.
"""

from __future__ import annotations

import errno
import ftplib
import posixpath
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, urlsplit

from obikmer.remote.ftp.sessions import FAILURES, Account, Sessions, explained, sessions_of
from obikmer.remote.retries import TransientError, retrying
from obikmer.remote.traffic import count
from obikmer.remote.urls import origin

Result = TypeVar("Result")

_ABORT_SECONDS = 2
_READ_BYTES = 1 << 20


class Facts(NamedTuple):
    """What a server tells of a path. Not every server gives a size or a time."""

    size: int | None = None
    modified: str | None = None
    folder: str | None = None
    """For a folder, the server's own name for it, to which links may lead."""


class FtpClient:
    """The server of a URL, with options in the terms of fsspec. Picklable."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        _, host, port = origin(url)
        parts = urlsplit(url)
        self._account = Account(
            host,
            int(parts.port or options.get("port") or port),
            unquote(parts.username or "") or options.get("username") or "",
            unquote(parts.password or "") or options.get("password") or "",
            options.get("acct") or "",
            bool(options.get("tls")),
            options.get("encoding") or "utf-8",
        )
        self.name = f"ftp://{host}:{self._account.port}"

    def facts(self, path: str) -> Facts:
        """Describe the file or folder that `path` leads to."""
        return self._ask(lambda session: _facts(session, path))

    def names(self, folder: str) -> list[str]:
        """Return the names in a folder."""
        return self._ask(lambda session: _names(session, folder))

    def fetch(self, path: str, start: int) -> Transfer:
        """Try once to begin a transfer at byte `start`."""
        sessions = sessions_of(self._account)
        session = sessions.borrow()
        count(requests=1)
        try:
            try:
                channel, skip = session.transfercmd(f"RETR {path}", start or None), 0
            except ftplib.error_perm:
                if not start:
                    raise
                channel, skip = session.transfercmd(f"RETR {path}"), start  # It may not know REST.
        except BaseException as error:
            _release(sessions, session, error)
            raise
        return Transfer(sessions, session, channel, skip)

    def _ask(self, question: Callable[[ftplib.FTP], Result]) -> Result:
        def attempt() -> Result:
            sessions = sessions_of(self._account)
            session = sessions.borrow()
            count(requests=1)
            try:
                answer = question(session)
            except BaseException as error:
                _release(sessions, session, error)
                raise
            sessions.give_back(session)
            return answer

        return retrying(attempt, self.name)


class Transfer:
    """A file on its way. It ends only when the server says that all of it was sent."""

    def __init__(self, sessions: Sessions, session: ftplib.FTP, channel: Any, skip: int) -> None:
        self._sessions, self._session, self._channel, self._skip = sessions, session, channel, skip
        self._open = True

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes: none only at the end."""
        while self._skip and (skipped := len(self._receive(self._skip))):
            self._skip -= skipped
        return self._receive(size)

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

    def _receive(self, size: int) -> bytes:
        if not self._open:
            return b""
        try:
            if data := self._channel.recv(min(size, _READ_BYTES)):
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


def path_of(url: str) -> str:
    """Return the path of a URL. As in a bucket, `?`, `#` and `%` are letters of the name."""
    return "/" + url.partition("://")[2].partition("/")[2]


def _release(sessions: Sessions, session: ftplib.FTP, error: BaseException) -> None:
    """Give up the session of a command that failed, and raise a library's failure as one of ours."""
    if isinstance(error, ftplib.error_perm | FileNotFoundError):
        sessions.give_back(session)
    else:
        sessions.drop(session)
    if isinstance(error, FAILURES) and not isinstance(error, FileNotFoundError):
        raise explained(error) from None


def _facts(session: ftplib.FTP, path: str) -> Facts:
    size = modified = None
    knows_sizes = True
    try:
        size = session.size(path)
    except ftplib.error_perm as error:
        knows_sizes = not str(error).startswith(("500", "502", "504"))
    # Some servers give a folder a size.
    with suppress(ftplib.error_perm):
        session.cwd(path)
        return Facts(folder=session.pwd() or path)
    with suppress(ftplib.error_perm):
        modified = session.voidcmd(f"MDTM {path}")[4:].strip()
    if size is None and modified is None and knows_sizes:
        raise FileNotFoundError(errno.ENOENT, "there is no such file")
    return Facts(size, modified)


def _names(session: ftplib.FTP, folder: str) -> list[str]:
    session.cwd(folder)
    try:
        names = session.nlst()
    except ftplib.Error as error:
        if not str(error).startswith(("450", "550")) or "no files" not in str(error).lower():
            raise
        names = []
    return sorted({posixpath.basename(name.rstrip("/")) for name in names} - {"", ".", ".."})
