"""Pack sets: the packs of one operation, one for each partition, under one name in the manifest.

The manifest lists the packs of a small set. Those of a large one are listed in its table, a pack whose
pieces are JSON lists of `ROWS_PER_PIECE` entries, so that a reader fetches only the part that it needs.
Small packs of neighbouring partitions may be joined, so that a small layer is a few requests.
"""

from __future__ import annotations

import functools
import itertools
import json
import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from obikmer.errors import ConflictError, DamagedIndexError
from obikmer.store.arrays import WORD, objects_of
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.fetching import AT_ONCE
from obikmer.store.manifest import Manifest, PackRef, PartitionRef, SetRef
from obikmer.store.packs import PackReader, PackWriter
from obikmer.store.store import REQUESTS_AT_ONCE, Store, concurrently
from obikmer.store.stored import StoredPack, Words

MOST_LISTED = 64
"""The most packs of a set that the manifest itself lists."""
ROWS_PER_PIECE = 256
_PIECES_PARSED = 8
_SMALL_MEAN_BYTES = 256 << 10
_JOINED_PACK_BYTES = 8 << 20
# The committing process copies them all.
_MOST_JOINED_BYTES = 512 << 20


class PackSet(NamedTuple):
    """Packs that were just written, in order of partition. `name` is unique in the index."""

    name: str
    refs: Sequence[PackRef]


def write_set(store: Store, path: str, packs: PackSet, *, may_join: bool) -> tuple[SetRef, list[PackRef]]:
    """Return the manifest's entry for a set, and all its packs. Those that it writes begin with `path`."""
    refs = [PackRef(*ref) for ref in packs.refs]
    total = sum(ref.size for ref in refs)
    if may_join and len(refs) > 1 and total <= min(len(refs) * _SMALL_MEAN_BYTES, _MOST_JOINED_BYTES):
        rows = [row for n, group in enumerate(_groups(refs)) for row in _joined(store, f"{path}_{n}", group)]
    else:
        rows = [PartitionRef(*ref, 0, ref.pieces) for ref in refs]
    stored, table = list(dict.fromkeys(row.pack for row in rows)), None
    folders = tuple(sorted({ref.path.partition("/")[0] for ref in stored}))
    if len(rows) > MOST_LISTED:
        with PackWriter(store, f"{path}_table") as writer:
            for first in range(0, len(rows), ROWS_PER_PIECE):
                writer.add_json(rows[first : first + ROWS_PER_PIECE])
            stored.append(table := writer.close())
    size = sum(ref.size for ref in stored)
    return SetRef(packs.name, len(rows), size, folders, () if table else tuple(rows), table), stored


def _groups(refs: list[PackRef]) -> list[list[PackRef]]:
    groups: list[list[PackRef]] = []
    size = 0
    for ref in refs:
        if not groups or len(groups[-1]) == ROWS_PER_PIECE or size + ref.size > _JOINED_PACK_BYTES:
            groups.append([])
            size = 0
        groups[-1].append(ref)
        size += ref.size
    return groups


def _joined(store: Store, path: str, refs: list[PackRef]) -> list[PartitionRef]:
    """Copy the pieces of some packs into one, unless there is only one."""
    if len(refs) == 1:
        return [PartitionRef(*refs[0], 0, refs[0].pieces)]
    with PackWriter(store, path) as writer:
        for words, bounds in concurrently(functools.partial(_whole, store), refs, AT_ONCE):
            writer.add_all(words, bounds)
        joined = writer.close()
    firsts = itertools.accumulate((ref.pieces for ref in refs), initial=0)
    return [PartitionRef(*joined, first, ref.pieces) for first, ref in zip(firsts, refs, strict=False)]


def _whole(store: Store, ref: PackRef) -> tuple[Words, list[int]]:
    """The checked words of a pack that is not live yet, and the bounds of its pieces."""
    stored = StoredPack(store, ref, Cache(CacheLimits(0, 1)), None)
    try:
        words, directory = stored.read_end(ref.size // WORD)
    except ConflictError:
        raise DamagedIndexError(
            f"{store.describe(ref.path)} was lost before the commit. Run the command again."
        ) from None
    numbers = np.arange(ref.pieces)
    stored.check(numbers, directory.intact(numbers, words, directory.bounds[:-1]))
    return words, directory.bounds.tolist()


class SetReader:
    """Finds the packs of a set. Thread-safe."""

    def __init__(self, store: Store, ref: SetRef, cache: Cache) -> None:
        self.ref = ref
        self.table = ref.table and PackReader(store, ref.table, cache, member_of=ref)
        self._rows: OrderedDict[int, list[PartitionRef]] = OrderedDict()
        self._lock = threading.Lock()

    def row(self, partition: int) -> PartitionRef:
        if self.table is None:
            return self.ref.packs[partition]
        number, row = divmod(partition, ROWS_PER_PIECE)
        with self._lock:
            if number not in self._rows:
                text = self.table.piece(number).tobytes()
                self._rows[number] = [PartitionRef(*fields) for fields in json.loads(text)]
                if len(self._rows) > _PIECES_PARSED:
                    self._rows.popitem(last=False)
            return self._rows[number][row]

    def rows(self) -> list[PartitionRef]:
        if self.table is not None:
            self.table.view(np.arange(self.table.ref.pieces))
        return [self.row(partition) for partition in range(self.ref.partitions)]


def live_objects(store: Store, manifest: Manifest, folders: Iterable[str] | None = None) -> set[str]:
    """Return the path of every live object, or at least of those in the top-level `folders`."""
    wanted = None if folders is None else set(folders)
    cache = Cache(CacheLimits(32 << 20, REQUESTS_AT_ONCE))
    objects = manifest.objects()
    for ref in manifest.sets.values():
        if ref.table is not None and (wanted is None or wanted.intersection(ref.folders)):
            objects |= objects_of({row.path for row in SetReader(store, ref, cache).rows()})
    return objects
