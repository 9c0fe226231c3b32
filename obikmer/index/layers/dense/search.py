"""Look many k-mers up at once, with one probe for each super-k-mer.

A batch is sorted by the start of its routes, and goes through the layers a group of probes at a time. Only
the k-mers that no layer holds are ever spelt out, for the entropy filter.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from obikmer.index.catalog import DenseLayer, RunColumns
from obikmer.index.layers.dense.partition_pack import PartitionPack
from obikmer.index.layers.dense.probing import (
    Anchored,
    Found,
    KeyedItems,
    ProbeBatch,
    anchor_kmers,
    anchor_text,
    make_probes,
    rule_of,
)
from obikmer.index.layers.searcher import Searcher, SearchSpec
from obikmer.index.payloads.row_runs import empty_changes
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.kernels.dense import anchoring, finding, misses
from obikmer.kernels.jit import I64Array, KmerView, U8View, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.runs import gathering
from obikmer.kernels.runs.segments import ValueColumns
from obikmer.kernels.search.columns import AGAINST, FOUND, POSITIONS, POSSIBLE, SUMS
from obikmer.kernels.search.totals import Totals
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackReader, prefetch_packs

# The probes that go through the kernels together, and whose arrays stay in cache. With many layers, the
# calls for each cost more than those misses, so more probes go together.
_GROUP_PROBES = 1 << 15
_MANY_LAYERS, _GROUP_PROBES_OF_MANY = 8, 1 << 17
# Sorting any finer would cost more cache misses than it saves.
_SORTED_BITS = 10
# The k-mers that go to the entropy filter together.
_MISSES = 1 << 15


class DenseSearcher(Searcher):
    packs_totals = True

    def __init__(self, reader: IndexReader) -> None:
        super().__init__(reader)
        self._rule, self._work = rule_of(reader.catalog), WorkArrays()

    def _add_kmers(self, kmers: KmerView, totals: Totals) -> None:
        self._work.reset()
        self._search(anchor_kmers(kmers, np.zeros(0, np.int64), self._rule, self._work), 1, totals, None)

    def _add_letters(self, spec: SearchSpec, letters: U8View, records: I64Array, totals: Totals) -> None:
        self._work.reset()
        anchored = anchor_text(letters, self._rule, self._work)
        anchoring.aim_at_records(anchored.superkmers, records, totals.table)
        marks = (
            np.zeros(letters.size // 64 + 2, np.uint64)
            if self._catalog.theta and spec.exact_possible
            else None
        )
        self._search(anchored, 0 if records.size else 1, totals, marks)
        for positions in () if marks is None else self._low_complexity(marks, anchored.source):
            targets = np.searchsorted(records, positions, "right") - 1 if records.size else positions
            np.subtract.at(totals.table[:, POSSIBLE], targets, np.uint64(1))

    def _search(self, anchored: Anchored, step: int, totals: Totals, marks: U64Array | None) -> None:
        """Add to `totals` what is found, and mark the rest. Targets go up by `step` along a super-k-mer."""
        catalog, work = self._catalog, self._work
        groups = self._column_groups(totals)
        entries = list({entry.packs: entry for entry in (*catalog.layers, *groups)}.values())
        # Every k-mer has a value in a lone group, so gathering meets each match once.
        gathers_found = len(groups) == 1 and totals.mode in (POSITIONS, SUMS)
        partitions = self._by_partition(anchored.superkmers)
        if not self._reader.is_mapped:
            prefetch_packs(self._needed(partitions, entries))
        step_words = 2 * (
            _GROUP_PROBES_OF_MANY if len(catalog.blocks) + catalog.n_layers > _MANY_LAYERS else _GROUP_PROBES
        )
        for partition, superkmers in partitions.items():
            packs = {entry.packs: PartitionPack(self._reader, entry, partition) for entry in entries}
            layers, values = ([packs[entry.packs] for entry in own] for own in (catalog.layers, groups))
            # The first layer is mostly the largest, and the values of its samples are in the same pieces.
            for pack in layers[:1]:
                pack.keeps_view = bool(groups)
            for start in range(0, superkmers.size, step_words):
                with work.scope():
                    own = anchored._replace(superkmers=superkmers[start : start + step_words])
                    most = own.superkmers.size // 2 * (catalog.k - catalog.m + 1)
                    sought = ProbeBatch(make_probes(own, self._rule, step, work), self._rule, layers + values)
                    found = sought.find(layers, most, work, in_order=False)
                    if totals.mode != AGAINST and not gathers_found:
                        finding.count_matches(sought.probes, found.between(0, -1), step, totals.table)
                    if groups and found.bounds[-1]:
                        self._gather(sought, found, zip(groups, values, strict=True), totals, gathers_found)
                    if marks is not None:
                        misses.mark_misses(sought.probes, marks)

    def _by_partition(self, superkmers: U64Array) -> dict[int, U64Array]:
        least = self._catalog.partition_bits
        bits = max(least, min(self._catalog.bucket_bits, _SORTED_BITS, bits_for(superkmers.size)))
        bounds, ordered = self._work.i64((1 << bits) + 1), self._work.u64(superkmers.size)
        anchoring.sort_anchored(superkmers, bits, bounds, ordered)
        edges = 2 * bounds[:: 1 << bits - least]
        return {p: ordered[edges[p] : edges[p + 1]] for p in np.flatnonzero(np.diff(edges)).tolist()}

    def _needed(
        self, partitions: dict[int, U64Array], entries: list[DenseLayer | RunColumns]
    ) -> Iterator[tuple[PackReader, I64Array]]:
        """The pieces that the probes will need, or for a split pack the list that says which they are."""
        for (partition, superkmers), entry in itertools.product(partitions.items(), entries):
            pack = PartitionPack(self._reader, entry, partition)
            yield (
                pack.reader,
                np.array([pack.size]) if pack.is_split else pack.homes(superkmers[::2].copy())[1],
            )

    def _gather(
        self,
        sought: ProbeBatch,
        found: Found,
        groups: Iterable[tuple[RunColumns, PartitionPack]],
        totals: Totals,
        adds_found: bool,
    ) -> None:
        layers = np.repeat(np.arange(len(found.bounds) - 1, dtype=np.uint32), np.diff(found.bounds))
        held = np.zeros(layers.size * (totals.mode == AGAINST), np.uint64)
        matches, work, counts = found.between(0, -1), self._work, self._catalog.payload == "counts"
        with work.scope():
            widest = max(group.n_samples for group in self._catalog.blocks)
            arrays = empty_changes(widest, work), gathering.empty_decoded(widest, work)

            def keys() -> U64Array:
                return (layers + np.uint64(1)).astype(np.uint64) << np.uint64(32) | matches.numbers

            items = KeyedItems(layers.size, keys if len(self._catalog.blocks) > 1 else None, work)
            for group, pack in groups:
                columns, end = (
                    ValueColumns(group.first_sample, group.n_samples, counts),
                    found.bounds[group.n_layers],
                )
                homes, used = sought.homes(pack)
                for pieces in pack.views(used) if end else ():
                    members = functools.partial(gathering.list_members, *pieces, group.n_layers)
                    if (chosen := items.picked(members, end)).size:
                        located = gathering.Sought(matches, layers, homes, held, adds_found)
                        gathering.gather(pieces, columns, sought.probes, located, chosen, *arrays, totals)
        if held.size:
            targets = sought.probes.targets[matches.probes]
            np.add.at(totals.table[:, FOUND], targets, np.bitwise_count(held).astype(np.uint64))

    def _low_complexity(self, marks: U64Array, bases: U64Array) -> Iterator[U32Array]:
        """The positions of the marked k-mers that the entropy filter drops. What was found has passed it."""
        k, word = self._catalog.k, 0
        kmers, positions = self._work.empty(_MISSES, kmer_dtype(k)), self._work.u32(_MISSES)
        is_complex = self._work.u8(_MISSES)
        while word < marks.size:
            word, n = misses.list_misses(marks, word, bases, k, kmers, positions)
            self._entropy.mark(kmers[:n], is_complex)
            yield positions[np.flatnonzero(is_complex[:n] == 0)]
