"""Reads that botocore signs, and that go straight to where it sent an earlier one.

Botocore works out the endpoint, the addressing style and the region anew for each call, which takes several
times the CPU of the request itself.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

from botocore import UNSIGNED
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest

from obikmer.remote import connections
from obikmer.remote.bodies import Reply

# Servers accept a signature for 15 minutes. One serves all the ranges of an object.
_SIGNATURE_SECONDS = 60
_last_read = threading.local()


def note_read(request: Any, signature_version: Any, signing_name: str, region_name: str, **_: Any) -> None:
    """Remember the GET that botocore is about to sign, if it does so in the plain way or not at all."""
    is_plain = signing_name == "s3" and (signature_version in ("v4", "s3v4") or signature_version is UNSIGNED)
    _last_read.request, _last_read.region = request if is_plain else None, region_name


class DirectReads:
    """GETs of the objects of one bucket, with one set of keys."""

    def __init__(self, root: str, headers: dict[str, str], signer: S3SigV4Auth | None) -> None:
        self._root, self._headers, self._signer = urlsplit(root), headers, signer
        self._signed: dict[str, dict[str, str]] = {}
        self._expiry = 0.0

    @classmethod
    def like_last_read(cls, key: str, keys: Any) -> DirectReads | None:
        """Learn from the request by which botocore has just read `key`. None: it cannot be imitated."""
        request, quoted = _last_read.request, quote(key, safe="/~")
        if request is None or not request.url.endswith(f"/{quoted}"):
            return None
        # Such as who pays, or the customer's own encryption key. The signer replaces its own.
        headers = {name: os.fsdecode(text) for name, text in request.headers.items() if name[:6] == "x-amz-"}
        signer = keys and S3SigV4Auth(keys, "s3", _last_read.region)
        return cls(request.url.removesuffix(quoted), headers, signer)

    def get(self, key: str, headers: Mapping[str, str]) -> Reply:
        """Send one request, whatever its answer."""
        server, target = f"{self._root.scheme}://{self._root.netloc}", self._root.path + quote(key, safe="/~")
        # By the wall clock, which also runs while a laptop sleeps.
        if time.time() > self._expiry:
            self._signed, self._expiry = {}, time.time() + _SIGNATURE_SECONDS
        if (signed := self._signed.get(target)) is None:
            request = AWSRequest("GET", server + target, self._headers)
            if self._signer:
                self._signer.add_auth(request)
            signed = self._signed[target] = dict(request.headers)
        return connections.get(server, target, {**signed, **headers}, connections.Transport())
