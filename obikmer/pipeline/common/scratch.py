"""A temporary folder that a reading command shares with its workers. The index itself is never written."""

import logging
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from obikmer.errors import StoreError
from obikmer.runtime.executor import Executor
from obikmer.runtime.resources import ComputeOptions, has_memory_limit
from obikmer.store.arrays import DOCUMENT, GROUP_DOCUMENT
from obikmer.store.disk import folder_on_disk
from obikmer.store.mapping import is_in_memory
from obikmer.store.store import Store, open_beside
from obikmer.store.temporary import remove_abandoned, temporary_name

log = logging.getLogger(__name__)


@contextmanager
def folder_in(place: str, like: Store, executor: Executor, *, private: bool = False) -> Iterator[Store]:
    """A new folder at a path or a URL, deleted afterwards. StoreError says that a worker cannot see it.

    A URL gets the credentials of `like`, if that is a store of the same kind.
    """
    store = open_beside(like, f"{place.rstrip('/')}/{temporary_name()}")
    if store.is_local:
        remove_abandoned(os.path.dirname(store.location))
    try:
        if private:
            with store.explained("write", ""):
                os.mkdir(store.location, 0o700)
        store.write(DOCUMENT, GROUP_DOCUMENT, durable=False)
        executor.check_visible(stores=[store])
        yield store
    finally:
        if store.is_local:
            shutil.rmtree(store.location, ignore_errors=True)
        else:
            try:
                store.delete(entry.path for entry in store.list())
            except StoreError as error:
                log.warning("Intermediate files may be left in %s. %s", store.name, error)


@contextmanager
def shared_scratch(options: ComputeOptions, like: Store, executor: Executor) -> Iterator[Store | None]:
    """A folder in --scratch, or else in the first of the default folders that the workers see."""
    if chosen := options.get("scratch"):
        with folder_in(os.fspath(chosen), like, executor) as store:
            warn_if_in_memory(store.location, options)
            yield store
        return
    with ExitStack() as stack:
        found = None
        # The workers of a cluster are more likely to share the current folder than TMPDIR.
        places = [default_folder(), tempfile.gettempdir(), *([] if executor.fixed_threads else ["."])]
        for place in dict.fromkeys(places):
            with suppress(StoreError):
                found = found or stack.enter_context(folder_in(place, like, executor, private=True))
        if found:
            warn_if_in_memory(found.location, options)
        yield found


def default_folder() -> str:
    """Where to spill without --scratch. Files in a tmpfs would escape --memory, so a disk is preferred."""
    return folder_on_disk(".") or tempfile.gettempdir()


def warn_if_in_memory(place: str, options: ComputeOptions) -> None:
    """Say so if intermediate files go to a tmpfs while the memory is capped. `place` need not exist yet."""
    if "://" in place or not (options.get("memory") or has_memory_limit()):
        return
    path = Path(place).absolute()
    if is_in_memory(next(str(folder) for folder in (path, *path.parents) if os.path.exists(folder))):
        log.warning(
            "%s is in memory, so the intermediate files there count against the job's limit, beside "
            "--memory. Give --scratch a folder on a disk.",
            options.get("scratch") or place,
        )


def free_bytes(store: Store, memory: int) -> float | None:
    """The room that is left in a store; None for a bucket. A tmpfs offers at most a quarter of `memory`."""
    if not store.is_local:
        return None
    return min(
        shutil.disk_usage(store.location).free, memory / 4 if is_in_memory(store.location) else math.inf
    )
