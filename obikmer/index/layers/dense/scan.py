"""Scan what a `dense` index stores, a batch of buckets at a time."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.dense.partition_pack import PartitionPack
from obikmer.index.layers.dense.probing import PackOpener, rule_of
from obikmer.index.layers.interface import Scanner, Span, single_runs
from obikmer.index.payloads.interface import grouped, joined
from obikmer.index.payloads.row_runs import RowRuns, SuperkmerRange
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.dense import unpacking
from obikmer.kernels.dense.piece import FIRST_AND_VALUES, SIZES
from obikmer.kernels.jit import KmerArray, U8Array, U32Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.packed_ints import Pieces
from obikmer.kernels.put import SLACK
from obikmer.kernels.rows import Entries, Rows
from obikmer.kernels.runs.reading import Runs, count_values
from obikmer.kernels.search.superkmers import canonicalise
from obikmer.kernels.work import WorkArrays

# The words of the pieces of a batch, and the values in a block of rows.
_BATCH_WORDS = 1 << 15
_BLOCK_VALUES = 1 << 19


class BucketBatch(NamedTuple):
    """Whole buckets of a layer, which lie under `prefix`, and their super-k-mers."""

    prefix: Prefix
    pieces: Pieces
    stretch: SuperkmerRange

    @property
    def n_kmers(self) -> int:
        return int(self.stretch.firsts[-1])


class DenseScanner(Scanner):
    def __init__(self, reader: IndexReader, open_pack: PackOpener | None = None) -> None:
        super().__init__(reader)
        # A few are kept, since a split one has a list to read.
        self.pack = functools.lru_cache(2 * len(self.catalog.pack_sets()))(
            open_pack or functools.partial(PartitionPack, reader)
        )
        self._rule, self._work = rule_of(self.catalog), WorkArrays()

    def spans_in(self, layer: int, partition: int, max_kmers: int) -> list[Span]:
        entry = self.catalog.layers[layer]
        if not (pack := self.pack(entry, partition)).is_split:
            return super().spans_in(layer, partition, max_kmers)
        # Split buckets are far from equal, so their sizes stand for their k-mers.
        most, spans = max_kmers * self.reader.set_bytes(entry.packs) / 8 / max(entry.n_kmers, 1), []
        for prefix in self.parts(pack, pack.prefix, most):
            n_shares = math.ceil(pack.words_in(pack.overlapping(prefix)) / most)
            spans += [Span(layer, prefix, share, n_shares) for share in range(n_shares)]
        return spans

    def parts(self, pack: PartitionPack, prefix: Prefix, most_words: float) -> Iterator[Prefix]:
        """`prefix` in parts of whole buckets, each a single one or of at most `most_words`."""
        numbers = pack.overlapping(prefix)
        if len(numbers) == 1 or pack.words_in(numbers) <= most_words:
            yield prefix
        else:
            for half in prefix.at(prefix.bits + 1):
                yield from self.parts(pack, half, most_words)

    def batches(self, layer: int, prefix: Prefix) -> Iterator[BucketBatch]:
        """The layer's buckets that overlap `prefix`, which lies within a partition."""
        pack = self.pack(self.catalog.layers[layer], self.partition_of(prefix))
        for part in self.parts(pack, prefix, _BATCH_WORDS):
            numbers = pack.overlapping(part)
            pieces = pack.view(np.arange(numbers.start, numbers.stop))
            firsts = np.empty(int(pieces.words[pieces.starts + SIZES].astype(np.uint32).sum()) + 1, np.uint32)
            unpacking.list_firsts(pieces, self._rule.k - self._rule.m, firsts)
            first = int(pieces.words[pieces.starts[0] + FIRST_AND_VALUES]) & 0xFFFFFFFF
            yield BucketBatch(part, pieces, SuperkmerRange(layer, first, firsts))

    def unpack(self, batch: BucketBatch, work: WorkArrays) -> tuple[KmerArray, U32Array]:
        """The k-mers of a batch, on their stored strand, and their routes."""
        kmers, routes = work.empty(batch.n_kmers, kmer_dtype(self._rule.k)), work.u32(batch.n_kmers)
        unpacking.unpack_kmers(batch.pieces, self._rule, kmers, routes)
        return kmers, routes

    def sources(
        self, layer: int, prefix: Prefix, *, inside: bool = False
    ) -> Iterator[tuple[RowRuns, Pieces]]:
        """The pieces that may have values of the layer's k-mers under `prefix`, in order of their columns.

        With `inside`, a piece that is coarser than `prefix` is left out.
        """
        for group in (group for group in self.catalog.blocks if layer < group.n_layers):
            pack = self.pack(group, self.partition_of(prefix))
            encoding, numbers = (
                RowRuns(group.first_sample, group.n_samples, self.catalog.payload == "counts"),
                pack.overlapping(prefix),
            )
            if inside and pack.bucket(numbers.start).bits < prefix.bits:
                continue
            for portion in pack.portions(np.arange(numbers.start, numbers.stop)):
                yield encoding, pack.view(portion)

    def entries(self, stretch: SuperkmerRange, prefix: Prefix, work: WorkArrays) -> Entries:
        """The values of the k-mers of `stretch`, or at least of those under `prefix`."""
        return joined(
            [
                encoding.decode(pieces, stretch, work)
                for encoding, pieces in self.sources(stretch.layer, prefix)
                # Most samples of a wide cohort have nothing in most of the layers that others brought.
                if count_values(pieces, stretch.layer)
            ]
        )

    def stretches(self, batch: BucketBatch, chosen: range) -> Iterator[SuperkmerRange]:
        """The `chosen` super-k-mers of a batch, in parts of a bounded number of values."""
        layer, first, firsts = batch.stretch
        n_values = batch.n_kmers * len(self.catalog.columns)
        if n_values > _BLOCK_VALUES:
            n_values = min(
                n_values, sum(count_values(pieces, layer) for _, pieces in self.sources(layer, batch.prefix))
            )
        step = max(1, (firsts.size - 1) * _BLOCK_VALUES // max(n_values, 1))
        for start in chosen[::step]:
            yield SuperkmerRange(layer, first + start, firsts[start : min(start + step, chosen.stop) + 1])

    def rows_of(self, stretch: SuperkmerRange, prefix: Prefix, work: WorkArrays) -> Rows:
        places = np.arange(stretch.firsts[-1] - stretch.firsts[0], dtype=np.uint32)
        return grouped(self.entries(stretch, prefix, work), places, work)

    def _unpacked(self, span: Span) -> Iterator[tuple[KmerArray, SuperkmerRange, Prefix]]:
        """Each stretch of a span with its k-mers, in a scope of the work arrays."""
        work = self._work
        for batch in self.batches(span.layer, span.prefix):
            work.reset()
            kmers = self.unpack(batch, work)[0]
            for stretch in self.stretches(batch, span.share_of(batch.stretch.firsts.size - 1)):
                with work.scope():
                    yield kmers[stretch.firsts[0] : stretch.firsts[-1]], stretch, batch.prefix

    def paths(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        for kmers, stretch, prefix in self._unpacked(span):
            yield kmers, self.rows_of(stretch, prefix, self._work)

    def runs(self, span: Span) -> Iterator[tuple[KmerArray, Runs]]:
        for kmers, stretch, prefix in self._unpacked(span):
            if self._has_one_group(span.layer):
                for encoding, pieces in self.sources(span.layer, prefix):
                    yield kmers, encoding.runs(pieces, stretch, self._work)
            else:
                yield kmers, single_runs(self.rows_of(stretch, prefix, self._work), kmers.size)

    def _has_one_group(self, layer: int) -> bool:
        """The runs of several groups of columns end at different k-mers, so only one group's are of use."""
        return sum(layer < group.n_layers for group in self.catalog.blocks) == 1

    def blocks(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        for kmers, rows in self.paths(span):
            canonicalise(kmers, self._rule.k, kmers)
            yield kmers, rows

    def unitigs(self, span: Span) -> Iterator[U8Array]:
        for batch in self.batches(span.layer, span.prefix):
            self._work.reset()
            share = span.share_of(batch.stretch.firsts.size - 1)
            kmers, firsts = (
                self.unpack(batch, self._work)[0],
                batch.stretch.firsts[share.start : share.stop + 1],
            )
            letters = self._work.u8(kmers.size + self._rule.k * len(share) + SLACK)
            yield letters[: unpacking.spell_superkmers(kmers, firsts, self._rule.k, letters)]

    def rows(self, partition: int) -> Iterator[tuple[Rows, U32Array | None]]:
        for layer in range(self.catalog.n_layers):
            by_run = self._has_one_group(layer)
            for batch in self.batches(layer, Prefix(partition, self.catalog.partition_bits)):
                for stretch in self.stretches(batch, range(batch.stretch.firsts.size - 1)):
                    self._work.reset()
                    if by_run:
                        for encoding, pieces in self.sources(layer, batch.prefix):
                            runs = encoding.runs(pieces, stretch, self._work)
                            yield runs.rows, runs.lengths
                    else:
                        yield self.rows_of(stretch, batch.prefix, self._work), None

    def count(self, span: Span) -> int:
        total = 0
        for batch in self.batches(span.layer, span.prefix):
            firsts = batch.stretch.firsts
            share = span.share_of(firsts.size - 1)
            total += int(firsts[share.stop] - firsts[share.start])
        return total

    def partition_of(self, prefix: Prefix) -> int:
        return prefix.value >> prefix.bits - self.catalog.partition_bits
