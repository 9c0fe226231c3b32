"""Web servers, which need not support ranges. Only GET is used, since a signed URL allows nothing else."""

from __future__ import annotations

import base64
import errno
import logging
import netrc
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from urllib3 import HTTPResponse

from obikmer.files.interface import ChangedError, FileEntry
from obikmer.remote import connections, mirrors
from obikmer.remote.bodies import Body, Reply, byte_range, content
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError, retrying
from obikmer.remote.server import Server
from obikmer.remote.urls import is_web, origin, public_name

logger = logging.getLogger(__name__)

_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 10
_UNQUOTED = "%/:@!$&'()*+,;=~"


class WebServer(Server):
    """Requests that begin at the origin of `url`. Its credentials go to that origin, and nowhere else.

    Any header may be a secret, so all those of the options count as credentials.
    """

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        options, self._origin = self.options, origin(url)
        self._compresses = False
        self._mirror_tags: set[tuple[str | None, str]] = set()  # With the stamps of their inputs.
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

    def describe(self, location: str) -> FileEntry:
        return retrying(lambda: mirrors.describe(self._get, location), location)

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        raise OSError("a web server has no folders")

    def _connector(self, entry: FileEntry, start: int, stop: int | None) -> Callable[[int], Body]:
        def connect(at: int) -> Body:
            reply = self._get(entry.location, byte_range(at, stop) if entry.seekable else {})
            try:
                if reply.status == 416 or reply.size not in (entry.size, None):
                    raise ChangedError
                if reply.tag not in entry.version.tags and (entry.stamp, reply.tag) not in self._mirror_tags:
                    if not mirrors.has_same_content(self._get, entry, reply):
                        raise ChangedError
                    self._mirror_tags.add((entry.stamp, reply.tag))
            except BaseException:
                reply.close()
                raise
            return reply.from_offset(at)

        return connect

    def read(self, path: str, limit: int | None) -> bytes:
        headers = {"cache-control": "no-cache"}  # The manifest is the one object that changes.
        return retrying(lambda: content(self._get_object(path, headers), limit), self._root)

    def _request(self, path: str, start: int, stop: int | None) -> Body:
        """A range of compressed bytes is of no use, and may lie past their end: all of them are needed."""
        reply = self._get_object(path, {} if self._compresses else byte_range(start, stop))
        if reply.status == 416 or (reply.status == 206 and reply.encoding):
            reply.close()
            reply = self._get_object(path, {})
        if reply.encoding and not self._compresses:
            self._compresses = True
            logger.warning(
                "%s: the server always sends `Content-Encoding: %s`, so each read starts from the beginning "
                "of its file, which is slow. Serve the index uncompressed, or copy it.",
                public_name(self._root),
                reply.encoding,
            )
        return reply.from_offset(start)

    def _get_object(self, path: str, headers: Mapping[str, str]) -> Reply:
        root, mark, query = self._root.partition("?")
        reply = self._get(f"{root.rstrip('/')}/{path}{mark}{query}", headers, decode=True)
        if reply.encoding and reply.encoding not in HTTPResponse.CONTENT_DECODERS:
            reply.close()
            raise OSError(f"the server sends `Content-Encoding: {reply.encoding}`, which cannot be undone")
        return reply

    def _get(self, url: str, headers: Mapping[str, str], *, decode: bool = False) -> Reply:
        """Make one attempt, through any redirects. Return a 200, a 206 or a 416, and raise for the rest."""
        for _ in range(_MOST_REDIRECTS):
            own, parts = self._is_own(url), urlsplit(url)
            target = quote(parts.path or "/", safe=_UNQUOTED) + (f"?{parts.query}" if parts.query else "")
            server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
            sent = {**(self._secrets if own else _login_in(parts)), **headers}
            reply = connections.get(server, target, sent, self._transport, decode=decode)
            if reply.status in (200, 206, 416):
                return reply
            with suppress(OSError):
                content(reply, 1 << 16)  # So that the connection can be used again.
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


def _refusal(reply: Reply, stranger: str | None) -> OSError:
    cause = f"the server answered {reply.status} {reply.reason}".rstrip()
    if reply.status in TRANSIENT_STATUSES:
        return TransientError(cause, reply.headers.get("retry-after"))
    if reply.status == 407:
        return connections.proxy_refusal(reply.status, reply.reason)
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
