"""Look many k-mers up at once.

A batch is sorted by bucket and goes through the layers a group of buckets at a time, so that each
bucket is fetched once and stays in cache.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.mphf.pieces import SlotFinder, as_pieces, canonical_of
from obikmer.index.layers.searcher import Searcher, SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.bits import NONE
from obikmer.kernels.dictionary import hits as kernels
from obikmer.kernels.dictionary.evidence import Probes
from obikmer.kernels.jit import I64Array, KmerView, U8View, U32Array, U64Matrix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.ordering import order_by
from obikmer.kernels.packed_ints import Pieces
from obikmer.kernels.payload.read import Columns, gather
from obikmer.kernels.search.columns import AGAINST, FOUND, POSSIBLE
from obikmer.kernels.search.superkmers import SortedSuperkmers, sort_superkmers
from obikmer.kernels.search.totals import Totals
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import prefetch_packs

_GROUP_KMERS = 100_000
# Bounds what one group fetches from a remote store.
_GROUP_BUCKETS = 128


class _ProbeGroup(NamedTuple):
    """Probes of one partition, whose segments are `buckets`, and the row of the totals for each."""

    buckets: I64Array
    probes: Probes
    targets: U32Array


def _occupied(bounds: I64Array) -> tuple[I64Array, I64Array]:
    """The buckets that have k-mers, and their bounds."""
    buckets = np.flatnonzero(bounds[1:] != bounds[:-1])
    return buckets, np.append(bounds[buckets], bounds[-1])


class MphfSearcher(Searcher):
    def __init__(self, reader: IndexReader) -> None:
        super().__init__(reader)
        self._bits = reader.catalog.bucket_bits
        self._routing = Routing(self._catalog.k, self._catalog.m)
        # For the whole batch, and for one group.
        self._batch_work, self._work = WorkArrays(), WorkArrays()

    def _add_letters(self, spec: SearchSpec, letters: U8View, records: I64Array, totals: Totals) -> None:
        self._search(self._letter_groups(letters, records, totals.table), totals)

    def _add_kmers(self, kmers: KmerView, totals: Totals) -> None:
        self._search(self._kmer_groups(kmers), totals)

    def _letter_groups(self, letters: U8View, records: I64Array, totals: U64Matrix) -> Iterator[_ProbeGroup]:
        """The k-mers of `letters`, all of which count as possible until the entropy filter has seen them."""
        work, k, dtype = self._batch_work, self._catalog.k, kmer_dtype(self._catalog.k)
        stride = 2 + dtype.itemsize // 8
        work.reset()
        strands, superkmers = self._routing.scan(letters, work)
        kernels.count_possible(superkmers, records, totals)
        bounds = (work.i64((1 << self._bits) + 1) for _ in range(2))
        ordered = SortedSuperkmers(work.u64(stride * superkmers.size), *bounds)
        sort_superkmers(np.empty(0, dtype), strands.forward, superkmers, self._bits, records, 0, ordered)
        buckets, edges = _occupied(ordered.kmers)
        self._prefetch(buckets)
        for first, end in self._cut(buckets, edges):
            size = int(edges[end] - edges[first])
            self._work.reset()
            kmers, targets = self._work.empty(size + 32, dtype), self._work.u32(size + 32)
            start, stop = ordered.superkmers[[buckets[first], buckets[end - 1] + 1]]
            kernels.expand_superkmers(
                ordered.words[stride * start : stride * stop], k, int(records.size == 0), kmers, targets
            )
            yield _ProbeGroup(
                buckets[first:end], Probes(kmers, edges[first : end + 1] - edges[first]), targets
            )

    def _kmer_groups(self, given: KmerView) -> Iterator[_ProbeGroup]:
        self._batch_work.reset()
        routes = self._routing.routes(given) >> np.uint32(32 - self._bits)
        bounds, targets = self._batch_work.i64((1 << self._bits) + 1), np.empty_like(routes)
        order_by(routes, bounds, targets)
        buckets, edges = _occupied(bounds)
        self._prefetch(buckets)
        for first, end in self._cut(buckets, edges):
            numbers = targets[edges[first] : edges[end]]
            self._work.reset()
            kmers = canonical_of(given.take(numbers), self._catalog.k, self._work)
            yield _ProbeGroup(
                buckets[first:end], Probes(kmers, edges[first : end + 1] - edges[first]), numbers
            )

    def _prefetch(self, buckets: I64Array) -> None:
        """Ask at once for all that finding k-mers in these buckets takes. Values come only for hits."""
        if self._reader.is_mapped or not buckets.size:
            return
        catalog, wanted = self._catalog, []
        partitions = buckets >> self._bits - catalog.partition_bits
        for own in np.split(buckets, np.flatnonzero(np.diff(partitions)) + 1):
            for entry in catalog.layers:
                partition, numbers = catalog.address(own >> self._bits - entry.bucket_bits, entry.bucket_bits)
                parts = [entry.mphf, entry.evidence, *[entry.unitigs] * (entry.evidence_kind == "exact")]
                wanted += [(self._reader.pack(paths[partition]), numbers) for paths in parts]
        prefetch_packs(wanted)

    def _cut(self, buckets: I64Array, edges: I64Array) -> Iterator[tuple[int, int]]:
        """Cut ascending `buckets`, whose k-mers begin at `edges`, into groups."""
        partitions = buckets >> (self._bits - self._catalog.partition_bits)
        keys = partitions + edges[:-1] // _GROUP_KMERS + np.arange(buckets.size) // _GROUP_BUCKETS
        firsts = np.flatnonzero(np.diff(keys, prepend=-1)).tolist()
        return zip(firsts, [*firsts[1:], buckets.size], strict=False)

    def _search(self, groups: Iterator[_ProbeGroup], totals: Totals) -> None:
        for group in groups:
            if self._catalog.evidence.is_exact:
                for layer in range(self._catalog.n_layers):
                    if group.probes.bounds[-1]:
                        with self._work.scope():
                            self._collect(layer, group, self._find(layer, group), totals)
                # What was found has passed the entropy filter before: only what is left needs it.
                self._rule_out(group, totals.table)
            else:
                ruled_out = self._rule_out(group, totals.table)
                for layer in range(self._catalog.n_layers):
                    with self._work.scope():
                        slots = self._find(layer, group)
                        slots[ruled_out] = NONE
                        self._collect(layer, group, slots, totals)
        if not self._catalog.evidence.is_exact and self._catalog.n_layers > 1:
            # Such a search has a row for each k-mer, which the fingerprints of several layers may claim.
            np.minimum(totals.table[:, FOUND], 1, out=totals.table[:, FOUND])

    def _rule_out(self, group: _ProbeGroup, totals: U64Matrix) -> I64Array:
        """The probes of low complexity, which are no longer counted as possible."""
        is_complex = self._work.u8(int(group.probes.bounds[-1]))
        self._entropy.mark(group.probes.kmers[: is_complex.size], is_complex)
        low = np.flatnonzero(is_complex == 0)
        np.subtract.at(totals[:, POSSIBLE], group.targets[low], np.uint64(1))
        return low

    def _address(self, group: _ProbeGroup, bucket_bits: int) -> tuple[int, I64Array]:
        """The group's partition, and the numbers in it of the buckets of `bucket_bits` around its own."""
        return self._catalog.address(group.buckets >> self._bits - bucket_bits, bucket_bits)

    def _view(self, path: str, numbers: I64Array) -> Pieces:
        return as_pieces(*self._reader.pack(path).view(numbers))

    def _find(self, layer: int, group: _ProbeGroup) -> U32Array:
        entry = self._catalog.layers[layer]
        partition, numbers = self._address(group, entry.bucket_bits)
        finder = SlotFinder(
            self._view(entry.mphf[partition], numbers),
            self._view(entry.evidence[partition], numbers),
            self._view(entry.unitigs[partition], numbers) if entry.evidence_kind == "exact" else None,
        )
        return finder.find(group.probes, self._catalog.k, self._work)

    def _collect(self, layer: int, group: _ProbeGroup, slots: U32Array, totals: Totals) -> None:
        """Add a layer's hits to the totals. Exact ones leave the group, since no other layer has them."""
        hits = kernels.empty_hits(group.probes, self._work)
        kernels.take_hits(group.probes, group.targets, slots, self._catalog.evidence.is_exact, hits)
        if hits.bounds[-1] == 0:
            return
        (held := hits.held[: hits.bounds[-1]]).fill(0)
        has_hits = hits.bounds[1:] != hits.bounds[:-1]
        for stored in self._column_groups(totals):
            if layer < stored.n_layers:
                partition, buckets = self._address(group, stored.bucket_bits)
                pack, numbers = self._reader.pack(stored.packs[partition]), buckets * stored.stride + layer
                needed = has_hits & (pack.sizes()[numbers] > 0)
                if needed.any():
                    starts = np.full(numbers.size, -1, np.int64)
                    words, starts[needed] = pack.view(numbers[needed])
                    columns = Columns(stored.first_sample, stored.n_samples)
                    gather(as_pieces(words, starts), columns, hits, totals)
        if totals.mode == AGAINST:
            np.add.at(totals.table[:, FOUND], hits.targets[: held.size], held.astype(np.uint64))
        else:
            kernels.count_hits(hits, totals.table)
