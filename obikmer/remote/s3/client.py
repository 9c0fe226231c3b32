"""Requests to a bucket through botocore. Each call is one request, and fails with an `OSError` alone."""

from __future__ import annotations

import base64
import errno
import hashlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from botocore import UNSIGNED
from botocore.config import Config
from botocore.session import Session

from obikmer.files.interface import Result
from obikmer.remote.bodies import Reply, byte_range, content
from obikmer.remote.connections import CONNECT_SECONDS, KEPT_ALIVE, SILENCE_SECONDS, proxy_variables
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError, retrying
from obikmer.remote.s3 import settings
from obikmer.remote.s3.direct import DirectReads, note_read
from obikmer.remote.s3.refusals import StaleKeysError, explaining, refusal
from obikmer.remote.traffic import count

_CONFIG = {
    "connect_timeout": CONNECT_SECONDS,
    "read_timeout": SILENCE_SECONDS,
    "max_pool_connections": KEPT_ALIVE,
    "retries": {"total_max_attempts": 1},
    # Everything stored has its own checksum, and not every server knows the newer ones of AWS.
    "request_checksum_calculation": "when_required",
    "response_checksum_validation": "when_required",
}
# With any of these, every request is left to botocore.
_TRANSPORT_OPTIONS = {"verify", "client_cert", "proxies", "read_timeout"}
_LARGE_BODY = 1 << 20
_UNHASHED = Config(s3={"payload_signing_enabled": False})
_CONNECTIONS_KEPT = 8
_connections: dict[tuple[object, ...], _Connection] = {}
_connecting = threading.Lock()


class S3Client:
    """One bucket, with settled options. Picklable: the connections belong to the process."""

    def __init__(self, bucket: str, options: Mapping[str, Any]) -> None:
        self.bucket, self._options = bucket, options
        self._identity = hashlib.sha256(repr(sorted(options.items())).encode()).hexdigest()

    def call(self, operation: str, **parameters: Any) -> Any:
        """Return the result of an operation of the S3 API, with retries."""
        return retrying(lambda: self.attempt(operation, **parameters), f"s3://{self.bucket}")

    def attempt(self, operation: str, **parameters: Any) -> Any:
        """Like `call`, but tried once."""
        return self._with_valid_keys(lambda connection: connection.call(self.bucket, operation, parameters))

    def get(self, key: str, start: int = 0, stop: int | None = None, version: str = "") -> Reply:
        """Ask once for a range of an object, or with no `stop` for all of it. Past its end, a 416."""
        span = byte_range(start, stop)
        try:
            return self._with_valid_keys(lambda connection: connection.get(self.bucket, key, span, version))
        except OSError as error:
            if error.errno != errno.ERANGE:
                raise
            return Reply(416, "", {"content-length": "0"}, lambda _: b"", lambda: None)

    def pages(self, prefix: str, **parameters: Any) -> Iterator[Mapping[str, Any]]:
        """Yield the pages of a listing."""
        while True:
            page = self.call("list_objects_v2", Prefix=prefix, **parameters)
            yield page
            if not page.get("IsTruncated"):
                return
            if "NextContinuationToken" not in page:
                raise OSError("the server cuts a listing short, and does not say where it goes on")
            parameters["ContinuationToken"] = page["NextContinuationToken"]

    def first_key(self, prefix: str) -> str | None:
        """Return the first key that starts with `prefix`. A page may be empty, and yet not the last."""
        pages = self.pages(prefix, MaxKeys=1)
        return next((item["Key"] for page in pages for item in page.get("Contents", [])), None)

    def _with_valid_keys(self, request: Callable[[_Connection], Result]) -> Result:
        connection = self._connection()
        try:
            return request(connection)
        except StaleKeysError:
            if (successor := self._connection(refused=connection)) is connection:
                raise
        count(retries=1)
        return request(successor)

    def _connection(self, refused: _Connection | None = None) -> _Connection:
        """Return the process's connection, a new one if its keys have changed since it was made."""
        slot = (os.getpid(), self._identity, proxy_variables())
        with _connecting, explaining(self.bucket, self._options):
            current = _connections.get(slot)
            credentials = current.credentials if current else settings.credentials_of(self._options)
            # Only temporary keys go stale. Whatever now stands in the place of others is someone else.
            if refused and refused is current and refused.keys and refused.keys.token:
                credentials = settings.reloaded(self._options, credentials) or credentials
            keys = credentials and credentials.get_frozen_credentials()  # Renews those of a role in time.
            if current is None or keys != current.keys:
                current = _connections[slot] = _Connection(self._options, credentials, keys)
                if len(_connections) > _CONNECTIONS_KEPT:
                    del _connections[next(iter(_connections))]
            return current


