"""The kinds of arguments that the public functions share."""

import contextlib
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO, TypeAlias

from obikmer.api.output import result_file
from obikmer.errors import UsageError
from obikmer.runtime.resources import parse_size
from obikmer.store.disk import DEFAULT_FOLDER_BYTES, CacheFolder
from obikmer.store.store import Store
from obikmer.type_checks import DataFrame

Location: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Location | Iterable[Location]
Sheet: TypeAlias = Location | DataFrame
Output: TypeAlias = Location | BinaryIO
StorageOptions: TypeAlias = Mapping[str, Any] | None


def listed(inputs: Inputs) -> list[str]:
    return [os.fspath(name) for name in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]


@contextlib.contextmanager
def opened(file: Output, inputs: list[str], storage_options: StorageOptions) -> Iterator[BinaryIO]:
    """A binary file as it is, or else a path, which is none of `inputs` and gets only a complete result."""
    if isinstance(file, str | os.PathLike):
        with result_file(os.fspath(file), inputs, storage_options) as stream:
            yield stream
    elif isinstance(file, io.TextIOBase):
        raise UsageError("Results are bytes: give a path, a file opened with 'wb', or sys.stdout.buffer.")
    else:
        yield file


def cache_folder(store: Store, path: Location | None, size: int | str | None) -> CacheFolder | None:
    """The cache for the index in `store`, which has no use for one if it is in a folder itself."""
    max_bytes = DEFAULT_FOLDER_BYTES if size is None else parse_size(size, "--cache-size")
    if path is None:
        if size is not None:
            raise UsageError("--cache-size needs --cache FOLDER.")
        return None
    if not os.fspath(path) or "://" in os.fspath(path):
        raise UsageError("--cache must be a folder on this machine.")
    if store.is_local:
        return None
    folder = CacheFolder(os.fspath(path), max_bytes)
    folder.prepare()
    return folder


def check_known_labels_choice(replace: bool, skip_existing: bool) -> None:
    if replace and skip_existing:
        raise UsageError("--replace counts known samples again and --skip-existing leaves them: choose one.")
