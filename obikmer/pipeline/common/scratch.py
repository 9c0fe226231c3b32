"""A temporary folder that a reading command shares with its workers. The index itself is never written."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from obikmer.errors import StoreError
from obikmer.runtime.executor import Executor
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.arrays import DOCUMENT, GROUP_DOCUMENT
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
    """A folder in --scratch, or else in TMPDIR or the current folder if the workers see one of them."""
    if chosen := options.get("scratch"):
        with folder_in(os.fspath(chosen), like, executor) as store:
            yield store
        return
    with ExitStack() as stack:
        found = None
        for place in executor.temporary_folders():
            with suppress(StoreError):
                found = found or stack.enter_context(folder_in(place, like, executor, private=True))
        yield found


def free_bytes(store: Store) -> int | None:
    """The room that is left in a store; None for a bucket."""
    return shutil.disk_usage(store.location).free if store.is_local else None
