"""Files in S3 and the other stores of fsspec, read in ranges, the next while this one is parsed."""

import contextlib
import posixpath
import re
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import fsspec

from obikmer.remote.credentials import resolve_options, scrub
from obikmer.remote.urls import CHANGED, PASSING_STATUSES, Entry, Final, public_name, retrying, scheme
from obikmer.seqio.streams import Blocks, Stream

Result = TypeVar("Result")

FIRST_RANGE = 1 << 20  # may be all that is wanted, to tell the format
LATER_RANGES = 8 << 20
_VERSION_KEYS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "last_modified", "mtime", "created")
# Retries are ours alone, or three layers of them would multiply.
_S3_CLIENT = {"retries": {"total_max_attempts": 1}, "max_pool_connections": 32}


def settle_options(location: str, options: Mapping[str, Any]) -> Mapping[str, Any]:
    settled = resolve_options(location, options)
    if scheme(location) in ("s3", "s3a"):
        settled.pop("headers", None)  # meant for inputs on web servers
        settled["config_kwargs"] = _S3_CLIENT | (settled.get("config_kwargs") or {})
    return settled


def describe(location: str, options: Mapping[str, Any]) -> Entry:
    return _entry(location, _Remote(location, options).info())


def list_folder(location: str, options: Mapping[str, Any]) -> dict[str, Entry]:
    remote = _Remote(location, options)
    entries = {}
    for info in remote.call(lambda system: system.ls(remote.path, detail=True)):
        if info["name"].strip("/") != remote.path.strip("/"):  # the marker that some tools give a folder
            name = posixpath.basename(info["name"].rstrip("/"))
            entries[name] = _entry(f"{location.rstrip('/')}/{name}", info)
    return entries


@contextlib.contextmanager
def open_range(entry: Entry, options: Mapping[str, Any], start: int, stop: int | None) -> Iterator[Stream]:
    assert stop is not None
    with contextlib.closing(_ranges(entry, _Remote(entry.location, options), start, stop)) as ranges:
        yield Blocks(ranges)


def _ranges(entry: Entry, remote: "_Remote", start: int, stop: int) -> Generator[bytes, None, None]:
    cuts = [start, *range(start + FIRST_RANGE, stop, LATER_RANGES), stop]

    def fetch(i: int) -> bytes:
        block = remote.call(lambda system: system.cat_file(remote.path, start=cuts[i], end=cuts[i + 1]))
        # After its last range, an unchanged version shows that all the ranges were of one object.
        is_last = cuts[i + 1] == stop
        if len(block) != cuts[i + 1] - cuts[i] or (is_last and _has_changed(entry, remote.info())):
            raise Final(CHANGED)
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


def _version(info: Mapping[str, Any]) -> str:
    return next((str(info[key]).strip('"') for key in _VERSION_KEYS if info.get(key)), "")


def _has_changed(entry: Entry, info: Mapping[str, Any]) -> bool:
    # Times are not compared: a listing and a look at one file may word them differently.
    tag = str(info.get("ETag") or "").strip('"')
    return info["size"] != entry.size or not str(entry.stamp).endswith(tag)


def _entry(location: str, info: Mapping[str, Any]) -> Entry:
    if info["type"] == "directory":
        return Entry(location, identity=location, is_folder=True)
    stamp = f"{public_name(location)}:{info['size']}:{_version(info) or uuid.uuid4().hex}"
    return Entry(location, info["size"], stamp, location, seekable=True)


class _Remote:
    """A location in its file system. Calls are retried, and fail with OSError alone."""

    def __init__(self, location: str, options: Mapping[str, Any]) -> None:
        self._options = options
        is_s3 = scheme(location) in ("s3", "s3a")
        if is_s3 and "@" in location.split("/")[2]:
            raise Final("credentials belong in the AWS settings, not in an S3 URL")
        try:
            self._system, self.path = fsspec.core.url_to_fs(
                location, **{**options, "use_listings_cache": False}
            )
        except (ImportError, ValueError, TypeError) as error:
            raise Final(self._cause(error)) from None
        if is_s3:
            self._system.retries = 1

    def info(self) -> Mapping[str, Any]:
        return self.call(lambda system: system.info(self.path))

    def call(self, request: Callable[[Any], Result]) -> Result:
        return retrying(lambda: self._attempt(request))

    def _attempt(self, request: Callable[[Any], Result]) -> Result:
        try:
            return request(self._system)
        except FileNotFoundError:
            raise
        except PermissionError as error:
            hint = "No credentials were found" if self._options.get("anon") else "Check the credentials"
            raise Final(f"access is denied ({self._cause(error)}). {hint}") from None
        except Exception as error:  # each store's client has exceptions of its own
            raise (OSError if _may_pass(error) else Final)(self._cause(error)) from None

    def _cause(self, error: Exception) -> str:
        return scrub(getattr(error, "strerror", None) or str(error) or repr(error), self._options).rstrip(".")


def _may_pass(error: Exception) -> bool:
    answer = getattr(error.__cause__ or error, "response", None)
    if isinstance(answer, dict) and (status := answer.get("ResponseMetadata", {}).get("HTTPStatusCode")):
        return status in PASSING_STATUSES or answer.get("Error", {}).get("Code") == "RequestTimeout"
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    return isinstance(error, OSError) or bool(
        re.search("Connect|Timeout|Payload|Incomplete|HTTPClient", names)
    )
