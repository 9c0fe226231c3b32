"""The tasks of a search that goes to the index, which is cut by route into shards.

A batch is put in scratch with its super-k-mers sorted by shard. Each shard answers those of all batches, so
that one task reads it, once. Then each batch adds up its answers.
"""

import copy
import functools
import itertools
import os
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from obikmer.index.layers import adding
from obikmer.index.layers.registry import layout_of, searcher_of
from obikmer.index.layers.searcher import Searcher
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import I64Array, U64Array, U64Matrix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.put import Strings
from obikmer.kernels.search import spooled as kernels
from obikmer.kernels.search.columns import SUMS
from obikmer.kernels.search.superkmers import SortedSuperkmers, sort_superkmers
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins, stream_block, write_block
from obikmer.pipeline.search.direct import DirectSearch, InParts
from obikmer.pipeline.search.interface import Batch, BatchLimits, Report
from obikmer.pipeline.search.records import RecordBatch
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD
from obikmer.store.cache import CacheLimits
from obikmer.store.store import Store

# Each bin ends with a super-k-mer of no k-mers, and of a target that no record has. So a shard can tell the
# batches apart, in whichever blocks they come.
_END_OF_BATCH = 1 << 32
# What the search of a shard takes for each super-k-mer, with its letters.
_SUPERKMER_BYTES = 512
_MOST_SUPERKMERS = 1 << 19


class SpooledBatch(NamedTuple):
    """A batch in scratch. Its block has a bin of super-k-mers for each shard, then one for each array."""

    superkmers: Bins | None
    arrays: Bins
    n_records: int
    n_letters: int
    stored_bytes: int
    outline: bytes
    """A pickle of all but the arrays. It stays out of scratch, where others may write."""
    array_bytes: list[int]


class AnsweredBatch(NamedTuple):
    """Some or all of the records of a batch, and their bins of the answers of every shard, if any."""

    spooled: SpooledBatch
    records: range
    answers: Bins | None


