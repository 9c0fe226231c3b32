"""What an S3 server's refusals, and botocore's failures, mean."""

from __future__ import annotations

import errno
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from botocore import exceptions, parsers

from obikmer.remote import connections
from obikmer.remote.credentials import scrub
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError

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
_EXPIRED_CODES = ("ExpiredToken", "InvalidToken", "TokenRefreshRequired")
# Any other code of a 401 or 403, such as QuotaExceeded or InvalidObjectState, is not about the credentials.
_DENIED_CODES = ("401", "403", "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch")
_NUMBERS = {
    400: errno.EINVAL,
    404: errno.ENOENT,
    405: errno.ENOSYS,
    412: errno.EEXIST,
    416: errno.ERANGE,
    501: errno.ENOSYS,
}
_UNANSWERED = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)


class StaleKeysError(PermissionError):
    """The server does not, or no longer, know the keys. Their source may have newer ones."""


@contextmanager
def explaining(bucket: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Raise any failure of botocore as an `OSError` with no credential in it."""
    try:
        yield
    except Exception as error:  # A wrong option can raise anything.
        raise _explained(error, bucket, options) from None


def _explained(error: Exception, bucket: str, options: Mapping[str, Any]) -> OSError:
    if isinstance(error, exceptions.ClientError):
        about = error.response.get("ResponseMetadata", {})
        retry_after = about.get("HTTPHeaders", {}).get("retry-after")
        answer = error.response.get("Error", {})
        return refusal(about.get("HTTPStatusCode", 0), answer, bucket, options, retry_after)
    if isinstance(error, _UNANSWERED):
        return connections.failure(error)
    if isinstance(error, parsers.ResponseParserError):
        return TransientError("the server's answer is garbled")
    # What hands out temporary keys can have an outage like any server.
    kind = TransientError if isinstance(error, exceptions.CredentialRetrievalError) else OSError
    return kind(scrub(str(error) or type(error).__name__, options).rstrip("."))


def refusal(
    status: int,
    answer: Mapping[str, Any],
    bucket: str,
    options: Mapping[str, Any],
    retry_after: str | None = None,
) -> OSError:
    """Return the error for an answer's `Code` and `Message`."""
    code = scrub(str(answer.get("Code") or status), options)
    message = scrub(answer.get("Message") or "", options).rstrip(". ")
    cause = f"the server answered {code}: {message}".rstrip(": ")
    if status == 407:
        return connections.proxy_refusal(status, message)
    if status in TRANSIENT_STATUSES or code in _TRANSIENT_CODES:
        return TransientError(cause, retry_after)
    if code == "NoSuchBucket":
        return OSError(f"there is no bucket {bucket!r}")
    if code in _EXPIRED_CODES:
        advice = "Renew them, and run the same command again"
        return StaleKeysError(errno.EACCES, f"the temporary credentials have expired ({code}). {advice}")
    if code == "RequestTimeTooSkewed":
        return OSError(f"{cause}. Set this machine's clock")
    if status not in (401, 403) or code not in _DENIED_CODES:
        return OSError(_NUMBERS.get(status), cause)
    if code in ("InvalidAccessKeyId", "SignatureDoesNotMatch"):
        advice = "The access key or its secret may be mistyped, or meant for another endpoint"
        return StaleKeysError(errno.EACCES, f"access is denied ({code}). {advice}")
    # More words than "Access Denied" are the reason, such as a KMS key that may not be used.
    reason = message if len(message.split()) > 2 else _advice(options)
    return PermissionError(errno.EACCES, f"access is denied ({code}). {reason}")


def _advice(options: Mapping[str, Any]) -> str:
    credentials = "No credentials were found" if options.get("anon") else "Check the credentials"
    advice = f"{credentials}. The key may also be mistyped: an unlistable bucket denies what it lacks"
    if options.get("anon") or "RequestPayer" in (options.get("s3_additional_kwargs") or {}):
        return advice
    return f"{advice}. For a requester-pays bucket, set FSSPEC_S3_REQUESTER_PAYS=true"
