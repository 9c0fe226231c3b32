"""Super-k-mers are staged until they fill a block, which is then sorted by bin and stored."""

from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

import numpy as np

from obikmer.kernels.jit import KmerArray, U64Array
from obikmer.kernels.superkmers.binning import bin_packed, bin_uniques
from obikmer.kernels.superkmers.packed import SPARE_BITS, Staged, pack_superkmers
from obikmer.kernels.superkmers.packing import Strands
from obikmer.pipeline.shuffle.blocks.block import Block, BlockForm, write_block
from obikmer.store.arrays import WORD
from obikmer.store.transactions.workspace import Workspace

# In the table that finds the repeats of a bin.
_SLOTS_PER_SUPERKMER = 4


class BlockWriter(ABC):
    """Writes `blocks` of up to `capacity` super-k-mers, which are all stored once it is left.

    With `behind`, a thread sorts and stores each while the next fills.
    """

    def __init__(
        self, workspace: Workspace, name: str, form: BlockForm, capacity: int, *, behind: bool = False
    ) -> None:
        self.blocks: list[Block] = []
        # Two workers may run one task. They write the same bytes, if they write under the same name.
        self._workspace, self._name, self._form = workspace, f"{name}_{capacity}", form
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="obikmer-blocks")
        self._storing: Future[None] | None = None
        self._stages = [
            Staged(np.empty(form.stride * capacity, form.dtype), np.empty(capacity, np.uint32))
            for _ in range(1 + behind)
        ]
        self._sorted = np.empty(form.table_words + capacity * form.superkmer_bytes // WORD, np.uint64)
        self._size = self._first_sample = self._last_sample = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._thread:
            if failure is None:
                self._flush()
                self._wait()
        del self._stages, self._sorted

    @abstractmethod
    def _bin(self, staged: Staged, sample_bits: int, table: U64Array, out: KmerArray) -> None: ...

    def _room(self) -> Staged:
        """The free part of the stage, which is not empty."""
        if self._size == self._stages[0].bins.size:
            self._flush()
        items, bins = self._stages[0]
        return Staged(items[self._form.stride * self._size :], bins[self._size :])

    def _wait(self) -> None:
        if self._storing is not None:
            self._storing.result()

    def _flush(self) -> None:
        if self._size:
            full = Staged(self._stages[0].items, self._stages[0].bins[: self._size])
            samples = self._first_sample, (self._last_sample - self._first_sample).bit_length()
            self._size = 0
            if len(self._stages) == 1:
                self._store(full, *samples)
            else:
                self._wait()
                self._storing = self._thread.submit(self._store, full, *samples)
                self._stages.reverse()

    def _store(self, staged: Staged, first_sample: int, sample_bits: int) -> None:
        form = self._form
        table = self._sorted[: form.table_words]
        self._bin(staged, sample_bits, table, self._sorted[table.size :].view(form.dtype))
        size, path = int(table[-2]), self._workspace.scratch_path(f"{self._name}_{len(self.blocks)}")
        words = self._sorted[: table.size + size * form.superkmer_bytes // WORD]
        write_block(self._workspace.scratch, path, form, words)
        self.blocks.append(Block(path, size, first_sample, sample_bits))


class PackedWriter(BlockWriter):
    """For super-k-mers as they are found in sequences. Samples must come in order."""

    def add(self, strands: Strands, found: U64Array, k: int, sample: int) -> int:
        """Take what `Routing.scan` made of a page, and return the number of its k-mers."""
        n_kmers = 0
        while found.size:
            if (sample - self._first_sample) >> SPARE_BITS:
                self._flush()
            room = self._room()
            if self._size == 0:
                self._first_sample = sample
            self._last_sample = sample
            taken, found = found[: room.bins.size], found[room.bins.size :]
            n_kmers += pack_superkmers(strands, taken, k, sample - self._first_sample, room)
            self._size += taken.size
        return n_kmers

    def _bin(self, staged: Staged, sample_bits: int, table: U64Array, out: KmerArray) -> None:
        slots = _SLOTS_PER_SUPERKMER * staged.bins.size // self._form.n_bins
        bin_packed(staged, sample_bits, np.empty(1 << max(slots - 1, 1).bit_length(), np.uint32), table, out)


class UniqueWriter(BlockWriter):
    """For super-k-mers that have a sample and a count of their own."""

    def add(self, uniques: Staged) -> None:
        """Take as many as there are `bins`."""
        (items, bins), stride = uniques, self._form.stride
        while bins.size:
            room = self._room()
            size = min(bins.size, room.bins.size)
            room.items[: stride * size].view(np.uint64)[:] = items[: stride * size].view(np.uint64)
            room.bins[:size] = bins[:size]
            items, bins = items[stride * size :], bins[size:]
            self._size += size

    def _bin(self, staged: Staged, sample_bits: int, table: U64Array, out: KmerArray) -> None:
        bin_uniques(staged, table, out)
