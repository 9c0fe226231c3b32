"""Choosing the file system of a URL."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from obikmer.files.interface import FileSystem

# By name, so that a command imports the client libraries of its own servers alone.
_SERVERS = {
    "http": "web:WebServer",
    "https": "web:WebServer",
    "s3": "s3.server:S3Server",
    "s3a": "s3.server:S3Server",
    "ftp": "ftp.server:FtpServer",
    "gs": "clouds:GoogleServer",
    "gcs": "clouds:GoogleServer",
    "az": "clouds:AzureServer",
    "abfs": "clouds:AzureServer",
    "abfss": "clouds:AzureServer",
}


def open_server(url: str, storage_options: Mapping[str, Any] | None) -> FileSystem:
    """Return the file system whose root is `url`. A chain of protocols, such as `zip::s3`, is for fsspec."""
    name = _SERVERS.get(url.partition("://")[0].lower(), "filesystems:FsspecServer")
    return resolve_name(f"obikmer.remote.{name}")(url, storage_options)
