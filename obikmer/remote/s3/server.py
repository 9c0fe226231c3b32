"""Inputs and objects in an S3 bucket. Each step is one request of the S3 API."""

from __future__ import annotations

import errno
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import IO, Any

from obikmer.errors import UsageError
from obikmer.files.interface import MOST_PARTS, ChangedError, Entry, FileEntry, concurrently
from obikmer.remote.bodies import Body, Reply, content
from obikmer.remote.retries import retrying
from obikmer.remote.s3.client import S3Client
from obikmer.remote.s3.listings import objects_under
from obikmer.remote.s3.refusals import StaleKeysError, explaining, refusal
from obikmer.remote.s3.settings import settled
from obikmer.remote.server import FIRST_RANGE, Server

LATER_RANGES = 256 << 20
PART_BYTES = 16 << 20
_LARGEST_PUT = 4 << 30
_DELETES_PER_REQUEST = 1000
# How a server refuses what it does not know.
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS)


class S3Server(Server):
    """A bucket, whose objects are swapped by conditional PUT."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        bucket = url.split("/")[2]
        if not bucket or "@" in bucket or ":" in bucket:
            raise UsageError(
                "An S3 URL is s3://BUCKET/PREFIX. The endpoint and credentials come from the AWS settings."
            )
        self._prefix = "".join(f"{name}/" for name in url.split("/")[3:] if name)
        with explaining(bucket, self.options):
            self.options = settled(self.options)
        self._client = S3Client(bucket, self.options)

    def describe(self, location: str) -> FileEntry:
        key, version = _key_and_version(location)
        absence: OSError | None = None
        if key and not key.endswith("/"):
            try:
                size, headers = self._look_at(key, version)
                return _file(location, size, headers.get("etag", ""))
            except (FileNotFoundError, PermissionError) as error:
                absence = error
        try:
            if self._client.first_key(_as_folder(key)) is None and key:
                raise absence or FileNotFoundError
        except PermissionError as error:
            raise absence or error from None
        return FileEntry(location, identity=location, is_folder=True)

    def _look_at(self, key: str, version: str = "") -> tuple[int, Mapping[str, str]]:
        """Return an object's size and headers. By its first byte: the refusal of a HEAD does not say why."""

        def attempt() -> Reply:
            reply = self._get(key, 0, 1, version)
            if reply.status == 416:  # It is empty.
                reply = self._get(key, 0, None, version)
            content(reply, 1)
            return reply

        reply = retrying(attempt, self._root)
        if reply.size is None:
            raise OSError("the server does not give its size")
        return reply.size, reply.headers

    def _get(self, key: str, start: int, stop: int | None, version: str = "") -> Reply:
        """Where only a prefix may be listed, a missing key is denied. A listing of it tells them apart."""
        try:
            return self._client.get(key, start, stop, version)
        except PermissionError as denial:
            with suppress(PermissionError):
                if not isinstance(denial, StaleKeysError) and self._client.first_key(key) != key:
                    raise FileNotFoundError(errno.ENOENT, "there is no such key") from None
            raise

    def list_folder(self, location: str) -> dict[str, FileEntry]:
        entries: dict[str, FileEntry] = {}
        for name, item in self._contents(_as_folder(_key_and_version(location)[0])):
            url = f"{location.rstrip('/')}/{name}"
            if "Size" in item:
                entries[name] = _file(url, item["Size"], item.get("ETag", ""))
            else:
                entries.setdefault(name, FileEntry(url, identity=url, is_folder=True))
        return entries

    def children(self, folder: str) -> Iterable[str]:
        return dict(self._contents(self._prefix + _as_folder(folder)))

    def _contents(self, prefix: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Yield the name and the description of each folder and object directly below a prefix."""
        for page in self._client.pages(prefix, Delimiter="/"):
            for item in page.get("CommonPrefixes", []) + page.get("Contents", []):
                # The marker that some tools give a folder has no name below it.
                if name := (item.get("Prefix") or item["Key"])[len(prefix) :].rstrip("/"):
                    yield name, item

    def _connector(self, entry: FileEntry, start: int, stop: int | None) -> Callable[[int], Body]:
        assert stop is not None
        key, version = _key_and_version(entry.location)

        def connect(at: int) -> Body:
            reply = self._get(key, at, min(stop, at + (LATER_RANGES if at else FIRST_RANGE)), version)
            if reply.size in (entry.size, None) and entry.version in (_bare(reply.tag), ""):
                return reply.from_offset(at)
            reply.close()
            raise ChangedError

        return connect

    def _request(self, path: str, start: int, stop: int | None) -> Body:
        return self._get(self._prefix + path, start, stop).from_offset(start)

    def write(self, path: str, data: bytes | memoryview, durable: bool) -> None:
        """What is already in memory needs neither a spool nor parts."""
        body = memoryview(data).cast("B") if len(data) else b""
        if len(body) > _LARGEST_PUT:
            return super().write(path, body, durable)
        self._client.call("put_object", Key=self._prefix + path, Body=body)

    def _upload(self, path: str, file: IO[bytes], size: int) -> None:
        file.seek(0)
        if size <= PART_BYTES:
            return self.write(path, file.read(), durable=True)
        with self.uploading(path, size) as (upload, tags):
            while data := file.read(max(PART_BYTES, -(-size // MOST_PARTS))):
                tags.append(self.upload_part(path, upload, len(tags), data))

    @contextmanager
    def uploading(self, path: str, size: int) -> Iterator[tuple[str, list[str]]]:
        key = self._prefix + path
        upload = {"Key": key, "UploadId": self._client.call("create_multipart_upload", Key=key)["UploadId"]}
        tags: list[str] = []
        try:
            yield upload["UploadId"], tags
            parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
            try:
                self._client.call("complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
            except FileNotFoundError:
                # The upload is forgotten once complete, so the retry of a request that landed ends here.
                if self._look_at(key)[0] != size:
                    raise
        except BaseException:
            with suppress(OSError):
                self._client.attempt("abort_multipart_upload", **upload)
            raise

    def upload_part(self, path: str, upload: str, number: int, data: bytes | memoryview) -> str:
        part = {"Key": self._prefix + path, "UploadId": upload, "PartNumber": number + 1}
        return str(self._client.call("upload_part", Body=data, **part)["ETag"])

    def walk(self, folder: str) -> Iterator[Entry]:
        for item in objects_under(self._client, self._prefix + _as_folder(folder)):
            if not item["Key"].endswith("/"):
                yield Entry(item["Key"][len(self._prefix) :], item["Size"], item["LastModified"].timestamp())

    def stat(self, path: str) -> Entry | None:
        try:
            size, headers = self._look_at(self._prefix + path)
        except FileNotFoundError:
            return None
        return Entry(path, size, parsedate_to_datetime(headers["last-modified"]).timestamp())

    def delete(self, paths: Sequence[str]) -> None:
        keys = [self._prefix + path for path in paths]
        starts = range(0, len(keys), _DELETES_PER_REQUEST)
        concurrently(self._delete_together, [keys[at : at + _DELETES_PER_REQUEST] for at in starts])

    def _delete_together(self, keys: list[str]) -> None:
        def attempt() -> None:
            batch = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
            for failure in self._client.attempt("delete_objects", Delete=batch).get("Errors", []):
                if failure.get("Code") != "NoSuchKey":
                    raise refusal(0, failure, self._client.bucket, self.options)

        def delete(key: str) -> None:
            with suppress(FileNotFoundError):
                self._client.call("delete_object", Key=key)

        try:
            retrying(attempt, self._root)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            concurrently(delete, keys)

    def _read_versioned(self, path: str) -> tuple[bytes, str]:
        def attempt() -> tuple[bytes, str]:
            reply = self._get(self._prefix + path, 0, None)
            return content(reply), _bare(reply.tag)

        return retrying(attempt, self._root)

    def _write_if(self, path: str, data: bytes, version: str | None) -> bool:
        """Some gateways match an ETag only without its quotes, and some find the quotes invalid."""
        tags = [{"IfMatch": f'"{version}"'}, {"IfMatch": str(version)}]
        for condition in [{"IfNoneMatch": "*"}] if version is None else tags:
            try:
                self._client.call("put_object", Key=self._prefix + path, Body=data, **condition)
                return True
            except (FileExistsError, FileNotFoundError):
                pass
            except OSError as error:
                if error.errno != errno.EINVAL or condition is not tags[0]:
                    raise
        return False


def _key_and_version(location: str) -> tuple[str, str]:
    key, _, version = location.partition("://")[2].partition("/")[2].partition("?versionId=")
    return key, version


def _as_folder(key: str) -> str:
    return f"{key.rstrip('/')}/" if key.strip("/") else ""


def _bare(tag: str) -> str:
    return tag.removeprefix("W/").strip('"')


def _file(location: str, size: int, tag: str) -> FileEntry:
    stamp = f"{location}:{size}:{_bare(tag) or uuid.uuid4().hex}"
    return FileEntry(location, size, stamp, location, seekable=True, version=_bare(tag))
