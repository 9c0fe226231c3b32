"""A store in an S3 bucket. Each primitive is one plain request, past s3fs's caches and extra HEADs."""

from __future__ import annotations

import errno
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

from obikmer.errors import StoreError, UsageError
from obikmer.store.backends.filesystem import TRANSIENT_STATUSES, FsspecStore, TransientError, read_body
from obikmer.store.backends.interface import Entry, digest

PART_BYTES = 16 << 20
_DELETES_PER_REQUEST = 1000
_TRANSIENT_CODES = {
    "BadDigest",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "SlowDown",
    "XAmzContentSHA256Mismatch",
}
_CLIENT_CONFIG = {
    "max_pool_connections": 64,
    # Retries are ours alone, or three layers of them would multiply.
    "retries": {"total_max_attempts": 1},
    # Everything stored has its own checksum, and not every server knows the newer ones of AWS.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}


class S3Store(FsspecStore):
    """Objects under a prefix of a bucket, swapped by conditional PUT."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self._bucket, _, prefix = url.partition("://")[2].partition("/")
        if not self._bucket or "@" in self._bucket or ":" in self._bucket:
            raise UsageError(
                "An S3 URL is s3://BUCKET/PREFIX. The endpoint and credentials come from the AWS settings."
            )
        self._prefix = "".join(f"{name}/" for name in prefix.split("/") if name)
        super().__init__(url, storage_options)
        # One client serves every bucket that has these settings.
        self._connection_key = digest(repr(dict(self.options)).encode())

    def _connect(self) -> tuple[Any, str]:
        from s3fs import S3FileSystem

        config = {**_CLIENT_CONFIG, **(self.options.get("config_kwargs") or {})}
        fs = S3FileSystem(**{**self.options, "config_kwargs": config, "skip_instance_cache": True})
        fs.retries = 1
        return fs, ""

    def _key(self, path: str) -> str:
        return self._prefix + path

    def _translate(self, error: Exception) -> OSError:
        import aiohttp
        from botocore import exceptions, parsers

        cause = error
        while isinstance(cause, OSError) and isinstance(cause.__cause__, Exception):
            cause = cause.__cause__
        if isinstance(cause, exceptions.ClientError):
            status = cause.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            answer = cause.response.get("Error", {})
            return self._refusal(status, str(answer.get("Code")), str(answer.get("Message") or ""))
        if isinstance(error, exceptions.SSLError):
            return OSError(str(error))
        broken = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
        if isinstance(error, (*broken, parsers.ResponseParserError, aiohttp.ClientError)):
            return TransientError(str(error) or type(error).__name__)
        return super()._translate(error)

    def _refusal(self, status: int | None, code: str, message: str) -> OSError:
        answer = f"the server answered {code}: {message}".rstrip(": .")
        if status in TRANSIENT_STATUSES or code in _TRANSIENT_CODES:
            return TransientError(answer)
        if code == "NoSuchBucket":
            return OSError(f"there is no bucket {self._bucket!r}")
        if status in (401, 403):
            hint = "No credentials were found" if self.options.get("anon") else "Check the credentials"
            return OSError(errno.EACCES, f"access is denied ({code}). {hint}")
        numbers = {
            404: errno.ENOENT,
            412: errno.EEXIST,
            416: errno.ERANGE,
            501: errno.ENOSYS,
            507: errno.ENOSPC,
        }
        return OSError(numbers.get(status or 0), answer)

    def _call(self, operation: str, **parameters: Any) -> Any:
        return self._retrying(self._fs.call_s3, operation, Bucket=self._bucket, **parameters)

    def _get_object(self, path: str, offset: int, limit: int | None) -> tuple[bytearray, str]:
        """Return up to `limit` bytes of an object from `offset`, and its ETag."""
        from fsspec.asyn import sync

        fs = self._fs
        span = {} if limit is None else {"Range": f"bytes={offset}-{offset + limit - 1}"}

        async def request() -> tuple[bytearray, str]:
            answer = await fs._call_s3("get_object", Bucket=self._bucket, Key=self._key(path), **span)
            try:
                data = await read_body(answer["Body"], 0 if answer.get("ContentRange") else offset, limit)
            finally:
                answer["Body"].close()
            return data, answer.get("ETag", "")

        try:
            return self._retrying(sync, fs.loop, request)
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            return bytearray(), ""

    def _download(self, path: str, offset: int | None, limit: int | None) -> bytearray:
        return self._get_object(path, offset or 0, limit)[0]

    def write(self, path: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """What is already in memory needs neither a spool nor parts."""
        with self.explained("write", path):
            self._call("put_object", Key=self._key(path), Body=bytes(data))

    def _upload(self, path: str, spool: IO[bytes]) -> None:
        size, key = spool.tell(), self._key(path)
        spool.seek(0)
        if size <= PART_BYTES:
            self._call("put_object", Key=key, Body=spool.read())
            return
        upload = {"Key": key, "UploadId": self._call("create_multipart_upload", Key=key)["UploadId"]}
        try:
            parts: list[dict[str, Any]] = []
            while data := spool.read(max(PART_BYTES, size // 9999)):
                tag = self._call("upload_part", PartNumber=len(parts) + 1, Body=data, **upload)["ETag"]
                parts.append({"PartNumber": len(parts) + 1, "ETag": tag})
            try:
                self._call("complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
            except FileNotFoundError:
                # The upload is forgotten once complete, so the retry of a request that landed ends here.
                if self._call("head_object", Key=key)["ContentLength"] != size:
                    raise
        except BaseException:
            with suppress(Exception):
                self._fs.call_s3("abort_multipart_upload", Bucket=self._bucket, **upload)
            raise

    def _pages(self, folder: str, **parameters: Any) -> Iterator[Mapping[str, Any]]:
        while True:
            page = self._call(
                "list_objects_v2", Prefix=self._key(f"{folder}/" if folder else ""), **parameters
            )
            yield page
            if not page.get("IsTruncated"):
                return
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    def _list(self, folder: str) -> Iterable[Entry]:
        return (
            Entry(item["Key"][len(self._prefix) :], item["Size"], item["LastModified"].timestamp())
            for page in self._pages(folder)
            for item in page.get("Contents", [])
            if not item["Key"].endswith("/")
        )

    def _children(self, folder: str) -> Iterable[str]:
        names = set()
        for page in self._pages(folder, Delimiter="/"):
            keys = [item["Key"] for item in page.get("Contents", []) if not item["Key"].endswith("/")]
            keys += [item["Prefix"].rstrip("/") for item in page.get("CommonPrefixes", [])]
            names |= {key.rpartition("/")[2] for key in keys}
        return names

    def _delete(self, paths: Sequence[str]) -> None:
        def request(keys: list[dict[str, str]]) -> None:
            batch = {"Objects": keys, "Quiet": True}
            for failure in self._fs.call_s3("delete_objects", Bucket=self._bucket, Delete=batch).get(
                "Errors", []
            ):
                if failure.get("Code") != "NoSuchKey":
                    raise self._refusal(None, failure.get("Code", ""), failure.get("Message", ""))

        for start in range(0, len(paths), _DELETES_PER_REQUEST):
            self._retrying(
                request, [{"Key": self._key(p)} for p in paths[start : start + _DELETES_PER_REQUEST]]
            )

    def _put_if(self, path: str, data: bytes, **condition: str) -> bool:
        try:
            self._call("put_object", Key=self._key(path), Body=data, **condition)
        except (FileExistsError, FileNotFoundError):
            return False
        return True

    def _swap(self, path: str, expected: str | None, data: bytes) -> bool:
        condition = {"IfNoneMatch": "*"}
        if expected is not None:
            try:
                current, tag = self._get_object(path, 0, None)
            except FileNotFoundError:
                return False
            if digest(memoryview(current)) != expected:
                return False
            condition = {"IfMatch": tag}
        # A retry is refused if the first request landed and only its answer was lost.
        return self._put_if(path, data, **condition) or self.read_if_present(path, len(data) + 1) == data

    def check_swaps(self, probe: str) -> None:
        with self.explained("write", probe):
            data, tag = self._get_object(probe, 0, None)
            trials = [
                ({"IfNoneMatch": "*"}, False),
                ({"IfMatch": f'"{"0" * 32}"'}, False),
                ({"IfMatch": tag}, True),
            ]
            try:
                honoured = all(self._put_if(probe, bytes(data), **when) == lands for when, lands in trials)
            except OSError as error:
                if error.errno != errno.ENOSYS:
                    raise
                honoured = False
        if not honoured:
            raise StoreError(
                f"{self.name}: this server ignores conditional writes (If-Match and If-None-Match), so two "
                "runs could overwrite each other. Write the index elsewhere and copy it here."
            )
