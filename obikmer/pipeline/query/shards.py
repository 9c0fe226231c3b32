"""The three tasks of a query that goes to the index, which is cut by route into shards.

A batch is put in scratch with its super-k-mers sorted by shard. Each shard answers those of all batches, so
that one task reads it, once. Then each batch adds up its answers.
"""

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from obikmer.index.layers.interface import Searcher
from obikmer.index.layers.registry import layout_of, searcher_of
from obikmer.index.windows import from_positions
from obikmer.kernels.jit import I64Array, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search import questions as kernels
from obikmer.kernels.search.questions import LENGTH_BITS, Questions, words_per_question
from obikmer.kernels.superkmers.minimizers import MAX_KMERS
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.query.answering import Answerer, Report
from obikmer.pipeline.query.batches import Batch, Limits
from obikmer.pipeline.query.long_records import Part
from obikmer.runtime.progress import advance
from obikmer.store.cache import CacheLimits
from obikmer.store.parcels import Address, Bundle, Parcel, read_parcel, write_bundle
from obikmer.store.store import Store, concurrently

_READS_AT_ONCE = 16


class SpooledBatch(NamedTuple):
    """A batch in scratch: a parcel of super-k-mers for each shard, then one of its records."""

    bundle: Bundle
    n_records: int
    continued: bool
    unfinished: bool


class _Asked(NamedTuple):
    """Super-k-mers of the batch of this number."""

    batch: int
    questions: Questions


