"""A store in an S3 bucket. Each primitive is one plain request."""

from __future__ import annotations

import errno
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any

from obikmer.errors import StoreError, UsageError
from obikmer.remote.retries import retrying
from obikmer.remote.s3.client import S3Client, split_url
from obikmer.remote.s3.refusals import refusal
from obikmer.remote.s3.settings import s3_options
from obikmer.store.backends.interface import Entry, concurrently, digest
from obikmer.store.backends.listings import objects_under
from obikmer.store.backends.uploads import MOST_PARTS, MultipartStore, spooled

PART_BYTES = 16 << 20
_LARGEST_PUT = 4 << 30
_DELETES_PER_REQUEST = 1000
# How a server refuses what it does not know.
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS)


class S3Store(MultipartStore):
    """Objects under a prefix of a bucket, swapped by conditional PUT."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        try:
            bucket, prefix = split_url(url)
        except ValueError as error:
            raise UsageError(str(error)) from None
        self._prefix = "".join(f"{name}/" for name in prefix.split("/") if name)
        self.name = self.location = url.rstrip("/")
        with self.explained("open", ""):
            self.options = s3_options(url, storage_options)
        self._client = S3Client(bucket, self.options)

    def _key(self, path: str) -> str:
        return self._prefix + path

    def _get(self, path: str, limit: int | None) -> bytes:
        return self._get_tagged(path, limit)[0]

    def _get_tagged(self, path: str, limit: int | None = None) -> tuple[bytes, str]:
        """Return up to `limit` bytes of an object, and its ETag."""

        def attempt() -> tuple[bytes, str]:
            with self._client.get(self._key(path), 0, limit) as reply:
                return reply.content(limit), reply.headers.get("etag", "")

        try:
            return retrying(attempt, self.name)
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            return b"", ""

    def _get_range(self, path: str, offset: int, out: memoryview) -> int:
        def attempt() -> int:
            with self._client.get(self._key(path), offset, offset + len(out)) as reply:
                return reply.fill(out) if reply.advance_to(offset) else 0

        try:
            return retrying(attempt, self.name) if out else 0
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            return 0

    def write(self, path: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """What is already in memory needs neither a spool nor parts."""
        body = memoryview(data).cast("B") if len(data) else b""
        if len(body) > _LARGEST_PUT:
            return super().write(path, body)
        with self.explained("write", path):
            self._client.call("put_object", Key=self._key(path), Body=body)

    def _put(self, path: str, durable: bool) -> AbstractContextManager[IO[bytes]]:
        return spooled(lambda spool: self._upload(path, spool))

    def _upload(self, path: str, spool: IO[bytes]) -> None:
        size, key = spool.tell(), self._key(path)
        spool.seek(0)
        if size <= PART_BYTES:
            self._client.call("put_object", Key=key, Body=spool.read())
            return
        with self.uploading(path, size) as (upload, tags):
            while data := spool.read(max(PART_BYTES, -(-size // MOST_PARTS))):
                tags.append(self.upload_part(path, upload, len(tags), data))

    @contextmanager
    def uploading(self, path: str, size: int) -> Iterator[tuple[str, list[str]]]:
        key = self._key(path)
        upload = {"Key": key, "UploadId": self._client.call("create_multipart_upload", Key=key)["UploadId"]}
        tags: list[str] = []
        try:
            yield upload["UploadId"], tags
            parts = [{"PartNumber": number, "ETag": tag} for number, tag in enumerate(tags, 1)]
            try:
                self._client.call("complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
            except FileNotFoundError:
                # The upload is forgotten once complete, so the retry of a request that landed ends here.
                if self._client.call("head_object", Key=key)["ContentLength"] != size:
                    raise
        except BaseException:
            with suppress(OSError):
                self._client.attempt("abort_multipart_upload", **upload)
            raise

    def upload_part(self, path: str, upload: str, number: int, data: bytes | memoryview) -> str:
        part = {"Key": self._key(path), "UploadId": upload, "PartNumber": number + 1}
        return str(self._client.call("upload_part", Body=data, **part)["ETag"])

    def _folder(self, folder: str) -> str:
        return self._key(f"{folder}/" if folder else "")

    def _entry(self, item: Mapping[str, Any]) -> Entry:
        return Entry(item["Key"][len(self._prefix) :], item["Size"], item["LastModified"].timestamp())

    def _list(self, folder: str) -> Iterable[Entry]:
        items = objects_under(self._client, self._folder(folder))
        return (self._entry(item) for item in items if not item["Key"].endswith("/"))

    def _stat(self, path: str) -> Entry | None:
        try:
            head = self._client.call("head_object", Key=self._key(path))
        except FileNotFoundError:
            return None
        return Entry(path, head["ContentLength"], head["LastModified"].timestamp())

    def _children(self, folder: str) -> Iterable[str]:
        names = set()
        for page in self._client.pages(self._folder(folder), Delimiter="/"):
            keys = [item["Key"] for item in page.get("Contents", []) if not item["Key"].endswith("/")]
            keys += [item["Prefix"].rstrip("/") for item in page.get("CommonPrefixes", [])]
            names |= {key.rpartition("/")[2] for key in keys}
        return names

    def _delete(self, paths: Sequence[str]) -> None:
        keys = [self._key(path) for path in paths]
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
            retrying(attempt, self.name)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            concurrently(delete, keys)

    def _put_if(self, path: str, data: bytes, **condition: str) -> bool:
        try:
            self._client.call("put_object", Key=self._key(path), Body=data, **condition)
        except (FileExistsError, FileNotFoundError):
            return False
        return True

    def _replace(self, path: str, data: bytes, tag: str) -> bool:
        """Write if the ETag is still `tag`. Some gateways match it only without its quotes."""
        bare = tag.strip('"')
        try:
            if self._put_if(path, data, IfMatch=f'"{bare}"'):
                return True
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
        return self._put_if(path, data, IfMatch=bare)

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        if expected is None:
            landed = self._put_if(path, data, IfNoneMatch="*")
        else:
            try:
                current, tag = self._get_tagged(path)
            except FileNotFoundError:
                return False
            if digest(current) != expected:
                return False
            landed = self._replace(path, data, tag)
        # A retry is refused if the first request landed and only its answer was lost.
        return landed or self.read_if_present(path, len(data) + 1) == data

    def check_swaps(self, probe: str) -> None:
        with self.explained("write", probe):
            data, tag = self._get_tagged(probe)
            try:
                honoured = (
                    not self._put_if(probe, data, IfNoneMatch="*")
                    and not self._replace(probe, data, "0" * 32)
                    and self._replace(probe, data, tag)
                )
            except OSError as error:
                if error.errno != errno.ENOSYS:
                    raise
                honoured = False
        if not honoured:
            raise StoreError(
                f"{self.name}: this server ignores conditional writes (If-Match and If-None-Match), so two "
                "commands could overwrite each other. Write the index elsewhere and copy it here."
            )
