"""Putting k-mers and their rows in order in bounded memory: sorted lists go to a file, and are merged."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from obikmer.errors import ObikmerError
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.row_moves import take_rows
from obikmer.kernels.rows import Rows
from obikmer.runtime.progress import advance

# A merge holds two pages of each list, and what it takes from them joined, sorted and in the old cursors.
_PAGE_COPIES = 8
_LARGEST_PAGE = 1 << 18


class KmerRows(NamedTuple):
    """K-mers and their sparse rows."""

    kmers: KmerArray
    rows: Rows

    @property
    def n_bytes(self) -> int:
        starts = self.rows.starts
        return self.kmers.nbytes + 8 * (self.kmers.size + int(starts[-1] - starts[0]))

    def part(self, start: int, stop: int) -> "KmerRows":
        return KmerRows(self.kmers[start:stop], self.rows._replace(starts=self.rows.starts[start : stop + 1]))

    def parts(self, size: int) -> Iterator["KmerRows"]:
        return (self.part(start, start + size) for start in range(0, self.kmers.size, size))

    def in_order(self, *, merging: bool = False) -> "KmerRows":
        """A sorted copy. `merging` says that it is made of long sorted stretches."""
        kmers, (starts, samples, values) = self
        if kmers.dtype.names:
            order = np.lexsort((kmers["low"], kmers["high"]))
        else:
            order = np.argsort(kmers, kind="stable" if merging else "quicksort")
        rows = Rows(np.empty_like(starts), np.empty_like(samples), np.empty_like(values))
        take_rows(self.rows, order, rows)
        return KmerRows(kmers.take(order), rows)


def joined(parts: Sequence[KmerRows]) -> KmerRows:
    """A copy of the parts, end to end."""
    starts, samples, values, size = [np.zeros(1, np.int64)], [], [], 0
    for _, rows in parts:
        first, last = int(rows.starts[0]), int(rows.starts[-1])
        starts.append(rows.starts[1:] + (size - first))
        samples.append(rows.samples[first:last])
        values.append(rows.values[first:last])
        size += last - first
    kmers = np.concatenate([part.kmers for part in parts])
    return KmerRows(kmers, Rows(np.concatenate(starts), np.concatenate(samples), np.concatenate(values)))


class _ListFile(ExitStack):
    """Sorted lists in a nameless file, each as a range of pages."""

    def __init__(self, folder: str, dtype: np.dtype[Any], page_bytes: int) -> None:
        super().__init__()
        self._folder, self._dtype, self._page_bytes = folder, dtype, page_bytes
        with self._explained():
            os.makedirs(folder, exist_ok=True)
            self._file = self.enter_context(tempfile.TemporaryFile(prefix="obikmer-", dir=folder))  # noqa: SIM115
        self.lists: list[range] = []

    def append(self, blocks: Iterable[KmerRows]) -> None:
        """Store one list."""
        start = self._file.tell()
        for block in (block for block in blocks if block.kmers.size):
            with self._explained():
                for page in block.parts(max(1, block.kmers.size * self._page_bytes // block.n_bytes)):
                    kmers, rows = joined([page])
                    for array in (np.array([kmers.size, rows.values.size], np.int64), kmers, *rows):
                        self._file.write(array.view(np.uint8).data)
                self._file.flush()
        if self._file.tell() > start:
            self.lists.append(range(start, self._file.tell()))

    def merged(self, lists: Sequence[range]) -> Iterator[KmerRows]:
        """The k-mers of some lists, in order."""
        cursors = [(pages, [next(pages)]) for pages in map(self._pages, lists)]
        while cursors := [(pages, held) for pages, held in cursors if self._top_up(pages, held)]:
            # No list has anything below this on disk.
            bound = np.array(min(held[-1].kmers[-1].item() for _, held in cursors), self._dtype)
            taken = []
            for _, held in cursors:
                while held and (size := int(held[0].kmers.searchsorted(bound, "right"))):
                    page = held.pop(0)
                    taken.append(page.part(0, size))
                    if size < page.kmers.size:
                        held.insert(0, page.part(size, page.kmers.size))
                        break
            block = joined(taken).in_order(merging=True)
            advance(block.n_bytes)
            yield block

    def _top_up(self, pages: Iterator[KmerRows], held: list[KmerRows]) -> bool:
        """Hold a whole page beyond the one begun, so that each round takes about a page from every list."""
        while len(held) < 2 and (page := next(pages, None)) is not None:
            held.append(page)
        return bool(held)

    def _pages(self, place: range) -> Iterator[KmerRows]:
        at = place.start

        def read(count: int, dtype: Any) -> Any:
            nonlocal at
            array = np.empty(count, dtype)
            if count and os.preadv(self._file.fileno(), [array.view(np.uint8).data], at) < array.nbytes:
                raise ObikmerError(f"{self._folder}: the temporary file of the sort was cut short.")
            at += array.nbytes
            return array

        while at < place.stop:
            n_kmers, n_entries = read(2, np.int64).tolist()
            kmers, starts = read(n_kmers, self._dtype), read(n_kmers + 1, np.int64)
            yield KmerRows(kmers, Rows(starts, *read(2 * n_entries, np.uint32).reshape(2, -1)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ObikmerError(
                f"Cannot sort in {self._folder}: {error.strerror}. Name a folder with room with --scratch."
            ) from None


class Sorter(ExitStack):
    """Takes sorted blocks, then gives all their k-mers in order. `folder` needs room for them twice."""

    def __init__(self, folder: str, dtype: np.dtype[Any], memory: int, fan_in: int = 256) -> None:
        """`fan_in` lists are merged at once."""
        super().__init__()
        self._fan_in = fan_in
        self._settings = folder, dtype, min(memory // (_PAGE_COPIES * fan_in), _LARGEST_PAGE)
        self._file = self.enter_context(_ListFile(*self._settings))
        self._bytes = 0

    def add(self, block: KmerRows) -> None:
        self._file.append([block])
        self._bytes += block.n_bytes

    @property
    def bytes_to_merge(self) -> int:
        """What `merged` will report as progress."""
        passes = 1
        while self._fan_in**passes < len(self._file.lists):
            passes += 1
        return passes * self._bytes

    def merged(self) -> Iterator[KmerRows]:
        while len(self._file.lists) > self._fan_in:
            with self._file as old:
                self._file = self.enter_context(_ListFile(*self._settings))
                for first in range(0, len(old.lists), self._fan_in):
                    self._file.append(old.merged(old.lists[first : first + self._fan_in]))
        yield from self._file.merged(self._file.lists)
