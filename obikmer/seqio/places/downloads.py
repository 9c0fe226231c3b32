"""A download that goes on from where its connection broke."""

from collections.abc import Callable
from typing import Protocol

from obikmer.remote.retries import TransientError, retrying


class Body(Protocol):
    def read(self, size: int, /) -> bytes: ...

    def close(self) -> None: ...


class Download:
    """The bytes from `start`, of the bodies that `connect(offset)` opens. None may end before `stop`."""

    def __init__(self, name: str, connect: Callable[[int], Body], start: int, stop: int | None) -> None:
        self._name, self._connect = name, connect
        self._at = self._connected_at = start
        self._stop = stop or 0
        self._body: Body | None = None
        self.has_ended = False

    def readinto(self, buffer: memoryview) -> int:
        data = retrying(lambda: self._attempt(len(buffer)), self._name) if buffer else b""
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def close(self) -> None:
        if self._body is not None:
            self._body.close()
            self._body = None

    def _attempt(self, size: int) -> bytes:
        while not self.has_ended:
            if self._body is None:
                self._body, self._connected_at = self._connect(self._at), self._at
            try:
                if data := self._body.read(size):
                    return data
            except OSError:
                self.close()
                raise
            self.close()
            self.has_ended = self._at >= self._stop
            if not self.has_ended and self._at == self._connected_at:
                raise TransientError("the server closed the connection early")
        return b""
