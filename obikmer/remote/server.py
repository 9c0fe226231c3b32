"""What is the same on every server: retries, downloads that resume, uploads that wait, and swaps."""

from __future__ import annotations

import errno
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import IO, Any

from obikmer.files.interface import Entry, FileEntry, FileSystem
from obikmer.remote.bodies import Body, content, parts
from obikmer.remote.credentials import options_for
from obikmer.remote.retries import TransientError, retrying

# A first request for an input asks for this much at most, since it may be only to tell the format.
FIRST_RANGE = 1 << 20
_SPOOL_BYTES = 8 << 20
_READ_ONLY = "an index on a web server can only be read. Use a folder or a bucket"


class Download:
    """The bytes from `start`, of the bodies that `connect(offset)` opens. None may end before `stop`."""

    def __init__(self, url: str, connect: Callable[[int], Body], start: int, stop: int | None) -> None:
        self._url, self._connect = url, connect
        self._at = self._connected_at = start
        self._stop = stop or 0
        self._body: Body | None = None
        self.has_ended = False

    def readinto(self, buffer: memoryview) -> int:
        data = retrying(lambda: self._attempt(len(buffer)), self._url) if buffer else b""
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


class Server(FileSystem):
    """A file system behind a URL. It can only be read, unless a subclass says how to write and list."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self._root = url
        self.options = options_for(url, storage_options)

    @abstractmethod
    def _request(self, path: str, start: int, stop: int | None) -> Body:
        """Ask once for an object from `start`, at least up to `stop`. Past its end, the body is empty."""

    @abstractmethod
    def _connector(self, entry: FileEntry, start: int, stop: int | None) -> Callable[[int], Body]:
        """Return what asks once for an input from an offset on, and raises `ChangedError` if it changed."""

    @contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Download]:
        connect = self._connector(entry, start, stop)
        with closing(Download(entry.location, connect, start, stop or entry.size)) as download:
            yield download

    def _describe_link(self, location: str) -> FileEntry:
        """Describe what may be a link that leads nowhere."""
        try:
            return self.describe(location)
        except FileNotFoundError:
            return FileEntry(location)

    def read(self, path: str, limit: int | None) -> bytes:
        return retrying(lambda: content(self._request(path, 0, limit), limit), self._root)

    def read_into(self, path: str, offset: int, out: memoryview) -> int:
        def attempt() -> int:
            filled = 0
            with closing(self._request(path, offset, offset + len(out))) as body:
                for data in parts(body, len(out)):
                    out[filled : filled + len(data)] = data
                    filled += len(data)
            return filled

        return retrying(attempt, self._root) if out else 0

    @contextmanager
    def writing(self, path: str, durable: bool) -> Iterator[IO[bytes]]:
        """The object waits here until it is complete, so that it can be sent again and again."""
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
            try:
                yield spool
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
                raise OSError(f"{tempfile.gettempdir()}, where uploads wait, is full; set TMPDIR") from None
            self._upload(path, spool, spool.tell())

    def children(self, folder: str) -> Iterable[str]:
        return {entry.path[len(folder) :].lstrip("/").partition("/")[0] for entry in self.walk(folder)}

    def stat(self, path: str) -> Entry | None:
        return next((entry for entry in self.walk(path.rpartition("/")[0]) if entry.path == path), None)

    def swap(self, path: str, is_expected: Callable[[bytes | None], bool], data: bytes) -> bool:
        try:
            current, version = (None, None) if is_expected(None) else self._read_versioned(path)
        except FileNotFoundError:
            return False
        # A retry is refused if the first request landed and only its answer was lost.
        return is_expected(current) and (
            self._write_if(path, data, version) or self.read_if_present(path, len(data) + 1) == data
        )

    def check_swaps(self, probe: str) -> None:
        try:
            data, version = self._read_versioned(probe)
            # Some servers refuse a version that does not have the form of theirs.
            wrong = version[:-1] + ("1" if version.endswith("0") else "0")
            if [self._write_if(probe, data, each) for each in (None, wrong, version)] == [False, False, True]:
                return
        except OSError as error:
            if error.errno != errno.ENOSYS:
                raise
        raise OSError(
            "this server ignores conditional writes, so two commands could overwrite each other. "
            "Write the index to a folder or to another bucket, and copy it here"
        )

    def walk(self, folder: str) -> Iterable[Entry]:
        raise OSError(_READ_ONLY)

    def delete(self, paths: Sequence[str]) -> None:
        raise OSError(_READ_ONLY)

    def _upload(self, path: str, file: IO[bytes], size: int) -> None:
        raise OSError(_READ_ONLY)

    def _read_versioned(self, path: str) -> tuple[bytes, str]:
        """Return an object, and the version by which `_write_if` knows it."""
        raise OSError(errno.ENOSYS, "it has no conditional writes")

    def _write_if(self, path: str, data: bytes, version: str | None) -> bool:
        """Write an object only if it still has this version, or with None if it does not exist."""
        raise OSError(errno.ENOSYS, "it has no conditional writes")
