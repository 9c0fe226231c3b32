"""One committed state of an index, open for reading."""

import functools
import os
import pickle
import threading
import weakref
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import data_frame
from obikmer.index.catalog import Catalog
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.disk import CacheFolder
from obikmer.store.manifest import Manifest, read_manifest
from obikmer.store.packs import PackReader, is_mapped, prefetch_packs
from obikmer.store.sets import SetReader
from obikmer.store.store import Store

CACHE_BYTES = 512 << 20
_LEAST_DIRECTORY_BYTES = 32 << 20


class Spectrum(NamedTuple):
    """`kmers[i]` distinct k-mers occur `counts[i]` times. Counts ascend, and none has zero k-mers."""

    counts: NDArray[np.int64]
    kmers: NDArray[np.int64]

    def to_pandas(self) -> Any:
        """A DataFrame with the columns `count` and `kmers`.

        Example:
            >>> obikmer.open("study.idx").spectrum()["gut1"].to_pandas().to_dict("records")
            [{'count': 2, 'kmers': 470}]
        """
        return data_frame({"count": self.counts, "kmers": self.kmers})


class IndexReader:
    """The manifest, the catalog, and a cache of the packs within limits that never change.

    Work that has its own budget takes another reader: `operation`, `shared` or `copy`. A reader is
    thread-safe, and can be sent to workers, whose tasks then share one.
    """

    def __init__(
        self, store: Store, manifest: Manifest | None = None, folder: CacheFolder | None = None
    ) -> None:
        self.store = store
        self.manifest = manifest or read_manifest(store)
        self.catalog = Catalog.from_json(self.manifest.content, store.name)
        self._start(Cache(CacheLimits(CACHE_BYTES, overflows=True), folder))

    def _start(self, cache: Cache) -> None:
        self.cache = cache
        self._packs: OrderedDict[Hashable, PackReader] = OrderedDict()
        self._directory_bytes, self._lock = 0, threading.Lock()
        self._sets: dict[str, SetReader] = {}
        self._latest_shared: IndexReader | None = None
        self._operations: list[IndexReader] = []
        self._token = os.urandom(16)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received_reader, (self._token, self._pickled)

    @functools.cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps((self.store, self.manifest, self.cache.limits, self.cache.folder))

    @property
    def is_mapped(self) -> bool:
        """Whether its packs are mapped into memory, rather than fetched by range."""
        return is_mapped(self.store)

    def copy(self, limits: CacheLimits | None = None) -> "IndexReader":
        """A reader of the same state with a new, empty cache. With no `limits`, it keeps nothing."""
        reader = object.__new__(IndexReader)
        reader.store, reader.manifest, reader.catalog = self.store, self.manifest, self.catalog
        reader._start(Cache(limits or CacheLimits(0), self.cache.folder))
        return reader

    def shared(self, limits: CacheLimits) -> "IndexReader":
        """A `copy` that also serves those who next ask for the same limits, and so fetch nothing again."""
        with self._lock:
            known = (self._latest_shared, *self._operations)
            reader = next((one for one in known if one and one.cache.limits == limits), None)
            self._latest_shared = reader = reader or self.copy(limits)
            return reader

    @contextmanager
    def operation(self, limits: CacheLimits) -> Iterator["IndexReader"]:
        """The `shared` reader for one command. Afterwards it keeps at most `CACHE_BYTES` for the next."""
        reader = self.shared(limits)
        with self._lock:
            self._operations.append(reader)
        try:
            yield reader
        finally:
            with self._lock:
                self._operations.remove(reader)
                is_idle = reader not in self._operations
            if is_idle:
                reader.cache.trim(CACHE_BYTES)

    def pack(self, path: str) -> PackReader:
        return self._packs.get(path) or self._keep(
            path, PackReader(self.store, self.manifest.packs[path], self.cache)
        )

    def pack_set(self, name: str) -> SetReader:
        if name not in self._sets:
            self._sets.setdefault(name, SetReader(self.store, self.manifest.sets[name], self.cache))
        return self._sets[name]

    def partition_pack(self, name: str, partition: int) -> PackReader:
        """A partition's pack in the set `name`."""
        if (part := self._packs.get((name, partition))) is not None:
            return part
        row, member_of = self.pack_set(name).row(partition), self.manifest.sets[name]
        pack = self._packs.get(row.path) or PackReader(self.store, row.pack, self.cache, member_of=member_of)
        if row.length < row.pieces:
            pack = self._keep(row.path, pack).part(row.first, row.length)
        return self._keep((name, partition), pack)

    def partition_packs(self, partition: int) -> list[PackReader]:
        """All the packs of a partition, in any layout."""
        in_sets = [self.partition_pack(name, partition) for name in self.manifest.sets]
        return [*in_sets, *map(self.pack, self._loose_paths[partition :: self.catalog.n_partitions])]

    @functools.cached_property
    def _loose_paths(self) -> list[str]:
        return [path for component, path in self.catalog.packs() if component != "spectra"]

    def _keep(self, key: Hashable, pack: PackReader) -> PackReader:
        """Remember an opened pack, and forget the oldest if their directories take too much memory."""
        with self._lock:
            if key not in self._packs:
                self._packs[key] = pack
                self._directory_bytes += _directory_bytes(pack)
            most = max(self.cache.max_bytes // 8, _LEAST_DIRECTORY_BYTES)
            while self._directory_bytes > most and (oldest := next(iter(self._packs))) != key:
                self._directory_bytes -= _directory_bytes(self._packs.pop(oldest))
            return self._packs[key]

    def set_bytes(self, name: str) -> int:
        """The size of a pack set, known from the manifest alone."""
        return self.manifest.sets[name].size

    def spectra(self) -> dict[str, Spectrum]:
        """Each sample's spectrum, after the entropy filter and before the abundance bounds."""
        packs = [self.pack(path) for path in self.catalog.spectra]
        prefetch_packs((pack, np.arange(pack.ref.pieces)) for pack in packs)
        pieces = (pack.piece(i) for pack in packs for i in range(len(pack.sizes())))
        halves = (np.split(piece.astype(np.int64), 2) for piece in pieces)
        return {label: Spectrum(*two) for label, two in zip(self.catalog.labels, halves, strict=True)}


def _directory_bytes(pack: PackReader) -> int:
    return 2048 + 40 * pack.ref.pieces


# A copy lasts only while tasks refer to it, so a later command inherits neither its memory nor its checks.
_copies: "weakref.WeakValueDictionary[bytes, IndexReader]" = weakref.WeakValueDictionary()


def _received_reader(token: bytes, pickled: bytes) -> IndexReader:
    if (reader := _copies.get(token)) is None:
        store, manifest, limits, folder = pickle.loads(pickled)
        reader = IndexReader(store, manifest, folder).copy(limits)
        reader._token, reader._pickled = token, pickled
    return _copies.setdefault(token, reader)
