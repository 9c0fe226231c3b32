"""The HTTP client of inputs and indexes. Only GET is used, since a signed URL allows nothing else."""

from __future__ import annotations

import base64
import errno
import netrc
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from obikmer.remote import connections
from obikmer.remote.replies import Reply
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError
from obikmer.remote.urls import is_web, origin, public_name

_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 10
_UNQUOTED = "%/:@!$&'()*+,;=~"


class WebClient:
    """Requests that begin at the origin of `url`. Its credentials go to that origin, and nowhere else.

    Any header may be a secret, so all those of the options count as credentials.
    """

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._origin = origin(url)
        proxy, trust_env = str(options.get("proxy") or "") or None, bool(options.get("trust_env", True))
        self._transport = connections.Transport(proxy, trust_env, options.get("ssl", True))
        self._secrets = {name.lower(): str(value) for name, value in (options.get("headers") or {}).items()}
        if cookies := options.get("cookies"):
            self._secrets["cookie"] = "; ".join(f"{name}={value}" for name, value in dict(cookies).items())
        if auth := options.get("auth"):
            self._secrets |= _basic(f"{auth[0]}:{auth[1]}")
        self._secrets |= _login_in(urlsplit(url))
        if trust_env and "authorization" not in self._secrets:
            self._secrets |= _login_in_netrc(self._origin[1])

    def get(self, url: str, headers: Mapping[str, str], *, decode: bool = False) -> Reply:
        """Make one attempt, through any redirects. Return a 200, a 206 or a 416, and raise for the rest."""
        for _ in range(_MOST_REDIRECTS):
            own, parts = self._is_own(url), urlsplit(url)
            target = quote(parts.path or "/", safe=_UNQUOTED) + (f"?{parts.query}" if parts.query else "")
            server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
            sent = {**(self._secrets if own else _login_in(parts)), **headers}
            reply = connections.get(server, target, sent, self._transport, decode=decode)
            if reply.status in (200, 206, 416):
                return reply
            reply.discard()
            if reply.status not in _REDIRECTS or "location" not in reply.headers:
                raise _refusal(reply, server if self._secrets and not own else None)
            try:  # From an address with no password, which a relative redirect would inherit.
                url = urljoin(server + target, reply.headers["location"])
            except ValueError:
                raise OSError("the server redirects to an address that is not valid") from None
            if not is_web(url):
                raise OSError(f"the server redirects to {public_name(url)}; give that address instead")
        raise OSError("the server redirects in a circle")

    def _is_own(self, url: str) -> bool:
        asked, host = origin(url), self._origin[1]
        return asked == self._origin or (self._origin, asked) == (("http", host, 80), ("https", host, 443))


def byte_range(start: int, stop: int) -> dict[str, str]:
    """Return the header that asks for the bytes from `start` up to `stop`."""
    return {"range": f"bytes={start}-{stop - 1}"}


def _refusal(reply: Reply, stranger: str | None) -> OSError:
    cause = f"the server answered {reply.status} {reply.reason}".rstrip()
    if reply.status in TRANSIENT_STATUSES:
        return TransientError(cause, reply.headers.get("retry-after"))
    if stranger and reply.status in (401, 403):
        cause += f", after a redirect to {stranger}, where credentials do not follow"
    return OSError(errno.ENOENT if reply.status in (404, 410) else None, cause)


def _basic(login: str) -> dict[str, str]:
    return {"authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}


def _login_in(parts: SplitResult) -> dict[str, str]:
    return _basic(unquote(f"{parts.username}:{parts.password or ''}")) if "@" in parts.netloc else {}


def _login_in_netrc(host: str) -> dict[str, str]:
    """A `default` entry is left alone: it is meant for anonymous FTP, and would go to any server."""
    with suppress(OSError, UnicodeError, netrc.NetrcParseError):
        if entry := netrc.netrc(os.environ.get("NETRC")).hosts.get(host):
            return _basic(f"{entry[0]}:{entry[2]}")
    return {}
