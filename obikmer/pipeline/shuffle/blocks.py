"""Blocks of super-k-mers: what scatter writes to the store, and how a partition reads its share.

A block is one Zarr array: a table with two words for each bin and for the end (the records before it,
and their checksum), then the records, sorted by bin and with most repeats merged.
"""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from obikmer.errors import DamagedIndexError
from obikmer.index.prefix import Prefix
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.count.dereplicate import Portion
from obikmer.kernels.jit import I64Array, U8View, U64Array
from obikmer.kernels.superkmers.packed import (
    BIN_BITS,
    BINS,
    BLOCK_SAMPLES,
    FINE_BITS,
    Staged,
    checksum_records,
    fold_repeats,
    sort_block,
    stage_records,
)
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.runtime.progress import advance
from obikmer.store.arrays import chunk_path, write_array
from obikmer.store.store import Store
from obikmer.store.workspace import Workspace

RECORD_BYTES = 16
_TABLE_ROWS = BINS + 1
# In the table that finds the repeats of a bin.
_SLOTS_PER_RECORD = 4
# Local reads are cheap, so a slab is small enough to stay in cache until it is used.
_LOCAL_SLAB_BYTES = 4 << 20
_LOCAL_READ_BYTES = 128 << 10


class Block(NamedTuple):
    path: str
    first_sample: int
    sample_bits: int
    n_records: int


