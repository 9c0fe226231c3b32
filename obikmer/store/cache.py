"""The budget that the readers of one index share: fetched pieces, mapped pages and descriptors."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from obikmer.store.mapping import FileMap

# Linux allows a process 65,530 maps unless told otherwise.
MAX_MAPS = 16_384
# Touching one page maps its neighbours too.
_FAULT_AROUND = 64 << 10
_ENTRY_OVERHEAD = 256


class MappedPack:
    """The map of a local pack, and which of its pieces are checked and which count as resident."""

    def __init__(self, file: FileMap, pieces: int) -> None:
        self.file = file
        self.words = np.asarray(file)
        self.checked = np.zeros(pieces, bool)
        self.resident = np.zeros(pieces, bool)
        self.charged = 0

    def release(self) -> None:
        """Give back the pages. The pieces stay checked."""
        self.resident[:] = False
        self.charged = 0
        self.file.release_pages()


class Cache:
    """Holds fetched pieces and resident mapped pages to `max_bytes`. Thread-safe; pickles as empty."""

    def __init__(self, max_bytes: int, max_open_files: int) -> None:
        self.max_bytes = max_bytes
        self.max_open_files = max(1, max_open_files)
        self.descriptors = threading.BoundedSemaphore(self.max_open_files)
        """Held by a reader for as long as it has a file or a connection in use."""
        self._lock = threading.Lock()
        self._pieces: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._piece_bytes = 0
        self._maps: dict[Hashable, MappedPack] = {}
        self._mapped_bytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self.max_bytes, self.max_open_files)

    @contextmanager
    def limited(self, max_bytes: int, max_open_files: int) -> Iterator[None]:
        """Lower the limits for a while, here and in the copies that are sent to workers meanwhile."""
        before = self.max_bytes, self.max_open_files, self.descriptors
        self.max_bytes = min(self.max_bytes, max_bytes)
        self.max_open_files = min(self.max_open_files, max(1, max_open_files))
        self.descriptors = threading.BoundedSemaphore(self.max_open_files)
        try:
            yield
        finally:
            self.max_bytes, self.max_open_files, self.descriptors = before

    @property
    def used_bytes(self) -> int:
        """The part of the budget that is taken."""
        return self._piece_bytes + self._mapped_bytes

    def get(self, key: Hashable) -> np.ndarray | None:
        """Return a fetched piece if it is still here."""
        with self._lock:
            words = self._pieces.get(key)
            if words is not None:
                self._pieces.move_to_end(key)
            return words

    def put(self, key: Hashable, words: np.ndarray) -> None:
        """Keep a fetched piece, at the expense of those least recently used."""
        with self._lock:
            if key in self._pieces or words.nbytes > self.max_bytes:
                return
            self._pieces[key] = words
            self._piece_bytes += words.nbytes + _ENTRY_OVERHEAD
            while self._pieces and self.used_bytes > self.max_bytes:
                self._piece_bytes -= self._pieces.popitem(last=False)[1].nbytes + _ENTRY_OVERHEAD

    def mapped(self, key: Hashable, make: Callable[[], MappedPack]) -> MappedPack:
        """Return the map known as `key`, making it if need be."""
        if (pack := self._maps.get(key)) is not None:
            return pack
        pack = make()
        with self._lock:
            if len(self._maps) >= MAX_MAPS:
                oldest = self._maps.pop(next(iter(self._maps)))
                self._mapped_bytes -= oldest.charged
                oldest.release()
            return self._maps.setdefault(key, pack)

    def charge(self, pack: MappedPack, ids: np.ndarray, piece_bytes: np.ndarray) -> None:
        """Count these pieces as resident, releasing all other pages first if they do not fit."""

        def cost() -> int:
            new = piece_bytes[~pack.resident[ids]]
            return min(int(new.sum()) + new.size * _FAULT_AROUND, pack.file.size - pack.charged)

        with self._lock:
            if self.used_bytes + cost() > self.max_bytes:
                # Every map, charged or not: a reader may have gone on using one after its last release.
                for other in self._maps.values():
                    other.release()
                self._mapped_bytes = 0
            added = cost()
            pack.charged += added
            self._mapped_bytes += added
