"""The process's logins to FTP servers: few, used again, and given back soon."""

from __future__ import annotations

import errno
import ftplib
import os
import re
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from obikmer.remote import connections
from obikmer.remote.retries import CrowdedError, TransientError
from obikmer.remote.traffic import count

FAILURES: tuple[type[Exception], ...] = (*ftplib.all_errors, UnicodeError, ValueError)
# With this many in use, a thread waits a little for one of them before it logs in.
USUAL_SESSIONS = 3
_WAIT_SECONDS = 2.0
# An idle session takes a place that another process may be waiting for.
_IDLE_SECONDS = 2.0
_FULL = re.compile(r"too many|maximum|\blimit|already connected|server is full", re.IGNORECASE)


@dataclass(frozen=True)
class Account:
    """A server and how to log in to it."""

    host: str
    port: int
    user: str
    password: str = field(repr=False)
    acct: str = field(repr=False)
    tls: bool
    checks_certificate: bool
    encoding: str


class _SecureSession(ftplib.FTP_TLS):
    """Resumes its TLS session for each transfer. vsftpd and FileZilla refuse a transfer that does not."""

    def ntransfercmd(self, cmd: str, rest: int | str | None = None) -> tuple[socket.socket, int | None]:
        channel, size = ftplib.FTP.ntransfercmd(self, cmd, rest)
        assert isinstance(self.sock, ssl.SSLSocket)
        return self.context.wrap_socket(channel, server_hostname=self.host, session=self.sock.session), size


class Sessions:
    """The sessions of one account, each lent to one thread at a time."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._idle: list[tuple[float, ftplib.FTP]] = []
        self._lent = 0
        self._most = float("inf")  # How many the server last allowed.
        self._changed = threading.Condition()
        self._reaping = False

    @contextmanager
    def borrowed(self) -> Iterator[ftplib.FTP]:
        """Yield a session for one request. Unless that fails, the caller must `give_back` or `drop` it."""
        session = self._working_session()
        count(requests=1)
        try:
            yield session
        except BaseException as error:
            is_refusal = isinstance(error, ftplib.error_perm | FileNotFoundError)
            (self.give_back if is_refusal else self.drop)(session)
            if isinstance(error, FAILURES) and not isinstance(error, FileNotFoundError):
                raise explained(error) from None
            raise

    def _working_session(self) -> ftplib.FTP:
        while True:
            session = self._reserve()
            try:
                if session is None:
                    return self._log_in()
                # A transfer that was cut short may have left an answer behind.
                if session.sendcmd("TYPE I").startswith("200"):
                    return session
            except FAILURES as error:
                if session is None:
                    self._refused(error)
                    continue
            self.drop(session)

    def give_back(self, session: ftplib.FTP) -> None:
        with self._changed:
            self._lent -= 1
            self._idle.append((time.monotonic(), session))
            self._changed.notify()
            if not self._reaping:
                self._reaping = True
                threading.Thread(target=self._reap, name="obikmer-ftp", daemon=True).start()

    def drop(self, session: ftplib.FTP | None) -> None:
        if session is not None:
            with suppress(OSError):
                session.close()
        with self._changed:
            self._lent -= 1
            self._changed.notify()

    def _reserve(self) -> ftplib.FTP | None:
        """Take an idle session, or with None the turn to open one.

        No wait is endless: the thread may itself hold the sessions that it waits for.
        """
        with self._changed:
            patience = _WAIT_SECONDS * (15 if self._lent >= self._most else 1)
            self._changed.wait_for(
                lambda: self._idle or self._lent < min(USUAL_SESSIONS, self._most), patience
            )
            self._lent += 1
            return self._idle.pop()[1] if self._idle else None

    def _refused(self, error: BaseException) -> None:
        """Raise, unless a session has just come free."""
        self.drop(None)
        refusal = explained(error)
        if isinstance(error, ftplib.Error) and _FULL.search(str(error)):
            refusal = CrowdedError(f"the server is full ({_first_line(error)})")
        elif isinstance(error, ftplib.error_perm):
            raise OSError(errno.EACCES, f"the login was refused ({_first_line(error)})") from None
        with self._changed:
            # Some servers that are full just hang up.
            if self._lent and isinstance(refusal, TransientError):
                self._most = self._lent
            if self._idle:
                return
        raise refusal from None

    def _log_in(self) -> ftplib.FTP:
        account = self._account
        count(requests=1)
        session = ftplib.FTP(encoding=account.encoding)
        if account.tls:
            # The context that ftplib makes by itself trusts any certificate.
            context = ssl.create_default_context() if account.checks_certificate else None
            session = _SecureSession(context=context, encoding=account.encoding)
        try:
            session.connect(account.host, account.port, connections.SILENCE_SECONDS)
            assert session.sock is not None
            # Routers forget a control connection that is silent during a long transfer.
            session.sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            session.login(account.user, account.password, account.acct)
            if isinstance(session, ftplib.FTP_TLS):
                session.prot_p()
            session.voidcmd("TYPE I")
        except BaseException:
            session.close()
            raise
        return session

    def _reap(self) -> None:
        while self._reaping:
            time.sleep(_IDLE_SECONDS / 2)
            with self._changed:
                while self._idle and time.monotonic() - self._idle[0][0] > _IDLE_SECONDS:
                    self._idle.pop(0)[1].close()
                if not self._idle:
                    self._reaping = False
                    return


_sessions: dict[tuple[int, Account], Sessions] = {}


def sessions_of(account: Account) -> Sessions:
    """Return this process's sessions of an account."""
    key = (os.getpid(), account)
    return _sessions.get(key) or _sessions.setdefault(key, Sessions(account))


def explained(error: BaseException) -> OSError:
    """Return one of `FAILURES` as an `OSError`, a `TransientError` if it may pass."""
    if isinstance(error, ValueError) and not isinstance(error, ssl.SSLError):
        return OSError("a name cannot be put in, or read from, the server's encoding")
    if not isinstance(error, ftplib.Error):
        return connections.failure(error)
    cause = f"the server answered {_first_line(error)}"
    if not isinstance(error, ftplib.error_perm):
        return TransientError(cause)
    is_missing = str(error).startswith("550") and not re.search("permission|denied|privilege", cause.lower())
    return OSError(errno.ENOENT if is_missing else None, cause)


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0].rstrip(". ")
