"""Bytes on their way from a server, read a part at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Protocol

from urllib3.exceptions import DecodeError

from obikmer.remote.retries import TransientError
from obikmer.remote.traffic import count

READ_BYTES = 1 << 20
_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-")


class Body(Protocol):
    """What one request returns."""

    def read(self, size: int, /) -> bytes:
        """Return up to `size` bytes: none only at the end."""

    def close(self) -> None: ...


def parts(body: Body, limit: int | None) -> Iterator[bytes]:
    """Yield the next `limit` bytes of a body, or with None the rest of it."""
    left = 1 << 62 if limit is None else limit
    while left and (data := body.read(min(left, READ_BYTES))):
        left -= len(data)
        yield data


def content(body: Body, limit: int | None = None) -> bytes:
    """Return up to `limit` bytes of a body, and close it."""
    with closing(body):
        return b"".join(parts(body, limit))


@dataclass
class Reply:
    """The answer to an HTTP GET, whose headers answer to their lower-case names."""

    status: int
    reason: str
    headers: Mapping[str, str]
    _read: Callable[[int], bytes]
    _close: Callable[[], None]

    @property
    def size(self) -> int | None:
        """The bytes of the whole file, if the server says."""
        size = self.headers.get("content-range" if self.status == 206 else "content-length", "")
        return int(digits) if (digits := size.rpartition("/")[2]).isdecimal() else None

    @property
    def tag(self) -> str:
        """What tells this version of the file from others; empty if the server gives nothing."""
        return self.headers.get("etag", "").removeprefix("W/") or self.headers.get("last-modified", "")

    @property
    def encoding(self) -> str:
        """The compression that the server says it has applied; empty for none."""
        encoding = self.headers.get("content-encoding", "").strip().lower()
        return "" if encoding in ("identity", "none", "binary", "utf-8") else encoding

    def read(self, size: int) -> bytes:
        try:
            data = self._read(min(size, READ_BYTES))
        except DecodeError:
            raise OSError(
                f"the server says `Content-Encoding: {self.encoding}`, and sends something else"
            ) from None
        except Exception as error:  # Each layer, from TLS up, has exceptions of its own.
            raise TransientError(f"the connection broke ({type(error).__name__})") from None
        count(bytes_read=len(data))
        return data

    def from_offset(self, offset: int) -> Reply:
        """Skip what precedes a range that the server ignored. Nothing is left if the file ends first."""
        given = _CONTENT_RANGE.match(self.headers.get("content-range", ""))
        at = 0 if self.status != 206 else int(given[1]) if given else offset
        if at > offset:
            self.close()
            raise OSError("the server sent another range than was asked for")
        for _ in parts(self, offset - at):
            pass
        return self

    def close(self) -> None:
        """End the connection, unless the body was read to its end."""
        if self.status == 206 and "content-length" not in self.headers:
            with suppress(OSError):
                self.read(1)  # Finds the end of a chunked body, which frees the connection.
        self._close()


def byte_range(start: int, stop: int | None) -> dict[str, str]:
    """Return the header that asks for the bytes from `start` up to `stop`; with None, for the whole file."""
    return {"range": f"bytes={start}-{stop - 1}"} if stop else {}
