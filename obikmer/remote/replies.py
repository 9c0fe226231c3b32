"""The answer to an HTTP GET, from a web server or from S3, read a part at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from urllib3.exceptions import DecodeError

from obikmer.remote.retries import TransientError
from obikmer.remote.traffic import count

_READ_BYTES = 1 << 20
_CONTENT_RANGE = re.compile(r"bytes[ =](\d+)-")


@dataclass
class Reply:
    """A status, headers that answer to their lower-case names, and a body that has yet to be read."""

    status: int
    reason: str
    headers: Mapping[str, str]
    _read: Callable[[int], bytes]
    close: Callable[[], None]
    """Ends the connection, unless the body was read to its end."""

    def __enter__(self) -> Reply:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def size(self) -> int | None:
        """The bytes of the whole file, if the server says."""
        size = self.headers.get("content-range" if self.status == 206 else "content-length", "")
        return int(digits) if (digits := size.rpartition("/")[2]).isdecimal() else None

    @property
    def encoding(self) -> str:
        """The compression that the server says it has applied; empty for none."""
        encoding = self.headers.get("content-encoding", "").strip().lower()
        return "" if encoding in ("identity", "none", "binary", "utf-8") else encoding

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes: none only at the end."""
        try:
            data = self._read(min(size, _READ_BYTES))
        except DecodeError:
            raise OSError(
                f"the server says `Content-Encoding: {self.encoding}`, and sends something else"
            ) from None
        except Exception as error:  # Each layer, from TLS up, has exceptions of its own.
            raise TransientError(f"the connection broke ({type(error).__name__})") from None
        count(bytes_read=len(data))
        return data

    def advance_to(self, offset: int) -> bool:
        """Skip what precedes a range that the server ignored. False: the file ends first."""
        at = 0
        if self.status == 206:
            given = _CONTENT_RANGE.match(self.headers.get("content-range", ""))
            if (at := int(given[1]) if given else offset) > offset:
                raise OSError("the server sent another range than was asked for")
        while at < offset and (data := self.read(offset - at)):
            at += len(data)
        return at == offset

    def fill(self, out: memoryview) -> int:
        """Read until `out` is full or the body ends, and return the number of bytes."""
        filled = 0
        while filled < len(out) and (data := self.read(len(out) - filled)):
            out[filled : filled + len(data)] = data
            filled += len(data)
        if self.status == 206 and "content-length" not in self.headers:
            self.read(1)  # Finds the end of a chunked body, which frees the connection.
        return filled

    def content(self, limit: int | None = None) -> bytes:
        """Return the rest of the body, or its next `limit` bytes."""
        parts, left = [], 1 << 62 if limit is None else limit
        while left and (data := self.read(left)):
            parts.append(data)
            left -= len(data)
        return b"".join(parts)

    def discard(self) -> None:
        """Close, after reading a short body so that the connection can be used again."""
        with self, suppress(OSError):
            self.content(1 << 16)
