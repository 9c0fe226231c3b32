"""Opening the store at a path or URL, and what the rest of the package needs to use one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from obikmer.errors import UsageError
from obikmer.store.backends.interface import (
    REQUESTS_AT_ONCE,
    Entry,
    MissingObjectError,
    Store,
    concurrently,
    digest,
)
from obikmer.store.backends.local import LocalStore

__all__ = [
    "REQUESTS_AT_ONCE",
    "Entry",
    "MissingObjectError",
    "Store",
    "concurrently",
    "digest",
    "open_beside",
    "open_store",
]


def open_store(url: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Store:
    """Return the store at a path or an fsspec URL. Nothing is read or created."""
    url = os.fspath(url)
    if not url:
        raise UsageError("The path of an index cannot be empty.")
    protocol, separator, rest = url.partition("://")
    if not separator or protocol in ("file", "local"):
        return LocalStore(rest if separator else url)
    # Each kind loads its own client library, which a local index does without.
    if protocol in ("s3", "s3a"):
        from obikmer.store.backends.s3 import S3Store

        return S3Store(url, storage_options)
    if protocol in ("http", "https"):
        from obikmer.store.backends.http import HttpStore

        return HttpStore(url, storage_options)
    if protocol == "ftp":
        from obikmer.store.backends.ftp import FtpStore

        return FtpStore(url, storage_options)
    from obikmer.store.backends.filesystem import FsspecStore

    return FsspecStore(url, storage_options)


def open_beside(store: Store, url: str | os.PathLike[str]) -> Store:
    """Open another store, with the endpoint and credentials of `store` if it is of the same kind."""
    same_kind = os.fspath(url).partition("://")[0] == store.location.partition("://")[0]
    return open_store(url, store.options if same_kind else None)
