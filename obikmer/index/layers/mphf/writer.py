"""Writes the partitions of an `mphf` layer."""

import itertools

import numpy as np

from obikmer.errors import ObikmerError
from obikmer.index.layers.interface import LayerPlan, PartitionWriter, Written
from obikmer.index.layers.mphf.pieces import (
    across_buckets,
    canonical_of,
    kmer_counts,
    make_evidence,
    make_mphf,
    make_unitigs,
    readable,
    sort_by_slot,
)
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.payloads.interface import grouped
from obikmer.index.payloads.packed_rows import PackedRows
from obikmer.index.prefix import Prefix
from obikmer.kernels.dictionary.evidence import Placed, Probes
from obikmer.kernels.dictionary.hits import empty_hits, take_hits
from obikmer.kernels.jit import I64Array, KmerArray, U32Array
from obikmer.kernels.payload.choice import Share
from obikmer.kernels.rows import Buckets, Entries
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackWriter
from obikmer.store.transactions.workspace import Workspace

_NO_SLOTS = np.empty(0, np.uint32)


class MphfWriter(PartitionWriter):
    """Takes the batches of one partition in order. After an exception, nothing of it is stored."""

    def __init__(self, plan: LayerPlan, workspace: Workspace, partition: int, work: WorkArrays) -> None:
        super().__init__()
        self._plan, self._catalog = plan, plan.catalog
        self._work = work
        self._scanner = MphfScanner(plan.base) if plan.base else None
        self._n_kmers = 0
        names = ["unitigs", "mphf", "evidence"] + ["payload"] * (self._catalog.payload != "set")
        self._packs = {
            name: self.enter_context(
                PackWriter(workspace.store, workspace.path(f"part_{partition:05}/{name}"))
            )
            for name in names
        }

    def add(self, batch: Prefix, buckets: Buckets) -> None:
        """Store the buckets of the next batch. Every k-mer has entries, unless the index is a set."""
        if batch.bits > self._plan.bits.bucket:
            raise ObikmerError(
                "A bucket does not fit in one thread's memory: too many distinct k-mers share a minimizer. "
                "Use --layout dense, which has no such limit; or give more --memory, fewer --workers or a "
                "longer minimizer (-m)."
            )
        kmers, bounds, entries = buckets
        self._work.reset()
        places = self._work.u32(kmers.size)
        with self._work.scope():
            shares = self._add_kmers(batch, kmers, bounds, places)
        if "payload" in self._packs:
            self._add_payload(shares, entries, places)

    def finish(self) -> Written:
        return {"n_kmers": self._n_kmers, "packs": {name: pack.close() for name, pack in self._packs.items()}}

    def _add_kmers(self, batch: Prefix, kmers: KmerArray, bounds: I64Array, places: U32Array) -> list[Share]:
        """Store the new k-mers, and return each layer's share of all.

        `places` gets the row of each: rows go by layer, then by bucket, then by slot.
        """
        new, shares = Probes(canonical_of(kmers, self._catalog.k, self._work), bounds.copy()), []
        if self._scanner is None:
            places[:] = self._add_layer(kmers, new)
        else:
            numbers = np.arange(kmers.size, dtype=np.uint32)
            for layer in range(self._catalog.n_layers):
                first = kmers.size - int(new.bounds[-1])
                with self._work.scope():
                    share, known = self._take_known(self._scanner, layer, batch, new, numbers)
                    places[known] = np.arange(first, first + known.size, dtype=np.uint32)
                shares.append(share)
            numbers = numbers[: new.bounds[-1]]
            places[numbers] = self._add_layer(kmers.take(numbers), new) + np.uint32(kmers.size - numbers.size)
        return [*shares, Share(_NO_SLOTS, new.bounds, np.diff(new.bounds))]

    def _take_known(
        self, scanner: MphfScanner, layer: int, batch: Prefix, probes: Probes, numbers: U32Array
    ) -> tuple[Share, U32Array]:
        """Remove from `probes` and their `numbers` what an older layer holds. Return slots and numbers."""
        if probes.bounds[-1] == 0:
            return Share(_NO_SLOTS, probes.bounds, probes.bounds[1:]), _NO_SLOTS
        finder, hits = scanner.exact_finder(layer, batch, probes.bounds), empty_hits(probes, self._work)
        take_hits(probes, numbers, finder.find(probes, self._catalog.k, self._work), True, hits)
        sizes, bounds = kmer_counts(finder.mphf), hits.bounds.copy()
        slots, known = hits.slots[: bounds[-1]].copy(), hits.targets[: bounds[-1]]
        sort_by_slot(slots, known, bounds, sizes, self._work)
        return Share(slots, bounds, sizes), known

    def _add_layer(self, kmers: KmerArray, new: Probes) -> U32Array:
        """Store k-mers that no older layer holds, and return their slots, numbered across the buckets."""
        k, work, canonical = self._catalog.k, self._work, new.kmers[: kmers.size]
        unitigs, places = make_unitigs(kmers, new.bounds, k, work)
        mphf, slots = make_mphf(canonical, new.bounds, work)
        placed = Placed(canonical, new.bounds, places, slots)
        evidence = make_evidence(readable(unitigs), placed, k, self._catalog.evidence, work)
        for name, made in (("unitigs", unitigs), ("mphf", mphf), ("evidence", evidence)):
            self._packs[name].add_all(made.words, made.starts.tolist())
        self._n_kmers += kmers.size
        return across_buckets(slots, new.bounds, new.bounds, work)

    def _add_payload(self, shares: list[Share], entries: Entries, places: U32Array) -> None:
        """Store, for each bucket, the rows of each layer."""
        if self._catalog.payload == "presence":
            entries.values[:] = 1
        rows, layers = grouped(entries, places, self._work, none_empty=True), []
        for share in shares:
            with self._work.scope():
                words, starts = PackedRows(0, self._plan.n_samples).encode(rows, share, self._work)
                words = words[: starts[-1]].copy()
            layers.append([words[start:end] for start, end in itertools.pairwise(starts.tolist())])
            rows = rows._replace(starts=rows.starts[share.bounds[-1] :])
        pieces = [piece for bucket in zip(*layers, strict=True) for piece in bucket]
        self._packs["payload"].add_all(np.concatenate(pieces), [0, *itertools.accumulate(map(len, pieces))])
