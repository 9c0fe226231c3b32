"""The S3 client of inputs and indexes. Each call is one plain request, and fails with an `OSError` alone."""

from __future__ import annotations

import base64
import hashlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from botocore.config import Config

from obikmer.remote.replies import Reply
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError, retrying
from obikmer.remote.s3 import settings
from obikmer.remote.s3.direct import DirectReads
from obikmer.remote.s3.refusals import explained, refusal
from obikmer.remote.traffic import count
from obikmer.remote.web import byte_range

Result = TypeVar("Result")

_LARGE_BODY = 1 << 20
_UNHASHED = Config(s3={"payload_signing_enabled": False})
_CLIENTS_KEPT = 8
_connections: dict[tuple[int, str], _Connection] = {}
_connecting = threading.Lock()
_last_sent = threading.local()


class S3Client:
    """One bucket, with options from `s3_options`. Picklable: the connections belong to the process."""

    def __init__(self, bucket: str, options: Mapping[str, Any]) -> None:
        self.bucket, self._options = bucket, options
        self._name = f"s3://{bucket}"
        self._identity = hashlib.sha256(repr(sorted(options.items())).encode()).hexdigest()

    def call(self, operation: str, **parameters: Any) -> Any:
        """Return the result of a botocore operation, with retries."""
        return retrying(lambda: self.attempt(operation, **parameters), self._name)

    def attempt(self, operation: str, **parameters: Any) -> Any:
        """Like `call`, but tried once."""
        return self._with_valid_keys(lambda connection: connection.call(self.bucket, operation, parameters))

    def get(self, key: str, start: int = 0, stop: int | None = None, version: str | None = None) -> Reply:
        """Ask once for a range of an object, or with no `stop` for all of it."""
        headers = {} if stop is None else byte_range(start, stop)
        return self._with_valid_keys(lambda connection: connection.get(self.bucket, key, headers, version))

    def pages(self, prefix: str, **parameters: Any) -> Iterator[Mapping[str, Any]]:
        """Yield the pages of a listing."""
        while True:
            page = self.call("list_objects_v2", Prefix=prefix, **parameters)
            yield page
            if not page.get("IsTruncated"):
                return
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    def _with_valid_keys(self, request: Callable[[_Connection], Result]) -> Result:
        slot = (os.getpid(), self._identity)
        connection = _connections.get(slot) or self._connect(slot)
        try:
            return request(connection)
        except PermissionError:
            with _connecting:
                if _connections.get(slot, connection) is connection:
                    _connections[slot] = connection.renewed()
                if (successor := _connections[slot]) is connection:
                    raise
        count(retries=1)
        return request(successor)

    def _connect(self, slot: tuple[int, str]) -> _Connection:
        with _connecting:
            if slot not in _connections:
                _connections[slot] = _Connection(self._options)
                if len(_connections) > _CLIENTS_KEPT:
                    del _connections[next(iter(_connections))]
            return _connections[slot]


