"""What every request passes before a route sees it: its host, its token, and the limits."""

import asyncio
import contextlib
import hashlib
import hmac
import ipaddress
import json
import re
from collections.abc import Collection
from typing import NamedTuple

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from obikmer.serve.limits import RefusalError, RequestLimits

# A client that takes longer to send its body, or to take a part of its reply, loses its place.
_CLIENT_SECONDS = 60
# Closing a connection while the client still sends would reset it, and the refusal would be lost.
_LINGER_SECONDS = 2
_BUSY = "The server is busy. Try again in a moment."
_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; base-uri 'none'; frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-cache"),
]
_HEADERS_OF_STATUS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Access(NamedTuple):
    """Who may ask. `hosts` are the names accepted beside those of loopback; None accepts any."""

    token: str | None
    hosts: Collection[str] | None


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """In ASCII, since a label that came from a file name need not be valid Unicode."""
    return Response(json.dumps(content, separators=(",", ":")), status, headers, "application/json")


def error_response(status: int, message: str) -> Response:
    return json_response({"detail": message}, status, _HEADERS_OF_STATUS.get(status))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    """ASGI middleware. It reads the body of a request under /api, and leaves it in `scope["body"]`."""

    def __init__(self, app: ASGIApp, access: Access, limits: RequestLimits, body_bytes: int) -> None:
        self._app, self._access, self._limits = app, access, limits
        # Only the event loop's thread touches these.
        self._free_places, self._free_bytes = limits.max_requests, body_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            async with asyncio.timeout(_CLIENT_SECONDS):
                await send(message)

        headers = Headers(scope=scope)
        with contextlib.suppress(TimeoutError):
            try:
                self._check_host(headers.get("host", ""))
                if scope["path"].split("/")[1:2] != ["api"]:
                    return await self._app(scope, receive, send_in_time)
                self._check_token(headers.get("authorization", ""))
                self._check_size(int(headers.get("content-length", 0)))
                await self._admit(scope, receive, send_in_time)
            except RefusalError as refusal:
                await _refuse(refusal, receive, send_in_time)

    def _check_host(self, header: str) -> None:
        """A foreign site can point its own name at 127.0.0.1, and so read this server through a browser."""
        name = re.sub(r":\d*$", "", header).strip("[]").lower()
        if not (self._access.hosts is None or is_loopback(name) or name in self._access.hosts):
            raise RefusalError(400, "The Host header does not name this server. Proxies need --allow-host.")

    def _check_token(self, header: str) -> None:
        if self._access.token is None:
            return
        scheme, _, given = header.partition(" ")
        # Digests have one length, so the time taken does not even tell that of the token.
        tokens = given.strip().encode("latin-1"), self._access.token.encode("utf-8", "surrogateescape")
        digests = [hashlib.sha256(token).digest() for token in tokens]
        if not hmac.compare_digest(digests[0], digests[1]) or scheme.lower() != "bearer":
            raise RefusalError(401, "The token is missing or wrong. Send it as Authorization: Bearer TOKEN.")

    def _check_size(self, size: int) -> None:
        if size > self._limits.max_body:
            raise RefusalError(
                413, f"A request may have at most {self._limits.max_body:,} bytes (--max-body)."
            )

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._free_places:
            raise RefusalError(503, _BUSY)
        self._free_places -= 1
        body = scope["body"] = bytearray()
        try:
            if await self._read_into(body, receive):
                await self._app(scope, receive, send)
        finally:
            self._free_places += 1
            self._free_bytes += len(body)
            body.clear()

    async def _read_into(self, body: bytearray, receive: Receive) -> bool:
        """Return whether the client is still there."""
        try:
            async with asyncio.timeout(_CLIENT_SECONDS):
                while (message := await receive())["type"] == "http.request":
                    self._check_size(len(body) + len(message["body"]))
                    if len(message["body"]) > self._free_bytes:
                        raise RefusalError(503, _BUSY)
                    self._free_bytes -= len(message["body"])
                    body += message["body"]
                    if not message.get("more_body"):
                        return True
        except TimeoutError:
            raise RefusalError(400, f"The body did not arrive within {_CLIENT_SECONDS} seconds.") from None
        return False


async def _refuse(refusal: RefusalError, receive: Receive, send: Send) -> None:
    """Answer at once, drop what more the client sends for a moment, and close the connection."""
    response = error_response(refusal.status, str(refusal))
    headers = [*response.raw_headers, (b"connection", b"close")]
    await send({"type": "http.response.start", "status": refusal.status, "headers": headers})
    await send({"type": "http.response.body", "body": response.body, "more_body": True})
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_LINGER_SECONDS):
            while (await receive()).get("more_body"):
                pass
    await send({"type": "http.response.body"})
