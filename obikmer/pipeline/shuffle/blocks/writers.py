"""Super-k-mers are collected by bin until they fill a block, which is then stored."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ClassVar, Self

import numpy as np

from obikmer.kernels.jit import I64Array, KmerArray, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers import binning
from obikmer.kernels.superkmers.binning import BinnedChunks
from obikmer.kernels.superkmers.chaining import count_packed
from obikmer.kernels.superkmers.packed import PACKED_ITEMS, SPARE_BITS, UNIQUE_ITEMS, Staged, pack_superkmers
from obikmer.kernels.superkmers.packing import Strands
from obikmer.kernels.work import Reused, WorkArrays
from obikmer.pipeline.binned.blocks import StoredBlock, write_block, write_in_parts
from obikmer.pipeline.shuffle.blocks.form import BlockForm
from obikmer.store.transactions.workspace import Workspace

# The super-k-mers that are packed together, and those that are written together. Both stay in cache.
_TILE, _PART = 512, 1 << 19


class BlockWriter(ABC):
    """Writes `blocks` of up to `capacity` super-k-mers, with a bin for each of `keys`.

    All are stored on exit. With `behind`, a thread stores each while the next fills.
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
        self._capacity, self._work, self._part = capacity, WorkArrays(), Reused(np.uint64)
        self._bins = [
            binning.new_bins(len(keys), capacity, form.stride, form.dtype) for _ in range(1 + behind)
        ]
        self._size = self._first_sample = self._last_sample = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._thread:
            if failure is None:
                self._flush()
                self._wait()
        del self._bins, self._part

    @abstractmethod
    def _read(
        self, items: KmerArray, chunks: U32Array, sample_bits: int, offsets: I64Array, out: KmerArray
    ) -> None:
        """Copy consecutive bins, as `binning.read_uniques` does. Their `offsets` may shrink."""

    def _room(self) -> int:
        """How many more the block takes: one or more, since a full one is stored first."""
        if self._size == self._capacity:
            self._flush()
        return self._capacity - self._size

    def _wait(self) -> None:
        if self._storing is not None:
            self._storing.result()

    def _flush(self) -> None:
        if self._size:
            samples = self._first_sample, (self._last_sample - self._first_sample).bit_length()
            self._size = 0
            if len(self._bins) == 1:
                self._store(self._bins[0], *samples)
            else:
                self._wait()
                self._storing = self._thread.submit(self._store, self._bins[0], *samples)
                self._bins.reverse()

    def _store(self, bins: BinnedChunks, first_sample: int, sample_bits: int) -> None:
        form, scratch = self._form, self._workspace.scratch
        path = self._workspace.scratch_path(f"{self._name}_{len(self.blocks)}")
        # Compression saves too little of packed super-k-mers, or on a local disk, to pay for its time.
        if scratch.is_local or form.stride == PACKED_ITEMS:
            stored = write_in_parts(scratch, path, self._parts(bins, sample_bits, _PART))
        else:
            [whole] = self._parts(bins, sample_bits, self._capacity)
            stored = write_block(scratch, path, self._keys, *whole, item_words=form.words)
        binning.empty_bins(bins)
        self.blocks.append(stored.blocks[0]._replace(notes=(first_sample, sample_bits)))

    def _parts(self, bins: BinnedChunks, sample_bits: int, most: int) -> Iterator[tuple[U64Array, I64Array]]:
        """The words and the offsets of all the bins, about `most` super-k-mers at a time."""
        chunks, n_chunks, before = binning.chunks_by_bin(bins)
        firsts = np.searchsorted(before, np.arange(0, before[-1], most))
        for first, end in itertools.pairwise(dict.fromkeys([*firsts.tolist(), len(self._keys)])):
            offsets = before[first : end + 1] - before[first]
            words = self._part.take(int(offsets[-1]) * self._form.words)
            self._read(
                bins.items, chunks[n_chunks[first] :], sample_bits, offsets, words.view(self._form.dtype)
            )
            yield words, offsets * self._form.words


class PackedWriter(BlockWriter):
    """For super-k-mers as they are found in sequences. Samples must come in order."""

    stride = PACKED_ITEMS

    def add(self, strands: Strands, found: U64Array, k: int, sample: int) -> int:
        """Take what `Routing.scan` made of a page, and return the number of its k-mers."""
        n_kmers, tile = 0, self._tile
        while found.size:
            if (sample - self._first_sample) >> SPARE_BITS:
                self._flush()
            room = self._room()
            if self._size == 0:
                self._first_sample = sample
            self._last_sample, number = sample, sample - self._first_sample
            taken, found = found[:room], found[room:]
            n_kmers += binning.append_found(strands, taken, k, number, tile, self._bins[0])
            self._size += taken.size
        return n_kmers

    @functools.cached_property
    def _tile(self) -> Staged:
        return Staged(np.empty(PACKED_ITEMS * _TILE, self._form.dtype), np.empty(_TILE, np.uint32))

    def _read(
        self, items: KmerArray, chunks: U32Array, sample_bits: int, offsets: I64Array, out: KmerArray
    ) -> None:
        self._work.reset()
        binning.read_packed(
            items, chunks, sample_bits, binning.merging_work(out.dtype, self._work), offsets, out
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
        items, bins = uniques
        while bins.size:
            size = min(bins.size, self._room())
            binning.append_uniques(Staged(items, bins[:size]), self._bins[0])
            items, bins = items[UNIQUE_ITEMS * size :], bins[size:]
            self._size += size

    def _read(
        self, items: KmerArray, chunks: U32Array, sample_bits: int, offsets: I64Array, out: KmerArray
    ) -> None:
        binning.read_uniques(items, chunks, offsets, out)