@dataclass(frozen=True)
class Shards(Generic[Report]):
    """With no shard, batches only wait in scratch, and each is answered from the whole index."""

    answerer: Answerer[Report]
    scratch: Store
    n_shards: int
    limits: Limits
    cache_bytes: int

    def spool(self, batch: Batch, work: WorkArrays | None = None) -> SpooledBatch:
        advance(batch.stored_bytes)
        ids, (letters, starts) = batch.ids, batch.sequences
        is_needed = not self.n_shards or self.answerer.formatter.settings.format == "fasta"
        records: Parcel = [ids.text, ids.starts, starts, letters if is_needed else letters[:0]]
        bundle = self._write([*(self._dealt(batch, work or WorkArrays()) if self.n_shards else ()), records])
        return SpooledBatch(bundle, starts.size - 1, batch.continued, batch.unfinished)

    def answer_shard(self, addresses: list[Address]) -> Bundle:
        """Answer a shard's parcel of each batch with one of pairs of arrays: places, and their values."""
        # Beyond the end of a partition there is nothing to read ahead. Within one, it is another shard's.
        is_whole = self.n_shards <= self.answerer.reader.catalog.n_partitions
        limits = CacheLimits(self.cache_bytes, overflows=True, reads_ahead=is_whole, is_one_of_many=True)
        reader = self.answerer.reader.copy(limits)
        searcher, work = searcher_of(reader), WorkArrays()
        answers = (one for group in self._groups(addresses) for one in self._search(searcher, group, work))

        def parcels() -> Iterator[Parcel]:
            done = 0
            for batch, parts in itertools.groupby(answers, lambda answer: answer[0]):
                yield from [[]] * (batch - done)
                yield [array for _, pair in parts for array in pair]
                done = batch + 1
            yield from [[]] * (len(addresses) - done)

        return self._write(parcels())

    def report(self, answered: tuple[SpooledBatch, list[Address]]) -> Report | Part:
        (spooled, addresses), question = answered, self.answerer.formatter.question
        names, *bounds, letters = read_parcel(self.scratch, spooled.bundle.address(self.n_shards))
        name_starts, starts = (array.view(np.int64) for array in bounds)
        sequences = Strings(letters if letters.size else np.zeros(starts[-1], np.uint8), starts)
        batch = Batch(Strings(names, name_starts), sequences, spooled.continued, spooled.unfinished)
        if not self.n_shards:
            return self.answerer(batch)
        rows = np.zeros(
            (starts[-1] if question.by_position else spooled.n_records, question.width), np.uint64
        )
        for parcel in self._read(addresses):
            for places, values in zip(parcel[::2], parcel[1::2], strict=True):
                np.add.at(rows.reshape(-1), places, values.astype(np.uint64))
        totals = from_positions(question, rows, starts) if question.by_position else rows
        return self.answerer.report(batch, totals, rows if question.by_position else rows[:0])

    def _dealt(self, batch: Batch, work: WorkArrays) -> list[Parcel]:
        catalog, (letters, starts) = self.answerer.reader.catalog, batch.sequences
        work.reset()
        strands, superkmers = layout_of(catalog).routing(catalog).scan(letters, work)
        words, bounds = words_per_question(catalog.k), np.empty(self.n_shards + 1, np.int64)
        dealt = Questions(work.u32(superkmers.size), work.u64(superkmers.size * words).reshape(-1, words))
        records = starts[:0] if self.answerer.formatter.question.by_position else starts
        kernels.deal(strands.forward, superkmers, records, bounds, dealt)
        return [[array[a:b] for array in dealt if b > a] for a, b in itertools.pairwise(bounds.tolist())]

    def _groups(self, addresses: list[Address]) -> Iterator[list[_Asked]]:
        """The super-k-mers of a shard, as many at a time as one search takes."""
        k = self.answerer.reader.catalog.k
        most = max(1, min(self.limits.letters // (k + MAX_KMERS), self.limits.records))
        group: list[_Asked] = []
        room = most
        for batch, parcel in enumerate(self._read(addresses)):
            done = 0
            while parcel and done < parcel[0].size:
                heads, bases = parcel[0][done:][:room], parcel[1].reshape(parcel[0].size, -1)[done:][:room]
                group.append(_Asked(batch, Questions(heads, bases)))
                done, room = done + heads.size, room - heads.size
                if not room:
                    yield group
                    group, room = [], most
        if group:
            yield group

    def _search(
        self, searcher: Searcher, group: list[_Asked], work: WorkArrays
    ) -> Iterator[tuple[int, Parcel]]:
        advance()
        work.reset()
        rows, targets, bounds = self._rows(searcher, group, work)
        for asked, (a, b) in zip(group, itertools.pairwise(bounds.tolist()), strict=True):
            with work.scope():
                places, values = work.u32(rows[a:b].size + 1), work.u64(rows[a:b].size + 1)
                size = kernels.list_values(rows[a:b], targets[a:b], places, values)
                narrowest = np.min_scalar_type(values[:size].max(initial=0))
                yield asked.batch, [places[:size].copy(), values[:size].astype(narrowest)]

    def _rows(
        self, searcher: Searcher, group: list[_Asked], work: WorkArrays
    ) -> tuple[U64Matrix, I64Array, I64Array]:
        """The rows that a group's super-k-mers get, the target of each, and their bounds by batch."""
        question = self.answerer.formatter.question
        heads = np.concatenate([asked.questions.heads for asked in group]).astype(np.int64)
        bounds = np.cumsum([0, *(asked.questions.heads.size for asked in group)])
        targets, lengths = heads >> LENGTH_BITS, (heads & MAX_KMERS - 1) + question.k + 1
        starts = np.append(0, np.cumsum(lengths))
        letters = work.u8(int(starts[-1]) + 4)
        kernels.spell(np.concatenate([asked.questions.bases for asked in group]), starts, letters)
        if question.by_position:
            positions = np.repeat(targets - starts[:-1], lengths) + np.arange(starts[-1])
            return searcher.paint(letters[:-4]), positions, starts[bounds]
        # The super-k-mers of one record share a row.
        is_first = np.append(True, np.append(targets[1:] != targets[:-1], True))
        is_first[bounds] = True
        rows = searcher.tally(letters[:-4], starts[is_first], summed=question.summed)
        return rows, targets[is_first[:-1]], np.cumsum(is_first)[bounds] - 1

    def _write(self, parcels: Iterable[Parcel]) -> Bundle:
        # Dask may run a task twice, and the two need not cut their input alike.
        return write_bundle(self.scratch, f"bundle_{os.urandom(8).hex()}", parcels)

    def _read(self, addresses: list[Address]) -> Iterator[Any]:
        # All the parcels of one batch fit in memory, and so do as many of different batches.
        step = 1 if self.scratch.is_local else min(_READS_AT_ONCE, self.n_shards)
        for first in range(0, len(addresses), step):
            some = addresses[first : first + step]
            yield from concurrently(lambda address: read_parcel(self.scratch, address), some, step)
