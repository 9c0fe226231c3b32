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
from obikmer.kernels.dense import anchoring, finding
from obikmer.kernels.dense.probes import DenseProbes, list_wanted
from obikmer.kernels.entropy.filter import EntropyFilter
from obikmer.kernels.jit import I64Array, KmerView, U8View, U64Array, U64Matrix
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


class DenseSearcher(Searcher):
    def __init__(self, reader: IndexReader) -> None:
        self._reader, self._catalog, self._rule = reader, reader.catalog, rule_of(reader.catalog)
        self._entropy = EntropyFilter(self._catalog.k, self._catalog.theta, self._catalog.level_max)
        self._work = WorkArrays()

    def tally(self, letters: U8View, starts: I64Array, *, summed: bool) -> U64Matrix:
        totals = self._zeros(starts.size - 1)
        # A lone sample holds every k-mer of the index.
        lone = len(self._catalog.columns) == 1 and not summed
        self._search(
            self._anchor(letters, starts, totals), 0, None if lone else SUMS if summed else POSITIONS, totals
        )
        if lone:
            totals[:, FIRST_SAMPLE] = totals[:, FOUND]
        return totals

    def paint(self, letters: U8View) -> U64Matrix:
        totals = self._zeros(letters.size)
        self._search(self._anchor(letters, np.empty(0, np.int64), totals), 1, GREATEST, totals)
        return totals

    def lookup(self, kmers: KmerView) -> U64Matrix:
        totals = self._zeros(kmers.size)
        totals[:, POSSIBLE] = 1
        for start in range(0, kmers.size, _LOOKUP_KMERS):
            self._work.reset()
            anchored = anchor_kmers(
                kmers[start : start + _LOOKUP_KMERS], np.zeros(1, np.int64), self._rule, self._work
            )
            self._search(anchored, 1, GREATEST, totals[start:])
        return totals

    def _zeros(self, n_targets: int) -> U64Matrix:
        return np.zeros((n_targets, FIRST_SAMPLE + len(self._catalog.columns)), np.uint64)

    def _anchor(self, letters: U8View, records: I64Array, totals: U64Matrix) -> Anchored:
        """All k-mers count as possible until the entropy filter has seen them."""
        self._work.reset()
        anchored = anchor(packed(letters, self._work), letters.size, letters.size, self._rule, self._work)
        anchoring.aim_at_records(anchored.superkmers, records, totals)
        return anchored

    def _search(self, anchored: Anchored, step: int, mode: int | None, totals: U64Matrix) -> None:
        """Add to `totals` what is found, and its values unless `mode` is None."""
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
                    if catalog.theta:
                        self._rule_out(inquiry.probes, own.bases, most, step, totals)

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

    def _rule_out(
        self, probes: DenseProbes, bases: U64Array, most: int, step: int, totals: U64Matrix
    ) -> None:
        """What was found has passed the entropy filter before: only what is left needs it."""
        kmers, targets = self._work.empty(most + 32, probes.lefts.dtype), self._work.u32(most + 32)
        is_complex = self._work.u8(list_wanted(probes, bases, self._catalog.k, step, kmers, targets))
        self._entropy.mark(kmers[: is_complex.size], is_complex)
        if not is_complex.all():
            np.subtract.at(totals[:, POSSIBLE], targets[np.flatnonzero(is_complex == 0)], np.uint64(1))
