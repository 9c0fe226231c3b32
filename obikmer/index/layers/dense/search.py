"""Look many k-mers up at once, with one probe for each super-k-mer.

A batch is sorted by the start of its routes, and goes through the layers a group of probes at a time. Only
the k-mers that no layer holds are ever spelt out, for the entropy filter.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from obikmer.index.layers.dense.probing import (
    Anchored,
    Found,
    Inquiry,
    anchor,
    anchor_kmers,
    make_probes,
    rule_of,
)
from obikmer.index.layers.dense.shelf import Shelf
from obikmer.index.layers.interface import Searcher
from obikmer.index.payloads.row_runs import RowRuns, empty_changes
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.kernels.dense import anchoring, finding, misses
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, KmerView, U8View, U32Array, U64Array, U64Matrix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.runs import reading
from obikmer.kernels.search.hits import FIRST_SAMPLE, FOUND, GREATEST, POSITIONS, POSSIBLE, SUMS
from obikmer.kernels.superkmers.scanner import packed
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackReader

# The probes that go through the kernels together, and whose arrays stay in cache.
_GROUP_PROBES = 1 << 15
# Sorting any finer would cost more cache misses than it saves.
_SORTED_BITS = 10
_LOOKUP_KMERS = 1 << 20
# The k-mers that go to the entropy filter together.
_MISSES = 1 << 15


class DenseSearcher(Searcher):
    def __init__(self, reader: IndexReader) -> None:
        self._reader, self._catalog, self._rule = reader, reader.catalog, rule_of(reader.catalog)
        self._entropy = EntropyFilter(self._catalog.k, self._catalog.theta, self._catalog.level_max)
        self._work = WorkArrays()

    def tally(self, letters: U8View, starts: I64Array, *, summed: bool) -> U64Matrix:
        totals = self._zeros(starts.size - 1)
        # A lone sample holds every k-mer of the index.
        lone = len(self._catalog.columns) == 1 and not summed
        self._search_letters(letters, starts, None if lone else SUMS if summed else POSITIONS, totals)
        if lone:
            totals[:, FIRST_SAMPLE] = totals[:, FOUND]
        return totals

    def paint(self, letters: U8View) -> U64Matrix:
        totals = self._zeros(letters.size)
        self._search_letters(letters, np.empty(0, np.int64), GREATEST, totals)
        return totals

    def lookup(self, kmers: KmerView) -> U64Matrix:
        totals = self._zeros(kmers.size)
        for start in range(0, kmers.size, _LOOKUP_KMERS):
            self._work.reset()
            anchored = anchor_kmers(
                kmers[start : start + _LOOKUP_KMERS], np.zeros(1, np.int64), self._rule, self._work
            )
            self._search(anchored, 1, GREATEST, totals[start:], None)
        absent = np.flatnonzero(totals[:, FOUND] == 0)
        self._entropy.mark(kmers[absent], is_complex := np.empty(absent.size, np.uint8))
        totals[:, POSSIBLE] = 1
        totals[absent[is_complex == 0], POSSIBLE] = 0
        return totals

    def _zeros(self, n_targets: int) -> U64Matrix:
        return np.zeros((n_targets, FIRST_SAMPLE + len(self._catalog.columns)), np.uint64)

    def _search_letters(
        self, letters: U8View, records: I64Array, mode: int | None, totals: U64Matrix
    ) -> None:
        """`totals` has a row for each record that begins at one of `records`, or else for each position."""
        self._work.reset()
        anchored = anchor(packed(letters, self._work), letters.size, letters.size, self._rule, self._work)
        anchoring.aim_at_records(anchored.superkmers, records, totals)
        marks = np.zeros(letters.size // 64 + 2, np.uint64) if self._catalog.theta else None
        self._search(anchored, 0 if records.size else 1, mode, totals, marks)
        for positions in () if marks is None else self._low_complexity(marks, anchored.bases):
            targets = np.searchsorted(records, positions, "right") - 1 if records.size else positions
            np.subtract.at(totals[:, POSSIBLE], targets, np.uint64(1))

    def _search(
        self, anchored: Anchored, step: int, mode: int | None, totals: U64Matrix, marks: U64Array | None
    ) -> None:
        """Add to `totals` what is found, and its values unless `mode` is None. Mark what is not found."""
        catalog, work = self._catalog, self._work
        groups = catalog.blocks if mode is not None else []
        partitions = self._by_partition(anchored.superkmers)
        if not self._reader.is_mapped:
            self._reader.prefetch(self._needed(partitions, groups))
        for partition, superkmers in partitions.items():
            layers, values = (
                [Shelf(self._reader, entry, partition) for entry in entries]
                for entries in (catalog.layers, groups)
            )
            for start in range(0, superkmers.size, 2 * _GROUP_PROBES):
                with work.scope():
                    own = Anchored(superkmers[start : start + 2 * _GROUP_PROBES], anchored.bases)
                    most = own.superkmers.size // 2 * (catalog.k - catalog.m + 1)
                    inquiry = Inquiry(
                        make_probes(own, self._rule, step, work), own.bases, self._rule, layers + values
                    )
                    found = inquiry.find(layers, most, work)
                    finding.count_matches(inquiry.probes, found.between(0, -1), step, totals)
                    if mode is not None and found.bounds[-1]:
                        self._gather(inquiry, found, values, mode, totals)
                    if marks is not None:
                        misses.mark_misses(inquiry.probes, marks)

    def _by_partition(self, superkmers: U64Array) -> dict[int, U64Array]:
        least = self._catalog.partition_bits
        bits = max(least, min(self._catalog.bucket_bits, _SORTED_BITS, bits_for(superkmers.size)))
        bounds, ordered = self._work.i64((1 << bits) + 1), self._work.u64(superkmers.size)
        anchoring.sort_anchored(superkmers, bits, bounds, ordered)
        edges = 2 * bounds[:: 1 << bits - least]
        return {p: ordered[edges[p] : edges[p + 1]] for p in np.flatnonzero(np.diff(edges)).tolist()}

    def _needed(self, partitions: dict[int, U64Array], groups: list) -> Iterator[tuple[PackReader, I64Array]]:
        """The pieces that the probes will need, or for a split pack the list that says which they are."""
        entries = {entry.packs: entry for entry in (*self._catalog.layers, *groups)}.values()
        for (partition, superkmers), entry in itertools.product(partitions.items(), entries):
            shelf = Shelf(self._reader, entry, partition)
            yield (
                shelf.pack,
                np.array([shelf.size]) if shelf.is_split else shelf.homes(superkmers[::2].copy())[1],
            )

    def _gather(
        self, inquiry: Inquiry, found: Found, shelves: list[Shelf], mode: int, totals: U64Matrix
    ) -> None:
        layers = np.repeat(np.arange(len(found.bounds) - 1, dtype=np.uint32), np.diff(found.bounds))
        with self._work.scope():
            tile = np.empty(reading.TILE_SHAPE, np.int64)
            changes = empty_changes(
                max((group.n_samples for group in self._catalog.blocks), default=0), self._work
            )
            for group, shelf in zip(self._catalog.blocks, shelves, strict=True):
                columns = RowRuns(
                    group.first_sample, group.n_samples, self._catalog.payload == "counts"
                ).columns
                (homes, used), matches = inquiry.homes(shelf), found.between(0, group.n_layers)
                sought = reading.Sought(matches, layers[: matches.probes.size], homes)
                for pieces in shelf.views(used) if matches.probes.size else ():
                    reading.gather(pieces, columns, inquiry.probes, sought, mode, tile, changes, totals)

    def _low_complexity(self, marks: U64Array, bases: U64Array) -> Iterator[U32Array]:
        """The positions of the marked k-mers that the entropy filter drops. What was found has passed it."""
        k, word = self._catalog.k, 0
        kmers, positions = self._work.empty(_MISSES, kmer_dtype(k)), self._work.u32(_MISSES)
        is_complex = self._work.u8(_MISSES)
        while word < marks.size:
            word, n = misses.list_misses(marks, word, bases, k, kmers, positions)
            self._entropy.mark(kmers[:n], is_complex)
            yield positions[np.flatnonzero(is_complex[:n] == 0)]
