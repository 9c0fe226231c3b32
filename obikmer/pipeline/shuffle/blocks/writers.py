"""Super-k-mers are staged until they fill a block, which is then sorted by bin and stored."""

from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ClassVar, Self

import numpy as np

from obikmer.kernels.jit import I64Array, KmerArray, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.binning import bin_packed, bin_uniques
from obikmer.kernels.superkmers.chaining import count_packed
from obikmer.kernels.superkmers.packed import PACKED_ITEMS, SPARE_BITS, UNIQUE_ITEMS, Staged, pack_superkmers
from obikmer.kernels.superkmers.packing import Strands
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import StoredBlock, write_block
from obikmer.pipeline.shuffle.blocks.form import BlockForm
from obikmer.store.transactions.workspace import Workspace

# In the table that finds the repeats of a bin.
_SLOTS_PER_SUPERKMER = 4


class BlockWriter(ABC):
    """Writes `blocks` of up to `capacity` super-k-mers, with a bin for each of `keys`.

    All are stored on exit. With `behind`, a thread sorts and stores each while the next fills.
    """

    stride: ClassVar[int]

    def __init__(
        self, workspace: Workspace, name: str, k: int, keys: range, capacity: int, *, behind: bool = False
    ) -> None:
        self.blocks: list[StoredBlock] = []
        # Two workers may run one task. They write the same bytes, if they write under the same name.
        self._workspace, self._name, self._keys = workspace, f"{name}.{capacity}", keys
        self._form = form = BlockForm(kmer_dtype(k), self.stride)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="obikmer-blocks")
        self._storing: Future[None] | None = None
        self._stages = [
            Staged(np.empty(form.stride * capacity, form.dtype), np.empty(capacity, np.uint32))
            for _ in range(1 + behind)
        ]
        self._sorted = np.empty(capacity * form.words, np.uint64)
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
    def _bin(self, staged: Staged, sample_bits: int, offsets: I64Array, out: KmerArray) -> None: ...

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
        form, scratch, offsets = self._form, self._workspace.scratch, np.empty(len(self._keys) + 1, np.int64)
        self._bin(staged, sample_bits, offsets, self._sorted.view(form.dtype))
        path = self._workspace.scratch_path(f"{self._name}_{len(self.blocks)}")
        # Compression saves too little of packed super-k-mers, or on a local disk, to pay for its time.
        item_words = 0 if scratch.is_local or form.stride == PACKED_ITEMS else form.words
        bins = write_block(
            scratch, path, self._keys, self._sorted, offsets * form.words, item_words=item_words
        )
        self.blocks.append(bins.blocks[0]._replace(notes=(first_sample, sample_bits)))


class PackedWriter(BlockWriter):
    """For super-k-mers as they are found in sequences. Samples must come in order."""

    stride = PACKED_ITEMS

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

    def _bin(self, staged: Staged, sample_bits: int, offsets: I64Array, out: KmerArray) -> None:
        slots = _SLOTS_PER_SUPERKMER * staged.bins.size // len(self._keys)
        bin_packed(
            staged, sample_bits, np.empty(1 << max(slots - 1, 1).bit_length(), np.uint32), offsets, out
        )


def as_uniques(
    strands: Strands, found: U64Array, k: int, sample: int, counts: U32Array, work: WorkArrays
) -> Staged:
    """What `Routing.scan` made of a page, with a count for each, in the current scope of `work`."""
    dtype, bins = kmer_dtype(k), work.u32(found.size)
    packed, uniques = (work.empty(stride * found.size, dtype) for stride in (PACKED_ITEMS, UNIQUE_ITEMS))
    pack_superkmers(strands, found, k, 0, Staged(packed, bins))
    count_packed(packed, sample, counts, uniques)
    return Staged(uniques, bins)


class UniqueWriter(BlockWriter):
    """For super-k-mers that have a sample and a count of their own."""

    stride = UNIQUE_ITEMS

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

    def _bin(self, staged: Staged, sample_bits: int, offsets: I64Array, out: KmerArray) -> None:
        bin_uniques(staged, offsets, out)