class _Connection:
    """A botocore client with one set of keys. It serves every bucket that has its options."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = options
        try:
            self._client, self._credentials = settings.connect(options)
        except Exception as error:  # A wrong option can raise anything.
            raise explained(error, "", options) from None
        meta = self._client.meta
        self._extra = dict(options.get("s3_additional_kwargs") or {})
        if options["requester_pays"]:
            self._extra["RequestPayer"] = "requester"
        self._direct: dict[str, DirectReads | None] = {}
        config = meta.config
        has_own_tls = "verify" in options["client_kwargs"] or config.client_cert
        self._may_go_direct = not (
            has_own_tls or config.proxies or "read_timeout" in options["config_kwargs"]
        )
        meta.events.register("before-send.s3", _note)
        meta.events.register("before-sign.s3.DeleteObjects", _add_md5)
        for operation in ("PutObject", "UploadPart"):
            meta.events.register(f"before-sign.s3.{operation}", _streamline)

    def renewed(self) -> _Connection:
        """Return a connection with the keys that their source now gives; this one if they are the same."""
        if self._credentials is None:
            return self
        options = settings.renewed(self._options)
        if options["key"]:
            return self if options == self._options else _Connection(options)
        successor = _Connection(options)
        return self if successor._keys() == self._keys() else successor

    def call(self, bucket: str, operation: str, parameters: Mapping[str, Any]) -> Any:
        if "Body" in parameters:
            count(bytes_written=len(parameters["Body"]))
            parameters = {**parameters, "Body": _Upload(parameters["Body"])}
        try:
            return getattr(self._client, operation)(
                Bucket=bucket, **{**self._extra_for(operation), **parameters}
            )
        except Exception as error:
            raise explained(error, bucket, self._options) from None

    def get(self, bucket: str, key: str, headers: Mapping[str, str], version: str | None) -> Reply:
        direct = None if version else self._direct.get(bucket)
        if direct and (reply := self._get_directly(direct, bucket, key, headers)):
            return reply
        parameters = {"Key": key, "Range": headers.get("range"), "VersionId": version}
        answer = self.call(bucket, "get_object", {name: value for name, value in parameters.items() if value})
        if self._may_go_direct and not version and bucket not in self._direct:
            self._direct[bucket] = DirectReads.like(_last_sent.request, key, self._credentials)
        about, body = answer["ResponseMetadata"], answer["Body"]
        return Reply(about["HTTPStatusCode"], "", about["HTTPHeaders"], body.read, body.close)

    def _get_directly(
        self, direct: DirectReads, bucket: str, key: str, headers: Mapping[str, str]
    ) -> Reply | None:
        """None: botocore must ask, since it follows a bucket that has moved and reads every refusal."""
        try:
            reply = direct.get(key, headers)
        except TransientError:
            raise
        except Exception:  # Such as a certificate that only botocore's own bundle knows.
            self._direct[bucket] = None
            return None
        if reply.status in (200, 206):
            return reply
        with reply:
            body = reply.content(1 << 16).decode(errors="replace")
        if reply.status in (404, 416) or reply.status in TRANSIENT_STATUSES:
            answer = {tag: body.partition(f"<{tag}>")[2].partition("<")[0] for tag in ("Code", "Message")}
            raise refusal(reply.status, answer, bucket, self._options, reply.headers.get("retry-after"))
        self._direct.pop(bucket, None)
        return None

    def _extra_for(self, operation: str) -> dict[str, Any]:
        """The parameters that the options add to every operation that takes them."""
        if not self._extra:
            return {}
        meta = self._client.meta
        taken = meta.service_model.operation_model(meta.method_to_api_mapping[operation]).input_shape.members
        return {name: value for name, value in self._extra.items() if name in taken}

    def _keys(self) -> Any:
        try:
            return self._credentials and self._credentials.get_frozen_credentials()
        except Exception as error:
            raise explained(error, "", self._options) from None


class _Upload:
    """Bytes in memory as a file that botocore hashes and sends without copying them."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data, self._at = memoryview(data), 0

    def __len__(self) -> int:
        return len(self._data)

    def read(self, size: int = -1) -> memoryview:
        part = self._data[self._at :][: size if size >= 0 else None]
        self._at += len(part)
        return part

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, len(self))[whence]
        return self._at

    def tell(self) -> int:
        return self._at


def _note(request: Any, **_: Any) -> None:
    count(requests=1)
    _last_sent.request = request if request.method == "GET" else None


def _add_md5(request: Any, **_: Any) -> None:
    """Older MinIO and others delete nothing without this header, which botocore has stopped sending."""
    if "Content-MD5" not in request.headers:
        md5 = hashlib.md5(request.body, usedforsecurity=False)
        request.headers["Content-MD5"] = base64.b64encode(md5.digest()).decode()


def _streamline(request: Any, **_: Any) -> None:
    """Spare a small upload the round trip of `Expect`, and a large one a pass of SHA-256."""
    if len(request.data) < _LARGE_BODY:
        del request.headers["Expect"]
    elif "payload_signing_enabled" not in (request.context["client_config"].s3 or {}):
        request.context["client_config"] = _UNHASHED


def split_url(url: str) -> tuple[str, str]:
    """Return the bucket and the key of an S3 URL."""
    bucket, _, key = url.partition("://")[2].partition("/")
    if not bucket or "@" in bucket or ":" in bucket:
        raise ValueError(
            "An S3 URL is s3://BUCKET/PREFIX. The endpoint and credentials come from the AWS settings."
        )
    return bucket, key
