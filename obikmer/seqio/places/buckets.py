"""Files in S3, streamed a large range at a time."""

import contextlib
import errno
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

from obikmer.remote.replies import Reply
from obikmer.remote.retries import retrying
from obikmer.remote.s3.client import S3Client, split_url
from obikmer.remote.s3.settings import s3_options
from obikmer.seqio.places.downloads import Download
from obikmer.seqio.places.interface import ChangedError, FileEntry, Place
from obikmer.seqio.streams import Stream

FIRST_RANGE = 1 << 20  # may be all that is wanted, to tell the format
LATER_RANGES = 256 << 20


class S3Place(Place):
    def __init__(self, url: str, storage_options: Mapping[str, Any]) -> None:
        try:
            bucket, _ = split_url(url)
        except ValueError:
            raise OSError(
                "an S3 URL is s3://BUCKET/KEY, and credentials belong in the AWS settings"
            ) from None
        self._client = S3Client(bucket, s3_options(url, storage_options))

    def describe(self, location: str) -> FileEntry:
        key, _ = _key_and_version(location)
        absence: OSError = FileNotFoundError()
        if key and not key.endswith("/"):
            try:
                return retrying(lambda: self._describe_file(location), location)
            except (FileNotFoundError, PermissionError) as error:
                absence = error
        try:
            page = next(self._client.pages(_prefix(key), MaxKeys=1))
        except PermissionError:
            if key and not key.endswith("/"):
                raise absence from None
            raise
        if key and not page.get("Contents"):
            raise absence
        return _folder(location)

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        prefix, root = _prefix(split_url(location)[1]), location.rstrip("/")
        entries: dict[str, FileEntry] = {}
        for page in self._client.pages(prefix, Delimiter="/"):
            for item in page.get("CommonPrefixes", []):
                if name := item["Prefix"][len(prefix) :].rstrip("/"):
                    entries.setdefault(name, _folder(f"{root}/{name}"))
            for item in page.get("Contents", []):
                if not item["Key"].endswith("/"):  # the marker that some tools give a folder
                    name = item["Key"][len(prefix) :]
                    entries[name] = _file(f"{root}/{name}", item["Size"], item.get("ETag", ""))
        return entries

    @contextlib.contextmanager
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> Iterator[Stream]:
        assert stop is not None
        key, version = _key_and_version(entry.location)

        def connect(at: int) -> Reply:
            end = min(stop, at + (LATER_RANGES if at else FIRST_RANGE))
            try:
                reply = self._client.get(key, at, end, version)
            except OSError as error:
                raise (ChangedError() if error.errno == errno.ERANGE else error) from None
            is_same = reply.size in (entry.size, None) and entry.version in (_tag(reply), "")
            if not (is_same and reply.advance_to(at)):
                reply.close()
                raise ChangedError
            return reply

        with contextlib.closing(Download(entry.location, connect, start, stop)) as download:
            yield download

    def _describe_file(self, location: str) -> FileEntry:
        """By its first byte, since the refusal of a HEAD does not say why."""
        key, version = _key_and_version(location)
        try:
            reply = self._client.get(key, 0, 1, version)
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            reply = self._client.get(key, version=version)  # It is empty.
        reply.discard()
        if reply.size is None:
            raise OSError("the server does not give its size")
        return _file(location, reply.size, _tag(reply))


def _key_and_version(location: str) -> tuple[str, str | None]:
    key, _, version = split_url(location)[1].partition("?versionId=")
    return key, version or None


def _prefix(key: str) -> str:
    return f"{key.rstrip('/')}/" if key.strip("/") else ""


def _tag(reply: Reply) -> str:
    return reply.headers.get("etag", "").removeprefix("W/").strip('"')


def _folder(location: str) -> FileEntry:
    return FileEntry(location, identity=location, is_folder=True)


def _file(location: str, size: int, tag: str) -> FileEntry:
    tag = tag.strip('"')
    stamp = f"{location}:{size}:{tag or uuid.uuid4().hex}"
    return FileEntry(location, size, stamp, location, seekable=True, version=tag)
