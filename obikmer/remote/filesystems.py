"""Any file system that fsspec knows, under the same retries and with the same kind of errors."""

from __future__ import annotations

import copy
import errno
import io
import os
import posixpath
import re
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from typing import IO, Any

from fsspec.core import url_to_fs

from obikmer.files.interface import ChangedError, Entry, FileEntry, Result, concurrently
from obikmer.remote.bodies import Body
from obikmer.remote.credentials import scrub
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError, retrying
from obikmer.remote.server import FIRST_RANGE, Server
from obikmer.remote.traffic import count
from obikmer.remote.urls import public_name

_LATER_RANGES = 8 << 20
_TAG_KEYS = ("generation", "ETag", "etag")
_STAMP_KEYS = (*_TAG_KEYS, "md5Hash", "LastModified", "last_modified", "mtime", "created")
_NUMBERS = {412: errno.EEXIST, 416: errno.ERANGE}
_BROKEN = re.compile("Connect|Timeout|Payload|Incomplete|EOFError")
_memory_swap = threading.Lock()


class FsspecServer(Server):
    """Enough to read inputs and indexes, and to hold scratch. `memory://` can also commit."""

    _library_retries = False
    _opened: tuple[tuple[int, str], Any, str] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": None}

    def describe(self, location: str) -> FileEntry:
        return _entry(location, self._call(lambda fs, key: fs.info(key), url=location))

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        folder, listing = self._call(lambda fs, key: (key, fs.ls(key, detail=True)), url=location)
        entries = {}
        for info in listing:
            if info["name"].strip("/") == folder.strip("/"):  # The marker that some tools give a folder.
                continue
            name = posixpath.basename(info["name"].rstrip("/"))
            url = f"{location.rstrip('/')}/{name}"
            is_link = info["type"] == "link" or info.get("islink")  # Listed with the size of its text.
            entries[name] = self._describe_link(url) if is_link else _entry(url, info)
        return entries

    def _connector(self, entry: FileEntry, start: int, stop: int | None) -> Callable[[int], Body]:
        """A range at a time. From the second on, the next is fetched while this one is parsed."""
        assert stop is not None
        server = copy.copy(self)  # It keeps this file's archive open, whatever other threads read.
        pool = ThreadPoolExecutor(1, "obikmer-download")
        coming: dict[int, Future[bytes]] = {}

        def fetch(at: int) -> bytes:
            end = min(stop, at + (FIRST_RANGE if at == start else _LATER_RANGES))
            asked = end + (end == entry.size)  # One byte past the end shows whether the size was true.
            data = server._range(at, asked, url=entry.location)
            if len(data) > end - at:
                raise OSError("it is longer than the server says")
            # A tag is checked after every range, since a reader may stop at any. A size, after the last.
            is_due = entry.version or end == stop
            if len(data) < end - at or (is_due and _differ(entry, server.describe(entry.location))):
                raise ChangedError
            return data

        def connect(at: int) -> Body:
            data = coming.pop(at).result() if at in coming else fetch(at)
            if start < at < stop - len(data):
                coming[at + len(data)] = pool.submit(fetch, at + len(data))
            return io.BytesIO(data)

        return connect

    def _request(self, path: str, start: int, stop: int | None) -> Body:
        return io.BytesIO(self._range(start, stop, path))

    def _range(self, start: int, stop: int | None, path: str = "", url: str = "") -> bytes:
        try:
            return self._attempt(lambda fs, key: fs.cat_file(key, start=start, end=stop), path, url)
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            return b""

    def _upload(self, path: str, file: IO[bytes], size: int) -> None:
        def send(fs: Any, key: str) -> None:
            file.seek(0)
            self._send(fs, key, file, size)
            count(bytes_written=size)

        self._call(send, path)

    def _send(self, fs: Any, key: str, file: IO[bytes], size: int) -> None:
        fs.makedirs(key.rpartition("/")[0], exist_ok=True)
        with fs.open(key, "wb") as target:
            shutil.copyfileobj(file, target)

    def walk(self, folder: str) -> Iterable[Entry]:
        def find(fs: Any, key: str) -> list[Entry]:
            fs.invalidate_cache()
            skip = len(key) - len(folder) if folder else len(key) + 1
            found = fs.find(key, detail=True).items()
            return [
                Entry(name[skip:], info["size"], time_of(info)) for name, info in found if name[-1] != "/"
            ]

        return self._call(find, folder)

    def delete(self, paths: Sequence[str]) -> None:
        def delete(path: str) -> None:
            with suppress(FileNotFoundError):
                self._call(lambda fs, key: fs.rm_file(key), path)

        concurrently(delete, paths)

    def _read_versioned(self, path: str) -> tuple[bytes, str]:
        data = self.read(path, None)
        return data, data.hex()

    def _write_if(self, path: str, data: bytes, version: str | None) -> bool:
        if not self._root.startswith("memory://"):
            return super()._write_if(path, data, version)
        with _memory_swap:
            current = self.read_if_present(path)
            if is_same := version == (current if current is None else current.hex()):
                self._call(lambda fs, key: fs.pipe_file(key, data), path)
        return is_same

    def _call(self, request: Callable[[Any, str], Result], path: str = "", url: str = "") -> Result:
        """Like `_attempt`, with retries."""
        return retrying(lambda: self._attempt(request, path, url), url or self._root)

    def _attempt(self, request: Callable[[Any, str], Result], path: str = "", url: str = "") -> Result:
        """Return `request(fsspec's file system, its name for the file)`, for an object or an input's URL."""
        count(requests=1)
        opened, wanted = self._opened, (os.getpid(), url or self._root)
        try:
            if opened is None or opened[0] != wanted:
                options = {name: value for name, value in self.options.items() if name != "headers"}
                fs, key = url_to_fs(wanted[1], **options | {"use_listings_cache": False})
                opened = self._opened = (wanted, fs, key)
            result = request(opened[1], "/".join(filter(None, [opened[2].rstrip("/"), path])))
        except Exception as error:  # Each file system's client has exceptions of its own.
            raise self._explained(error) from None
        if isinstance(result, bytes):
            count(bytes_read=len(result))
        return result

    def _explained(self, error: Exception) -> OSError:
        number, text = (error.errno, error.strerror) if isinstance(error, OSError) else (None, None)
        text = (text or str(error) or type(error).__name__).partition("\nRequestId")[0]  # Azure adds its XML.
        cause = scrub(" ".join(text.split()), self.options).rstrip(".")
        if isinstance(error, FileNotFoundError):
            return OSError(errno.ENOENT, cause)
        if isinstance(error, PermissionError):
            return OSError(errno.EACCES, f"access is denied ({cause}). Check the credentials")
        statuses = (vars(error).get(name) for name in ("status", "status_code", "code"))
        status = next((each for each in statuses if isinstance(each, int)), 0)
        is_broken = any(_BROKEN.search(kind.__name__) for kind in type(error).__mro__)
        is_vague = type(error) is OSError and number in (None, errno.EIO)
        if (status in TRANSIENT_STATUSES or is_broken or is_vague) and not self._library_retries:
            return TransientError(cause)
        return OSError(
            errno.EEXIST if isinstance(error, FileExistsError) else _NUMBERS.get(status, number), cause
        )


def _entry(location: str, info: Mapping[str, Any]) -> FileEntry:
    if info["type"] == "directory":
        return FileEntry(location, identity=location, is_folder=True)
    stamp = f"{public_name(location)}:{info['size']}:{_first(info, _STAMP_KEYS) or uuid.uuid4().hex}"
    return FileEntry(location, info["size"], stamp, location, seekable=True, version=tag_of(info))


def tag_of(info: Mapping[str, Any]) -> str:
    """Return what changes whenever an object is replaced; empty if fsspec's `info` has no such thing."""
    return _first(info, _TAG_KEYS)


def _first(info: Mapping[str, Any], keys: Sequence[str]) -> str:
    return next((str(info[key]).strip('"') for key in keys if info.get(key)), "")


def time_of(info: Mapping[str, Any]) -> float:
    """When an object was written. If that is not known, it counts as new, so that no lease expires."""
    modified = info.get("last_modified") or info.get("mtime")
    return modified.timestamp() if isinstance(modified, datetime) and modified.tzinfo else time.time()


def _differ(before: FileEntry, now: FileEntry) -> bool:
    """Times are not compared: a listing and a look at one file may word them differently."""
    return before.size != now.size or bool(before.version and now.version and before.version != now.version)
