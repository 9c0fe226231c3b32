"""Pack sets: the packs of one operation, one for each partition, under one name in the manifest.

The manifest lists the packs of a small set. Those of a large one are listed in its table, a pack whose
pieces are JSON lists of `ROWS_PER_PIECE` entries, so that a reader fetches only the part that it needs.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from obikmer.store.arrays import WORD, objects_of
from obikmer.store.cache import Cache
from obikmer.store.manifest import Manifest, PackRef, SetRef
from obikmer.store.packs import PackReader, PackWriter
from obikmer.store.store import REQUESTS_AT_ONCE, Store

MOST_LISTED = 64
"""The most packs of a set that the manifest itself lists."""
ROWS_PER_PIECE = 256


class PackSet(NamedTuple):
    """Packs that were just written, in order of partition. `name` is unique in the index."""

    name: str
    refs: Sequence[PackRef]


def write_set(store: Store, table_path: str, packs: PackSet) -> SetRef:
    """Return the manifest's entry for a set, after writing its table if it needs one."""
    refs = tuple(PackRef(*ref) for ref in packs.refs)
    folders = tuple(sorted({ref.path.partition("/")[0] for ref in refs}))
    size = sum(ref.size for ref in refs)
    if len(refs) <= MOST_LISTED:
        return SetRef(packs.name, len(refs), size, folders, refs, None)
    with PackWriter(store, table_path) as writer:
        for first in range(0, len(refs), ROWS_PER_PIECE):
            text = json.dumps(refs[first : first + ROWS_PER_PIECE], separators=(",", ":")).encode()
            writer.add(np.frombuffer(text + b" " * (-len(text) % WORD), np.uint64))
        table = writer.close()
    return SetRef(packs.name, len(refs), size + table.size, folders, (), table)


class SetReader:
    """Finds the packs of a set. Thread-safe."""

    def __init__(self, store: Store, ref: SetRef, cache: Cache) -> None:
        self._store, self.ref, self._cache = store, ref, cache
        self.table = ref.table and PackReader(store, ref.table, cache, member_of=ref)
        self._rows: dict[int, list[PackRef]] = {}

    def open(self, partition: int) -> PackReader:
        """Return a new reader of a partition's pack."""
        return PackReader(self._store, self._ref_of(partition), self._cache, member_of=self.ref)

    def refs(self) -> list[PackRef]:
        """The entries of all the packs."""
        if self.table is not None:
            self.table.view(np.arange(self.table.ref.pieces))
        return [self._ref_of(partition) for partition in range(self.ref.partitions)]

    def _ref_of(self, partition: int) -> PackRef:
        if self.table is None:
            return self.ref.packs[partition]
        number, row = divmod(partition, ROWS_PER_PIECE)
        if number not in self._rows:
            self._rows[number] = [PackRef(*ref) for ref in json.loads(self.table.piece(number).tobytes())]
        return self._rows[number][row]


def live_objects(store: Store, manifest: Manifest, folders: Iterable[str] | None = None) -> set[str]:
    """Return the path of every live object, or at least of those in the top-level `folders`."""
    wanted = None if folders is None else set(folders)
    cache = Cache(32 << 20, REQUESTS_AT_ONCE)
    objects = manifest.objects()
    for ref in manifest.sets.values():
        if ref.table is not None and (wanted is None or wanted.intersection(ref.folders)):
            objects |= objects_of([pack.path for pack in SetReader(store, ref, cache).refs()])
    return objects
