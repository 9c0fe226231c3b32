"""Blocks: the one container of builds, sharded queries and maximal unitigs for their data in scratch.

A block is a Zarr array of words: its bins in order, and then the table that `kernels.binned.bins` describes.
What the words mean is up to the writer. Any range of bins is read in one request, or in two by a reader that
was not handed the table. `compression` describes the compressed form.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from obikmer.errors import DamagedIndexError
from obikmer.kernels.binned.bins import checksum_bins, mark_damaged
from obikmer.kernels.jit import I64Array, I64Matrix, U64Array, U64Matrix
from obikmer.pipeline.binned import compression
from obikmer.store.arrays import WORD, array_document, chunk_path, document_path, word_bytes
from obikmer.store.store import REQUESTS_AT_ONCE, Store, concurrently
from obikmer.store.transactions.workspace import DamagedBlockError

# The columns of a table. Only a compressed block has the last.
OFFSET, CHECKSUM, FRAME = 0, 1, 2


class StoredBlock(NamedTuple):
    """A stored block, whose `n_bins` bins hold `size` words together."""

    path: str
    size: int
    n_bins: int
    table_start: int
    """The byte at which its table begins."""
    item_words: int = 0
    """If it is compressed, the words of each of its items."""
    notes: tuple[int, ...] = ()
    """What its writer has to tell its readers."""


@dataclass(frozen=True)
class Bins:
    """The same consecutive bins of some blocks, which are all compressed or all plain.

    Bin i holds the keys from `keys[i]` up to the next bin's, and is number `first + i` in each block.
    """

    keys: range
    blocks: Sequence[StoredBlock]
    first: int = 0
    tables: Any = None
    """By block, the rows of its table for these bins and their end. None if they are still to be fetched."""
    loads: Any = None
    """By block, a running sum over the bins of the work that they stand for, if the writer gave one."""

    @classmethod
    def joined(cls, parts: Sequence["Bins"]) -> "Bins":
        """The blocks of one or more parts that have the same bins, in order."""
        tables, loads = (
            None if any(array is None for array in arrays) else np.concatenate(arrays)
            for arrays in ([part.tables for part in parts], [part.loads for part in parts])
        )
        return replace(
            parts[0], blocks=[b for part in parts for b in part.blocks], tables=tables, loads=loads
        )

    def numbers(self, keys: range) -> tuple[int, int]:
        """The first and the end of the bins that hold any key from the start of `keys` to its stop."""
        start, step = self.keys.start, self.keys.step
        return (keys.start - start) // step, -((start - keys.stop) // step)

    def under(self, keys: range) -> "Bins":
        return self.between(*self.numbers(keys))

    def between(self, first: int, end: int) -> "Bins":
        rows = np.s_[:, first : end + 1]
        return Bins(self.keys[first:end], self.blocks, self.first + first, *self._sliced(rows))

    def of_blocks(self, chosen: slice) -> "Bins":
        return Bins(self.keys, self.blocks[chosen], self.first, *self._sliced(chosen))

    def in_groups(self, most: int) -> Iterator["Bins"]:
        """Those of a few blocks at a time: at most `most` words, or else what one block has."""
        return (self.of_blocks(slice(run.start, run.stop)) for run in runs_of(self.sizes, most))

    def _sliced(self, index: Any) -> list[Any]:
        return [None if array is None else array[index] for array in (self.tables, self.loads)]

    @property
    def offsets(self) -> I64Matrix:
        """By block, the words that come before each bin in it, and before the end. This needs the tables."""
        return self.tables[:, :, OFFSET].view(np.int64)

    @property
    def sizes(self) -> I64Array:
        """The words that each block has in these bins. Without the tables, all bins are taken as equal."""
        if self.tables is None:
            return np.array([block.size * len(self.keys) // block.n_bins for block in self.blocks], np.int64)
        return self.offsets[:, -1] - self.offsets[:, 0]

    @property
    def starts(self) -> I64Matrix:
        """By block, where each bin starts in what `read` returns, and where the last ends."""
        return self.offsets + (np.cumsum(self.sizes) - self.offsets[:, -1])[:, None]

    def with_tables(self, store: Store) -> "Bins":
        """Fetch the rows of the tables, unless they are here."""
        if self.tables is not None:
            return self
        columns = 3 if self.blocks and self.blocks[0].item_words else 2
        tables = np.empty((len(self.blocks), len(self.keys) + 1, columns), np.uint64)

        def fetch(block: StoredBlock, table: U64Matrix) -> bool:
            return _fill(store, block, block.table_start + WORD * columns * self.first, table.reshape(-1))

        _for_each_block(store, fetch, list(zip(self.blocks, tables, strict=True)))
        offsets, sizes = tables[:, :, OFFSET], np.array([block.size for block in self.blocks], np.uint64)
        wrong = (offsets[:, 1:] < offsets[:, :-1]).any(axis=1) | (offsets[:, -1] > sizes)
        _refuse(store, list(itertools.compress(self.blocks, wrong)))
        return replace(self, tables=tables)

    def read(self, store: Store, out: U64Array | None = None) -> U64Array:
        """The checked words of these bins, one block after another, in `out` if that is given."""
        bins = self.with_tables(store)
        ends = [0, *np.cumsum(bins.sizes).tolist()]
        words = np.empty(ends[-1], np.uint64) if out is None else out[: ends[-1]]

        def fetch(block: StoredBlock, table: U64Matrix, part: U64Array) -> bool:
            start = int(table[0, OFFSET])
            if not block.item_words:
                return _fill(store, block, WORD * start, part)
            return compression.read(store, block.path, block.item_words, start, table[:, FRAME], part)

        parts = zip(bins.blocks, bins.tables, itertools.pairwise(ends), strict=True)
        _for_each_block(store, fetch, [(block, table, words[a:b]) for block, table, (a, b) in parts if b > a])
        checksums = np.array(bins.tables[:, :, CHECKSUM], order="C")
        wrong = np.zeros(len(bins.blocks), np.uint8)
        mark_damaged(words, np.array(bins.offsets, order="C"), checksums, wrong)
        _refuse(store, list(itertools.compress(bins.blocks, wrong)))
        return words


def runs_of(sizes: Iterable[int], most: int) -> Iterator[range]:
    """Runs of items whose sizes add up to at most `most`, or single items. Empty runs are left out."""
    sums, first = np.cumsum([0, *sizes]), 0
    while first < sums.size - 1:
        stop = max(first + 1, int(np.searchsorted(sums, sums[first] + most, "right")) - 1)
        if sums[stop] > sums[first]:
            yield range(first, stop)
        first = stop


def _fill(store: Store, block: StoredBlock, offset: int, out: U64Array) -> bool:
    return store.read_into(chunk_path(block.path), offset, out.data.cast("B")) == out.nbytes


def _for_each_block(store: Store, fetch: Callable[..., bool], requests: list[tuple[Any, ...]]) -> None:
    """Call `fetch` with each request, which begins with a block. It says whether that block was sound."""

    def is_sound(request: tuple[Any, ...]) -> bool:
        try:
            return fetch(*request)
        except DamagedIndexError:
            return False

    sound = concurrently(is_sound, requests, 1 if store.is_local else REQUESTS_AT_ONCE)
    _refuse(store, [request[0] for request, own in zip(requests, sound, strict=True) if not own])


def _refuse(store: Store, damaged: list[StoredBlock]) -> None:
    if damaged:
        where = store.describe(chunk_path(damaged[0].path))
        message = f"{where}: this intermediate file is damaged or missing. Run the command again."
        raise DamagedBlockError(message, *(block.path for block in damaged))


def write_block(
    store: Store, path: str, keys: range, words: U64Array, offsets: I64Array, *, item_words: int = 0
) -> Bins:
    """Store a bin for each of `keys`: the `words` between two `offsets`. Return them, with their table.

    With `item_words`, the words are items of that size, and are compressed.
    """
    if not item_words:
        return replace(write_in_parts(store, path, [(words, offsets)]), keys=keys)
    table, words = _table([_rows(words, offsets, 0)]), words[: offsets[-1]]
    table_start, table = compression.write(store, path, item_words, words, table)
    return Bins(keys, [StoredBlock(path, words.size, len(keys), table_start, item_words)], 0, table[None])


def stream_block(store: Store, path: str, bins: Iterable[U64Array]) -> Bins:
    """Store bins as they come, under the keys from 0 on. Return them, with their table."""
    return write_in_parts(store, path, ((words, np.array([0, words.size])) for words in bins))


def write_in_parts(store: Store, path: str, parts: Iterable[tuple[U64Array, I64Array]]) -> Bins:
    """The same, where each part has the words of several bins, and their offsets from 0."""
    rows, size = [], 0
    with store.writing(chunk_path(path), durable=False) as file:
        for words, offsets in parts:
            rows.append(_rows(words, offsets, size))
            file.write(word_bytes(words[: offsets[-1]]))
            size += int(offsets[-1])
        file.write(word_bytes(table := _table(rows)))
    store.write(document_path(path), array_document(size + table.size), durable=False)
    return Bins(range(len(table) - 1), [StoredBlock(path, size, len(table) - 1, WORD * size)], 0, table[None])


def _rows(words: U64Array, offsets: I64Array, position: int) -> U64Matrix:
    """The size and the checksum of each bin of `words`, which start at `position` in their block."""
    checksum_bins(words, offsets, position, rows := np.empty((offsets.size - 1, 2), np.uint64))
    return rows


def _table(rows: list[U64Matrix]) -> U64Matrix:
    return np.concatenate([np.zeros((1, 2), np.uint64), *rows]).cumsum(axis=0)


def delete_blocks(store: Store, blocks: Iterable[StoredBlock]) -> None:
    store.delete(name(block.path) for block in blocks for name in (chunk_path, document_path))