class BlockWriter:
    """Turns pages into blocks of up to `capacity` records. Samples must come in order.

    The blocks are all stored once it is left. With `behind`, a thread stores each while the next fills.
    """

    def __init__(
        self, workspace: Workspace, name: str, routing: Routing, capacity: int, *, behind: bool
    ) -> None:
        self.blocks: list[Block] = []
        self._workspace, self._name, self._routing = workspace, name, routing
        self._work = WorkArrays()
        self._behind, self._thread = behind, ThreadPoolExecutor(1, thread_name_prefix="obikmer-blocks")
        self._writing: Future[None] | None = None
        self._staged = Staged(np.empty(2 * capacity, np.uint64), np.empty(capacity, np.uint32))
        self._sorted = np.empty(2 * (_TABLE_ROWS + capacity), np.uint64)
        self._size = self._first_sample = self._last_sample = 0
        self._buffers = Buffers()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._thread:
            if failure is None:
                self._flush()
                self._wait()

    def add(self, letters: U8View, sample: int) -> int:
        """Take a page of a sample, and return the number of its k-mers."""
        self._work.reset()
        strands, runs = self._routing.scan(letters, self._work)
        n_kmers = 0
        while runs.size:
            if self._size == self._staged.bins.size or sample - self._first_sample >= BLOCK_SAMPLES:
                self._flush()
            if self._size == 0:
                self._first_sample = sample
            self._last_sample = sample
            free = Staged(self._staged.records[2 * self._size :], self._staged.bins[self._size :])
            taken, runs = runs[: free.bins.size], runs[free.bins.size :]
            n_kmers += stage_records(strands, taken, self._routing.k, sample - self._first_sample, free)
            self._size += taken.size
        return n_kmers

    def _wait(self) -> None:
        if self._writing is not None:
            self._writing.result()

    def _flush(self) -> None:
        if self._size:
            self._wait()  # The block before is in the same array.
            table, records = np.split(self._sorted, [2 * _TABLE_ROWS])
            sort_block(self._staged.records, self._staged.bins[: self._size], table, records)
            sample_bits = (self._last_sample - self._first_sample).bit_length()
            latest = self._buffers.table("latest", _SLOTS_PER_RECORD * self._size // BINS)
            n_records = fold_repeats(records, table, sample_bits, latest)
            words = self._sorted[: 2 * (_TABLE_ROWS + n_records)]
            path = self._workspace.scratch_path(f"{self._name}_{len(self.blocks)}")
            self._writing = self._thread.submit(
                write_array, self._workspace.scratch, path, words, durable=False
            )
            if not self._behind:
                self._wait()
            self.blocks.append(Block(path, self._first_sample, sample_bits, n_records))
            self._size = 0


def route_of_record(store: Store, block: Block, number: int) -> int:
    """Unchecked, so good only for sampling."""
    table, record = np.empty(2 * _TABLE_ROWS, np.uint64), np.empty(2, np.uint64)
    path = chunk_path(block.path)
    store.read_ranges([(path, 0, table), (path, RECORD_BYTES * (_TABLE_ROWS + number), record)])
    route_bin = int(np.searchsorted(table[2 : 2 * BINS : 2], np.uint64(number), "right"))
    return route_bin << FINE_BITS | (int(record[1]) >> 8) % (1 << FINE_BITS)


class BlockReader:
    """Reads the records under `prefix` from every block, in slabs of bins of at most `max_bytes`."""

    def __init__(self, store: Store, blocks: list[Block], prefix: Prefix, max_bytes: int) -> None:
        self._store, self._blocks, self._bins = store, blocks, prefix.values_at(BIN_BITS)
        self._max_records = self._slab_records = max_bytes // RECORD_BYTES
        if store.is_local:
            self._slab_records = (
                min(max_bytes, max(_LOCAL_SLAB_BYTES, len(blocks) * _LOCAL_READ_BYTES)) // RECORD_BYTES
            )
        tables = np.empty((len(blocks), len(self._bins) + 1, 2), np.uint64)
        where = RECORD_BYTES * self._bins.start
        store.read_ranges(
            [(chunk_path(b.path), where, t.reshape(-1)) for b, t in zip(blocks, tables, strict=True)]
        )
        # Both have a row for each bin and for the end, and a column for each block.
        self._offsets, self._checksums = tables[:, :, 0].T.astype(np.int64, order="C"), tables[:, :, 1].T
        limits = np.array([[0 for _ in blocks], [block.n_records for block in blocks]], np.int64)
        for wrong in np.flatnonzero(
            (np.diff(np.vstack([limits[0], self._offsets, limits[1]]), axis=0) < 0).any(0)
        ):
            raise self._damaged(int(wrong))
        self._before = self._offsets.sum(axis=1)
        self._samples = np.array([(b.first_sample, b.sample_bits) for b in blocks], np.int64).reshape(-1, 2)
        self._buffers = Buffers()
        self._slab_bins = range(0)
        self._slab = np.empty(0, np.uint64), np.empty(0, np.int64)

    def fits(self, prefix: Prefix) -> bool:
        """Whether the bins of `prefix` come in one portion."""
        first, end = self._rows(prefix)
        return bool(self._before[end] - self._before[first] <= self._max_records)

    def portions(self, prefix: Prefix, n_cells: int) -> Iterator[Portion]:
        """The records in the bins of `prefix`, which are of `n_cells` equal cells."""
        first, end = self._rows(prefix)
        rows = slice(first, end + 1, (end - first) // n_cells)
        if self.fits(prefix):
            if not (first in self._slab_bins and end <= self._slab_bins.stop):
                ahead = (
                    int(np.searchsorted(self._before, self._before[first] + self._slab_records, "right")) - 1
                )
                # Whole prefixes of this size, so that no bin is read twice.
                self._slab_bins = range(first, max(end, ahead - ahead % (end - first)))
                self._slab = self._read(slice(None), first, self._slab_bins.stop)
            yield Portion(self._slab[0], self._offsets[rows] + self._slab[1], self._samples)
            return
        # Bins that are too large for a slab come a few blocks at a time.
        self._slab_bins = range(0)
        groups = np.cumsum(self._offsets[end] - self._offsets[first]) // self._slab_records
        starts = np.flatnonzero(np.diff(groups, prepend=-1)).tolist()
        for blocks in map(slice, starts, [*starts[1:], None]):
            records, shifts = self._read(blocks, first, end)
            yield Portion(records, self._offsets[rows, blocks] + shifts, self._samples[blocks])

    def _rows(self, prefix: Prefix) -> tuple[int, int]:
        bins = prefix.values_at(BIN_BITS)
        return bins.start - self._bins.start, bins.stop - self._bins.start

    def _read(self, blocks: slice, first: int, end: int) -> tuple[U64Array, I64Array]:
        """Fetch and check bins of some blocks. Also return what to add to each block's offsets."""
        starts, sizes = (
            self._offsets[first, blocks],
            self._offsets[end, blocks] - self._offsets[first, blocks],
        )
        ends, numbers = np.cumsum(sizes), range(len(self._blocks))[blocks]
        records = self._buffers.u64("slab", 2 * int(sizes.sum()))
        parts = [
            records[2 * (stop - size) : 2 * stop]
            for stop, size in zip(ends.tolist(), sizes.tolist(), strict=True)
        ]
        self._store.read_ranges(
            (chunk_path(self._blocks[number].path), RECORD_BYTES * (_TABLE_ROWS + start), part)
            for number, start, part in zip(numbers, starts.tolist(), parts, strict=True)
            if part.size
        )
        expected = (self._checksums[end, blocks] - self._checksums[first, blocks]).tolist()
        for number, part, checksum in zip(numbers, parts, expected, strict=True):
            if checksum_records(part) != checksum:
                raise self._damaged(number)
        advance(records.nbytes)
        return records, ends - sizes - starts

    def _damaged(self, number: int) -> DamagedIndexError:
        where = self._store.describe(chunk_path(self._blocks[number].path))
        return DamagedIndexError(f"{where}: this intermediate block is damaged. Run the command again.")