@dataclass(frozen=True)
class ShardedSearch(Generic[Report]):
    """With no shard, batches only wait in scratch, and each is answered from the whole index."""

    direct: DirectSearch[Report]
    scratch: Store
    n_shards: int
    limits: BatchLimits
    memory: int
    """What a task has for its part of the index, and as much again for its work."""
    bin_starts: tuple[int, ...] = (0,)
    """The first record of each bin of the answers to a batch. Large bins are reported apart."""

    def spool(self, batch: Batch, work: WorkArrays | None = None) -> SpooledBatch:
        advance(batch.stored_bytes)
        work, sequences, buffers = work or WorkArrays(), batch.sequences, list[pickle.PickleBuffer]()
        work.reset()
        kept = batch.without_letters() if self.n_shards and not self.direct.sink.needs_letters else batch
        outline = pickle.dumps((kept, sequences.starts), 5, buffer_callback=buffers.append)
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        ends = np.cumsum([0, *(-(-array.size // WORD) for array in arrays)])
        words, offsets = self._sorted_superkmers(sequences, int(ends[-1]), work)
        for array, start in zip(arrays, ends.tolist(), strict=False):
            words[offsets[-1] + start :].view(np.uint8)[: array.size] = array
        offsets = np.append(offsets[:-1], offsets[-1] + ends)
        block = write_block(self.scratch, _new_path(), range(offsets.size - 1), words, offsets)
        # The table of the arrays is a copy, so that the larger one can be dropped.
        kept_arrays = copy.deepcopy(block.between(self.n_shards, len(block.keys)))
        return SpooledBatch(
            block.between(0, self.n_shards),
            kept_arrays,
            sequences.starts.size - 1,
            sequences.text.size,
            batch.stored_bytes,
            outline,
            [a.size for a in arrays],
        )

    def _sorted_superkmers(
        self, sequences: Strings, spare: int, work: WorkArrays
    ) -> tuple[U64Array, I64Array]:
        """The bin of each shard, followed by `spare` words of zeros, and the bounds of those bins."""
        catalog, bounds = self.direct.reader.catalog, np.zeros(self.n_shards + 1, np.int64)
        if not self.n_shards:
            return np.zeros(spare, np.uint64), bounds
        strands, superkmers = layout_of(catalog).routing(catalog).scan(sequences.text, work)
        words = work.u64((size := (superkmers.size + self.n_shards) * self._width) + spare)
        words[size:] = 0
        records = sequences.starts[:0] if self.direct.sink.spec.by_position else sequences.starts
        like, ordered = np.empty(0, kmer_dtype(catalog.k)), SortedSuperkmers(words, bounds, bounds.copy())
        sort_superkmers(like, strands.forward, superkmers, bits_for(self.n_shards), records, 1, ordered)
        words[:size].reshape(-1, self._width)[bounds[1:] - 1] = _END_OF_BATCH
        return words, bounds * self._width

    @property
    def _width(self) -> int:
        """The words of a super-k-mer, as `SortedSuperkmers` has them."""
        return 2 + kmer_dtype(self.direct.reader.catalog.k).itemsize // WORD

    def answer_shard(self, superkmers: Bins) -> Bins:
        """Answer a shard's super-k-mers of all batches, with a block that has the bins of each batch."""
        return stream_block(self.scratch, _new_path(), self._answers_by_batch(superkmers))

    def _answers_by_batch(self, superkmers: Bins) -> Iterator[U64Array]:
        reader = self._reader_of_shard()
        searcher, work, waiting = searcher_of(reader), WorkArrays(), list[U64Array]()
        # Each search goes over the whole shard, so it takes as many super-k-mers as memory allows.
        most = min(self.memory // _SUPERKMER_BYTES, _MOST_SUPERKMERS)
        if self.direct.spec.by_position:
            most = max(1, self.limits.letters // (reader.catalog.k + MAX_KMERS))
        cuts = np.array(self.bin_starts[1:], np.uint64) << np.uint64(kernels.TARGET_SHIFT)
        for group in superkmers.in_groups(most * self._width):
            rows = group.read(self.scratch).reshape(-1, self._width)
            for start in range(0, len(rows), most):
                search = functools.partial(self._search, searcher, rows, work)
                for _, (*finished, rest) in adding.in_parts(search, start, min(start + most, len(rows))):
                    for words in finished:
                        whole = np.concatenate([*waiting, words])
                        yield from np.split(whole, np.searchsorted(whole, cuts))
                        waiting.clear()
                    waiting.append(rest.copy())

    def _reader_of_shard(self) -> IndexReader:
        # Beyond the end of a partition there is nothing to read ahead. Within one, it is another shard's.
        is_whole = self.n_shards <= self.direct.reader.catalog.n_partitions
        limits = CacheLimits(self.memory, overflows=True, reads_ahead=is_whole, is_one_of_many=True)
        return self.direct.reader.copy(limits)

    def _search(
        self, searcher: Searcher, superkmers: U64Matrix, work: WorkArrays, chosen: slice
    ) -> list[U64Array]:
        """The answers to some super-k-mers, cut wherever a batch ends."""
        advance()
        work.reset()
        spec, rows = self.direct.spec, superkmers[chosen]
        targets, n_kmers = (rows[:, -1] >> 6).view(np.int64), (rows[:, -1] & 63).view(np.int64)
        starts, batch_ends = np.append(0, np.cumsum(n_kmers + spec.k)), np.flatnonzero(n_kmers == 0)
        kernels.spell(rows, starts, letters := work.u8(int(starts[-1]) + 4))
        if spec.by_position:
            targets = np.repeat(targets - starts[:-1], np.diff(starts)) + np.arange(starts[-1])
            batch_ends = starts[batch_ends]
        else:
            # The super-k-mers of one record are searched as one sequence.
            firsts = np.flatnonzero(np.diff(targets, prepend=-1))
            targets, starts = targets[firsts], np.append(starts[firsts], starts[-1])
            batch_ends = np.searchsorted(firsts, batch_ends)
        table, values = searcher.hits_of(spec, Strings(letters[:-4], starts))
        words, bounds = work.u64(kernels.DIGITS * (table.size + values.values.size)), work.i64(len(table) + 1)
        kernels.list_values(table, values, targets, bounds, words)
        return np.split(words[: bounds[-1]], bounds[batch_ends])

    def report(self, answered: AnsweredBatch | RecordBatch) -> Report | InParts:
        """The report on some records. With no shards, the parts of a batch come as plain batches."""
        if isinstance(answered, RecordBatch):
            return self.direct.report(answered)
        (spooled, records, answers), spec = answered, self.direct.spec
        if answers is None:
            return self.direct(self._read_batch(spooled)[0])
        shape = spooled.n_letters if spec.by_position else len(records), spec.n_samples
        n_cells, n_words = shape[0] * shape[1], int(answers.sizes.sum())
        excess = min(n_cells * adding.CELL_BYTES, n_words * adding.ENTRY_BYTES) / spec.room
        if (
            len(answers.keys) > 1
            and (excess := max(excess, self.direct.text_excess(min(n_cells, n_words)))) > 1
        ):
            return InParts(self._parts(answered, answers, adding.TooManyValuesError(excess).n_parts))
        batch, starts = self._read_batch(spooled)
        if len(records) < spooled.n_records:
            batch = batch.part(records, range(starts[records.start], starts[records.stop]))
            starts = batch.sequences.starts
        advance(spooled.stored_bytes * len(records) // spooled.n_records)
        totals = adding.totals_for(shape, n_words, SUMS, work := WorkArrays())
        for group in answers.in_groups(self.memory // 8 // WORD):
            kernels.add_values(group.read(self.scratch), records.start, totals)
        return self.direct.sink.report(
            batch, spec.answers(*adding.sparse_rows(totals, shape[1], work), starts)
        )

    def _parts(self, whole: AnsweredBatch, answers: Bins, n_parts: int) -> list[AnsweredBatch]:
        n_bins, first = len(answers.keys), self.bin_starts.index(whole.records.start)
        starts = [*self.bin_starts[first : first + n_bins], whole.records.stop]
        cuts = sorted({n_bins * part // n_parts for part in range(n_parts + 1)})
        return [
            AnsweredBatch(whole.spooled, records, answers.between(a, b))
            for a, b in itertools.pairwise(cuts)
            if (records := range(starts[a], min(starts[b], whole.records.stop)))
        ]

    def _read_batch(self, spooled: SpooledBatch) -> tuple[Any, I64Array]:
        """The batch as it was kept, and where its sequences started."""
        parts = np.split(spooled.arrays.read(self.scratch), spooled.arrays.starts[0, 1:-1])
        buffers = [part.view(np.uint8)[:size] for part, size in zip(parts, spooled.array_bytes, strict=True)]
        batch, starts = pickle.loads(spooled.outline, buffers=buffers)
        return batch, starts


def _new_path() -> str:
    # Dask may run a task twice, and the two need not cut their input alike.
    return f"search_{os.urandom(8).hex()}"
