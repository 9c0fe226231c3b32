"""Files in the other stores of fsspec, read in ranges, the next while this one is parsed."""

import contextlib
import posixpath
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from obikmer.remote.credentials import options_for
from obikmer.remote.filesystems import FsspecClient
from obikmer.remote.urls import public_name
from obikmer.seqio.places.interface import ChangedError, FileEntry, Place
from obikmer.seqio.streams import Blocks, Stream

FIRST_RANGE = 1 << 20  # may be all that is wanted, to tell the format
LATER_RANGES = 8 << 20
_VERSION_KEYS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "last_modified", "mtime", "created")


class FsspecPlace(Place):
    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        self._options = options_for(url, storage_options)

    def describe(self, location: str) -> FileEntry:
        return _entry(location, FsspecClient(location, self._options).call(_info))

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        def listing(system: Any, path: str) -> list[Mapping[str, Any]]:
            # Some tools give a folder a marker of its own name.
            return [
                each for each in system.ls(path, detail=True) if each["name"].strip("/") != path.strip("/")
            ]

        entries = {}
        for info in FsspecClient(location, self._options).call(listing):
            name = posixpath.basename(info["name"].rstrip("/"))
            url = f"{location.rstrip('/')}/{name}"
            is_link = info["type"] == "link" or info.get("islink")  # Listed with the size of its text.
            try:
                entries[name] = self.describe(url) if is_link else _entry(url, info)
            except FileNotFoundError:
                entries[name] = FileEntry(url)
        return entries

    @contextlib.contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        assert stop is not None
        client = FsspecClient(entry.location, self._options)
        with contextlib.closing(_ranges(entry, client, start, stop)) as ranges:
            yield Blocks(ranges)


def _ranges(entry: FileEntry, client: FsspecClient, start: int, stop: int) -> Generator[bytes, None, None]:
    cuts = [start, *range(start + FIRST_RANGE, stop, LATER_RANGES), stop]

    def fetch(i: int) -> bytes:
        # One byte past the end shows whether the size was true.
        end = cuts[i + 1] + (cuts[i + 1] == entry.size)
        block = client.call(lambda system, path: system.cat_file(path, start=cuts[i], end=end))
        if len(block) > cuts[i + 1] - cuts[i]:
            raise OSError("it is longer than the server says")
        # After its last range, an unchanged version shows that all the ranges were of one object.
        is_last = cuts[i + 1] == stop
        if len(block) != cuts[i + 1] - cuts[i] or (is_last and _has_changed(entry, client.call(_info))):
            raise ChangedError
        return block

    yield fetch(0)
    if len(cuts) == 2:
        return
    pool = ThreadPoolExecutor(1, "obikmer-download")
    try:
        coming = pool.submit(fetch, 1)
        for i in range(2, len(cuts) - 1):
            block, coming = coming.result(), pool.submit(fetch, i)
            yield block
        yield coming.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _info(system: Any, path: str) -> Mapping[str, Any]:
    return system.info(path)


def _version(info: Mapping[str, Any]) -> str:
    return next((str(info[key]).strip('"') for key in _VERSION_KEYS if info.get(key)), "")


def _has_changed(entry: FileEntry, info: Mapping[str, Any]) -> bool:
    # Times are not compared: a listing and a look at one file may word them differently.
    tag = str(info.get("ETag") or "").strip('"')
    return info["size"] != entry.size or not str(entry.stamp).endswith(tag)


def _entry(location: str, info: Mapping[str, Any]) -> FileEntry:
    if info["type"] == "directory":
        return FileEntry(location, identity=location, is_folder=True)
    stamp = f"{public_name(location)}:{info['size']}:{_version(info) or uuid.uuid4().hex}"
    return FileEntry(location, info["size"], stamp, location, seekable=True)
