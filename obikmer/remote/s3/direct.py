"""Reads that go straight to a bucket, in imitation of one that botocore made.

Botocore works out the endpoint, the addressing style and the region anew for each call, which takes several
times the CPU of the request itself. Here it only signs, and a signature serves all the ranges of an object.
"""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest

from obikmer.remote import connections
from obikmer.remote.replies import Reply

# Servers accept a signature for 15 minutes, and botocore renews keys 10 minutes before they expire.
_SIGNATURE_SECONDS = 60
_SCOPE = re.compile(r"AWS4-HMAC-SHA256 Credential=[^ ,]+/\d{8}/([^/]*)/s3/aws4_request")
_FROM_SIGNER = ("x-amz-date", "x-amz-content-sha256", "x-amz-security-token")
_TRANSPORT = connections.Transport()


class DirectReads:
    """GETs of the objects of one bucket."""

    def __init__(self, root: str, headers: dict[str, str], region: str, credentials: Any) -> None:
        parts = urlsplit(root)
        self._server, self._folder = f"{parts.scheme}://{parts.netloc}", parts.path
        self._headers, self._region, self._credentials = headers, region, credentials
        self._signed: dict[str, dict[str, str]] = {}
        self._expiry = 0.0

    @classmethod
    def like(cls, request: Any, key: str, credentials: Any) -> DirectReads | None:
        """Learn from the request by which botocore read `key`. None: it is not of the plain kind."""
        sent = {name.lower(): _text(value) for name, value in request.headers.items()}
        scope = _SCOPE.match(sent.get("authorization", ""))
        if not request.url.endswith(f"/{_quoted(key)}") or (credentials is not None and scope is None):
            return None
        extra = {name: sent[name] for name in sent if name.startswith("x-amz-") and name not in _FROM_SIGNER}
        return cls(request.url.removesuffix(_quoted(key)), extra, scope[1] if scope else "", credentials)

    def get(self, key: str, headers: Mapping[str, str]) -> Reply:
        """Send one request, whatever its answer."""
        target = self._folder + _quoted(key)
        return connections.get(self._server, target, {**self._authorised(target), **headers}, _TRANSPORT)

    def _authorised(self, target: str) -> dict[str, str]:
        if self._credentials is None:
            return self._headers
        # By the wall clock, which also runs while a laptop sleeps.
        if time.time() > self._expiry:
            self._signed, self._expiry = {}, time.time() + _SIGNATURE_SECONDS
        if (headers := self._signed.get(target)) is None:
            request = AWSRequest("GET", self._server + target, self._headers)
            S3SigV4Auth(self._credentials.get_frozen_credentials(), "s3", self._region).add_auth(request)
            headers = self._signed[target] = dict(request.headers)
        return headers


def _quoted(key: str) -> str:
    return quote(key, safe="/~")


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else value
