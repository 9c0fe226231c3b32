"""Names for temporary files and folders on a disk, which a later run removes if this one is killed."""

import contextlib
import os
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from obikmer.store.processes import process_space, start_time
from obikmer.store.store import digest

# The machine, then a process id, which names that were made by the first releases lack.
_NAME = re.compile(r"\.obikmer-([0-9a-f]{12,16})(?:-(\d+)-[0-9a-f]{8})?(?:-old|\..*)?")
# Whether a process of another machine or container lives cannot be asked, so its files must be this old.
_ABANDONED_SECONDS = 7 * 86400
# A folder is searched again only after this many times as long as the last search took.
_REST = 20
_next_search: dict[str, float] = {}


def temporary_name() -> str:
    """A new hidden name, which says what process it belongs to."""
    return f".obikmer-{digest(process_space().encode())}-{os.getpid()}-{os.urandom(4).hex()}"


def temporary_path(folder: str | os.PathLike[str], suffix: str = "") -> Path:
    """A new path in `folder`, from which what dead runs have left is first removed."""
    remove_abandoned(os.fspath(folder))
    return Path(folder, temporary_name() + suffix)


@contextlib.contextmanager
def temporary_folder(parent: str | os.PathLike[str]) -> Iterator[Path]:
    """A new private folder in `parent`, deleted afterwards."""
    (folder := temporary_path(parent)).mkdir(0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(folder: str) -> None:
    """Remove this user's temporary files and folders whose process has ended."""
    if (began := time.monotonic()) < _next_search.get(folder, 0):
        return
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(OSError):
                if (name := _NAME.fullmatch(entry.name)) and _is_abandoned(entry, name[1], name[2]):
                    (shutil.rmtree if entry.is_dir(follow_symlinks=False) else os.unlink)(entry.path)
    _next_search[folder] = began + _REST * (time.monotonic() - began)


def _is_abandoned(entry: os.DirEntry[str], machine: str, pid: str | None) -> bool:
    status = entry.stat(follow_symlinks=False)
    if status.st_uid != os.getuid():
        return False
    if pid and machine == digest(process_space().encode()):
        return start_time(int(pid)) is None
    return time.time() - status.st_mtime > _ABANDONED_SECONDS
