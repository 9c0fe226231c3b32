"""Google Cloud Storage and Azure Blob Storage, through gcsfs and adlfs, with their conditional writes."""

from __future__ import annotations

import errno
import os
import posixpath
import shutil
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import IO, Any

from obikmer.files.interface import Entry
from obikmer.remote.credentials import Options
from obikmer.remote.filesystems import FsspecServer, tag_of, time_of
from obikmer.remote.traffic import count

CHUNK_BYTES = 16 << 20
"""A larger object goes up in chunks of this size, so that it is never in memory whole."""
_AZURE_SETTINGS = (
    "account_name",
    "account_key",
    "connection_string",
    "sas_token",
    "client_id",
    "client_secret",
    "tenant_id",
)


class _CloudServer(FsspecServer):
    """A store of objects that appear whole or not at all, and whose listings are never behind."""

    _library_retries = True
    _library: str
    _extra: str

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        if find_spec(self._library) is None:
            raise OSError(f"this needs {self._library}: pip install 'obikmer[{self._extra}]'")

    @abstractmethod
    def _condition(self, version: str) -> dict[str, Any]:
        """Return the arguments with which `pipe_file` replaces only this version of an object."""

    def children(self, folder: str) -> Iterable[str]:
        try:
            key, names = self._call(lambda fs, key: (key, fs.ls(key, detail=False)), folder)
        except FileNotFoundError:
            return []
        return {posixpath.basename(name.rstrip("/")) for name in names if name.rstrip("/") != key}

    def stat(self, path: str) -> Entry | None:
        try:
            info = self._call(lambda fs, key: fs.info(key), path)
        except FileNotFoundError:
            return None
        return Entry(path, info["size"], time_of(info)) if info["type"] == "file" else None

    def _upload(self, path: str, file: IO[bytes], size: int) -> None:
        try:
            super()._upload(path, file, size)
        except FileNotFoundError:
            raise OSError("there is no such bucket") from None

    @abstractmethod
    def _send(self, fs: Any, key: str, file: IO[bytes], size: int) -> None:
        """Store all of `file`, or nothing. fsspec's own files store what they have, even after a failure."""

    def _read_versioned(self, path: str) -> tuple[bytes, str]:
        # The version first. If the object is replaced in between, the write is then refused.
        version = tag_of(self._call(lambda fs, key: fs.info(key), path))
        return self.read(path, None), version

    def _write_if(self, path: str, data: bytes, version: str | None) -> bool:
        condition = {"mode": "create"} if version is None else self._condition(version)
        try:
            self._call(lambda fs, key: fs.pipe_file(key, data, **condition), path)
        except FileExistsError:
            return False
        count(bytes_written=len(data))
        return True


class GoogleServer(_CloudServer):
    """`gs://BUCKET/PREFIX`. Each machine finds its own credentials, unless the option `token` gives them."""

    _library, _extra = "gcsfs", "gcs"

    def _condition(self, version: str) -> dict[str, Any]:
        return {"if_generation_match": int(version)}

    def _send(self, fs: Any, key: str, file: IO[bytes], size: int) -> None:
        if size > CHUNK_BYTES:
            with fs.open(key, "wb", block_size=CHUNK_BYTES, autocommit=False) as target:
                shutil.copyfileobj(file, target)
            target.commit()
        elif (data := file.read()).endswith(b"\r"):
            # In a one-request upload gcsfs puts a bare line feed next, and a server may drop the pair.
            fs.pipe_file(key, data, chunksize=size)
        else:
            fs.pipe_file(key, data)

    def _explained(self, error: Exception) -> OSError:
        if isinstance(error.__cause__, FileExistsError):  # How gcsfs tells of another generation.
            return OSError(errno.EEXIST, "the object has changed")
        return super()._explained(error)


class AzureServer(_CloudServer):
    """`az://CONTAINER/PREFIX`. The AZURE_STORAGE variables become options, which reach the workers."""

    _library, _extra = "adlfs", "azure"

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        super().__init__(url, storage_options)
        variables = {name: os.environ.get(f"AZURE_STORAGE_{name.upper()}") for name in _AZURE_SETTINGS}
        self.options = Options({name: value for name, value in variables.items() if value}, **self.options)

    def _condition(self, version: str) -> dict[str, Any]:
        from azure.core import MatchConditions

        return {"etag": f'"{version}"', "match_condition": MatchConditions.IfNotModified}

    def _send(self, fs: Any, key: str, file: IO[bytes], size: int) -> None:
        fs.pipe_file(key, file if size > CHUNK_BYTES else file.read(), max_concurrency=1)
