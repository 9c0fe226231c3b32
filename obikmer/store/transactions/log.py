"""The log of an index: a JSON entry for each commit, in packs that only `log` and later commits read.

A commit joins its entry with the latest packs while they are not much larger. So n entries are in about
log2(n) packs, and each entry is copied about as often.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Callable, Sequence
from typing import Any

from obikmer.errors import DamagedIndexError
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.manifest import PackRef
from obikmer.store.packs import PackReader, PackWriter
from obikmer.store.store import Store, concurrently

logger = logging.getLogger(__name__)
LogEntry = dict[str, Any]


def log_reader(store: Store, ref: PackRef) -> PackReader:
    return PackReader(store, ref, Cache(CacheLimits(0, 1)))


def read_log(store: Store, refs: Sequence[PackRef]) -> list[LogEntry]:
    """Return the entries, oldest first."""
    return [entry for entries in concurrently(lambda ref: _entries(store, ref), refs) for entry in entries]


def extend_log(
    store: Store,
    refs: Sequence[PackRef],
    path: str,
    entry: LogEntry,
    amend: Callable[[LogEntry], LogEntry] | None = None,
) -> list[PackRef]:
    """Return the packs of a log that ends with `entry`. The last is new, and is written at `path`.

    With `amend`, every older entry is rewritten by it.
    """
    kept, entries, size = list(refs), [entry], len(json.dumps(entry))
    while kept and (amend or kept[-1].size <= 2 * size):
        size += (ref := kept.pop()).size
        try:
            older = _entries(store, ref)
        except DamagedIndexError as error:
            logger.warning("Some of the log is lost. %s", error)
        else:
            entries[:0] = map(amend, older) if amend else older
    with PackWriter(store, path) as writer:
        writer.add_json(entries)
        return [*kept, writer.close()]


def _entries(store: Store, ref: PackRef) -> list[LogEntry]:
    return list(json.loads(log_reader(store, ref).piece(0).tobytes()))