class _Connection:
    """A botocore client with one set of keys. It serves every bucket that has its options."""

    def __init__(self, options: Mapping[str, Any], credentials: Any, keys: Any) -> None:
        self._options, self.credentials, self.keys = options, credentials, keys
        session, config = Session(profile=options.get("profile")), _CONFIG | options["config_kwargs"]
        if keys:
            session.set_credentials(keys.access_key, keys.secret_key, keys.token)
        else:
            config["signature_version"] = UNSIGNED
        session.register("provide-client-params.s3", self._add_parameters)
        session.register("before-send.s3", lambda **_: count(requests=1))
        session.register("before-sign.s3.GetObject", note_read)
        session.register("before-sign.s3.DeleteObjects", _add_md5)
        session.register("before-sign.s3.PutObject", _streamline)
        session.register("before-sign.s3.UploadPart", _streamline)
        self._client = session.create_client("s3", config=Config(**config), **options["client_kwargs"])
        self._direct: dict[str, DirectReads | None] = {}
        self._wanting_md5: set[str] = set()
        self._may_go_direct = _TRANSPORT_OPTIONS.isdisjoint(
            options["client_kwargs"] | options["config_kwargs"]
        )

    def _add_parameters(self, params: dict[str, Any], model: Any, **_: Any) -> None:
        """Add those of `s3_additional_kwargs` that the operation takes."""
        for name, value in self._options["s3_additional_kwargs"].items():
            if name in model.input_shape.members:
                params.setdefault(name, value)

    def call(self, bucket: str, operation: str, parameters: Mapping[str, Any]) -> Any:
        """A bucket with Object Lock takes no upload without a checksum. Others are spared computing it."""
        if "Body" not in parameters:
            return self._send(bucket, operation, parameters)
        if bucket not in self._wanting_md5:
            try:
                return self._send(bucket, operation, parameters)
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
        answer = self._send(bucket, operation, {**parameters, "ContentMD5": _md5(parameters["Body"])})
        self._wanting_md5.add(bucket)
        return answer

    def _send(self, bucket: str, operation: str, parameters: Mapping[str, Any]) -> Any:
        if "Body" in parameters:
            count(bytes_written=len(parameters["Body"]))
            parameters = {**parameters, "Body": _Upload(parameters["Body"])}
        with explaining(bucket, self._options):
            return getattr(self._client, operation)(Bucket=bucket, **parameters)

    def get(self, bucket: str, key: str, headers: Mapping[str, str], version: str) -> Reply:
        direct = None if version else self._direct.get(bucket)
        if direct and (reply := self._get_directly(direct, bucket, key, headers)):
            return reply
        parameters = {"Key": key, "Range": headers.get("range"), "VersionId": version}
        answer = self.call(bucket, "get_object", {name: value for name, value in parameters.items() if value})
        if self._may_go_direct and not version and bucket not in self._direct:
            self._direct[bucket] = DirectReads.like_last_read(key, self.keys)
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
        except OSError:  # Such as a certificate that only botocore's own bundle knows.
            self._direct[bucket] = None
            return None
        if reply.status in (200, 206):
            return reply
        body = content(reply, 1 << 16).decode(errors="replace")
        if reply.status in (404, 416) or reply.status in TRANSIENT_STATUSES:
            answer = {tag: body.partition(f"<{tag}>")[2].partition("<")[0] for tag in ("Code", "Message")}
            raise refusal(reply.status, answer, bucket, self._options, reply.headers.get("retry-after"))
        if reply.status != 403:
            self._direct.pop(bucket, None)
        return None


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


def _add_md5(request: Any, **_: Any) -> None:
    """Older MinIO and others delete nothing without this header, which botocore has stopped sending."""
    if "Content-MD5" not in request.headers:
        request.headers["Content-MD5"] = _md5(request.body)


def _md5(data: bytes | memoryview) -> str:
    return base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()


def _streamline(request: Any, **_: Any) -> None:
    """Spare a small upload the round trip of `Expect`, and a large one a pass of SHA-256."""
    if len(request.data) < _LARGE_BODY:
        del request.headers["Expect"]
    elif "payload_signing_enabled" not in (request.context["client_config"].s3 or {}):
        request.context["client_config"] = _UNHASHED
