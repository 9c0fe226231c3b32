"""Files in S3 and the other stores of fsspec, read in ranges, the next while this one is parsed."""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import fsspec

from obikmer.seqio.locations import CHANGED, Entry, Final, public_name, retrying, scheme
from obikmer.seqio.streams import Blocks, Stream

Result = TypeVar("Result")

FIRST_RANGE = 1 << 20  # may be all that is wanted, to tell the format
LATER_RANGES = 8 << 20
_VERSION_KEYS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "last_modified", "mtime", "created")
_CREDENTIALS = {"key": "AWS_ACCESS_KEY_ID", "secret": "AWS_SECRET_ACCESS_KEY", "token": "AWS_SESSION_TOKEN"}


def settle_options(location: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with this process's fsspec and AWS settings, so that workers need none of their own."""
    settled = {**fsspec.config.conf.get(scheme(location), {}), **options}
    if scheme(location) not in ("s3", "s3a"):
        return settled
    settled.pop("headers", None)
    client = settled.get("client_kwargs") or {}
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if endpoint and "endpoint_url" not in client:
        settled.setdefault("endpoint_url", endpoint)
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        settled["client_kwargs"] = {"region_name": region, **client}
    if not any(settled.get(name) for name in ("anon", "key", "username", "profile")) and (
        "aws_access_key_id" not in client
    ):
        settled |= {name: os.environ[key] for name, key in _CREDENTIALS.items() if os.environ.get(key)}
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
    return info["size"] != entry.size or not str(entry.stamp).endswith(_version(info))


def _entry(location: str, info: Mapping[str, Any]) -> Entry:
    if info["type"] == "directory":
        return Entry(location, identity=location, is_folder=True)
    stamp = f"{public_name(location)}:{info['size']}:{_version(info) or uuid.uuid4().hex}"
    return Entry(location, info["size"], stamp, location, seekable=True)


class _Remote:
    """A location in its file system. Calls are retried, and fail with OSError alone."""

    def __init__(self, location: str, options: Mapping[str, Any]) -> None:
        self._location, self._options = location, options
        self._connect()

    def info(self) -> Mapping[str, Any]:
        return self.call(lambda system: system.info(self.path))

    def call(self, request: Callable[[Any], Result]) -> Result:
        return retrying(lambda: self._attempt(request))

    def _connect(self, **more: Any) -> None:
        options = {**self._options, **more, "use_listings_cache": False}
        try:
            self._system, self.path = fsspec.core.url_to_fs(self._location, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise Final(str(error).rstrip(".")) from None

    def _attempt(self, request: Callable[[Any], Result]) -> Result:
        try:
            return request(self._system)
        except OSError as error:
            if 400 <= _status(error) < 500 and _status(error) not in (404, 408, 429):
                raise Final(f"{str(error.strerror or error).rstrip('.')} (status {_status(error)})") from None
            raise
        except Exception as error:  # each store's client has exceptions of its own
            kind = type(error).__name__
            if kind == "NoCredentialsError" and not getattr(self._system, "anon", True):
                self._connect(anon=True)
                return self._attempt(request)
            may_pass = any(
                word in kind for word in ("Connect", "Timeout", "Payload", "Incomplete", "Response")
            )
            raise (OSError if may_pass else Final)(public_name(str(error)) or kind) from None


def _status(error: OSError) -> int:
    """The HTTP status behind an error of s3fs, or 0."""
    response = getattr(error.__cause__, "response", None)
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) if isinstance(response, dict) else 0
