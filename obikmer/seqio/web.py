"""Files on HTTP servers, streamed in one request and resumed where a connection breaks.

Only GET is used, since a signed URL allows nothing else, and a server need not support ranges.
"""

import base64
import contextlib
import http.client
import re
import socket
import ssl
import urllib.error
import urllib.request
import uuid
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from obikmer.remote.urls import CHANGED, PASSING_STATUSES, Entry, Final, public_name, retrying
from obikmer.seqio.streams import Stream

_TIMEOUT = 60
_UNVERSIONED = "unversioned:"


def settle_options(location: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Only `headers` apply here; the rest of a run's storage options are for its bucket."""
    return {"headers": {**options.get("client_kwargs", {}).get("headers", {}), **options.get("headers", {})}}


def describe(location: str, options: Mapping[str, Any]) -> Entry:
    with retrying(lambda: _get(location, options, "0-0")) as response:
        size, version = _size(response), _version(response)
        # Without a version, nothing shows that a later run reads the same content.
        stamp = f"{public_name(location)}:{size}:{version}" if version else _UNVERSIONED + uuid.uuid4().hex
        return Entry(location, size, stamp, location, seekable=response.status == 206 and size is not None)


@contextlib.contextmanager
def open_range(entry: Entry, options: Mapping[str, Any], start: int, stop: int | None) -> Iterator[Stream]:
    with contextlib.closing(_Download(entry, options, start, stop)) as download:
        yield download


class _Download:
    def __init__(self, entry: Entry, options: Mapping[str, Any], start: int, stop: int | None) -> None:
        self._entry, self._options = entry, options
        self._at, self._stop = start, stop
        self._response: Any = None

    def readinto(self, buffer: memoryview) -> int:
        return retrying(lambda: self._attempt(buffer))

    def close(self) -> None:
        if self._response is not None:
            self._response.close()
            self._response = None

    def _attempt(self, buffer: memoryview) -> int:
        try:
            with _as_os_errors():
                if self._response is None:
                    self._connect()
                count = self._response.readinto(buffer)
            if not count and self._stop is not None:
                raise ConnectionError("the server closed the connection early")
        except OSError:
            self.close()
            raise
        self._at += count
        return count

    def _connect(self) -> None:
        entry = self._entry
        span = f"{self._at}-{self._stop - 1}" if entry.seekable and self._stop else None
        response = self._response = _get(entry.location, self._options, span)
        stamp = entry.stamp or ""
        is_same = stamp.startswith(_UNVERSIONED) or stamp.endswith(f":{_version(response)}")
        if not is_same or _size(response) not in (entry.size, None):
            raise Final(CHANGED)
        at = 0
        if response.status == 206:
            span_given = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
            if span_given is None or (at := int(span_given[1])) > self._at:
                raise Final("the server sent another range than was asked for")
        while at < self._at:
            if not (skipped := len(response.read(min(self._at - at, 1 << 20)))):
                raise ConnectionError("the server closed the connection early")
            at += skipped


def _get(url: str, options: Mapping[str, Any], span: str | None) -> Any:
    with _as_os_errors():
        try:
            return urllib.request.urlopen(_request(url, options, span), timeout=_TIMEOUT)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 416 and span == "0-0":  # an empty file has no first byte
                return _get(url, options, None)
            failure = OSError if error.code in PASSING_STATUSES else Final
            raise failure(f"the server answered {error.code} {error.reason}") from None


def _request(url: str, options: Mapping[str, Any], span: str | None) -> urllib.request.Request:
    parts = urlsplit(url)
    credentials, _, host = parts.netloc.rpartition("@")
    address = parts._replace(netloc=host, path=quote(parts.path, safe="%/:@!$&'()*+,;=~"))
    request = urllib.request.Request(address.geturl(), headers={"Range": f"bytes={span}"} if span else {})
    # These may be secrets, and do not follow a redirection to another server.
    for name, value in options.get("headers", {}).items():
        request.add_unredirected_header(name, value)
    if credentials:
        token = base64.b64encode(unquote(credentials).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    return request


@contextlib.contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except urllib.error.URLError as error:
        reason = error.reason
        no_such_host = isinstance(reason, socket.gaierror) and reason.errno != socket.EAI_AGAIN
        is_final = no_such_host or isinstance(reason, ssl.SSLCertVerificationError | str)
        raise (Final if is_final else OSError)(str(reason)) from None
    except (http.client.InvalidURL, ValueError):
        raise Final("this is not a valid address") from None
    except http.client.HTTPException as error:
        raise ConnectionError(f"the connection broke ({type(error).__name__})") from None


def _size(response: Any) -> int | None:
    whole = "Content-Range" if response.status == 206 else "Content-Length"
    size = response.headers.get(whole, "").rpartition("/")[2]
    return int(size) if size.isdecimal() else None


def _version(response: Any) -> str:
    return response.headers.get("ETag", "").removeprefix("W/") or response.headers.get("Last-Modified", "")
