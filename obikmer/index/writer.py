"""The layer writer, in which `build`, `add`, `merge`, `compact` and `filter` all end."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from obikmer.index.catalog import BlockRecord, Catalog, LayerRecord
from obikmer.index.layer import Finder, Placed, make_evidence, make_mphf, make_unitigs
from obikmer.index.payload import encode_rows
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.stored import Scanner, grouped
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.evidence import Probes
from obikmer.kernels.hits import canonicalise, hit_buffers, sorted_with, take_hits
from obikmer.kernels.jit import U32Array, U64Array
from obikmer.kernels.rows import Entries, Rows
from obikmer.store.packs import PackRef, PackWriter
from obikmer.store.runs import Workspace

# A partition's receipt: its new k-mers, and the pack of each component.
Written = dict[str, Any]


@dataclass(frozen=True)
class Growth:
    """A layer and a block of `n_samples` columns, to be put on top of what `catalog` lists.

    `base` reads the layers that `catalog` already has, if there are any.
    """

    catalog: Catalog
    base: IndexReader | None
    n_samples: int
    bucket_bits: int

    def prefix(self, partition: int) -> Prefix:
        return Prefix(partition, self.catalog.partition_bits)

    def grown(self, partitions: list[Written]) -> tuple[Catalog, list[PackRef]]:
        """The catalog with the layer and the block that were written, and their packs."""
        old = self.catalog
        refs = [{name: PackRef(*ref) for name, ref in written["packs"].items()} for written in partitions]
        paths = {name: [packs[name].path for packs in refs] for name in refs[0]}
        n_kmers = sum(written["n_kmers"] for written in partitions)
        layers, blocks = list(old.layers), list(old.blocks)
        # An empty layer would cost every query a probe.
        if n_kmers or not layers:
            parts = paths["unitigs"], paths["mphf"], paths["evidence"]
            layers.append(LayerRecord(n_kmers, self.bucket_bits, *parts, old.evidence.kind))
        if "payload" in paths:
            shape = len(old.samples), self.n_samples, len(layers), old.n_layers + 1, self.bucket_bits
            blocks.append(BlockRecord(*shape, paths["payload"]))
        return replace(old, layers=layers, blocks=blocks), [ref for packs in refs for ref in packs.values()]


class _Share(NamedTuple):
    """The k-mers of a bucket that one layer holds: their numbers and slots, by slot, out of `n_slots`."""

    numbers: U32Array
    slots: U32Array
    n_slots: int


class PartitionWriter(contextlib.ExitStack):
    """Takes every bucket of one partition in order. After an exception, nothing of it is stored."""

    def __init__(self, growth: Growth, workspace: Workspace, partition: int) -> None:
        super().__init__()
        self._growth, self._catalog = growth, growth.catalog
        self._buffers = Buffers()
        self._scanner = Scanner(growth.base) if growth.base else None
        self._finders: dict[int, tuple[Prefix, Finder]] = {}
        self._n_kmers = 0
        names = ["unitigs", "mphf", "evidence"] + ["payload"] * (self._catalog.payload != "set")
        self._packs = {
            name: self.enter_context(
                PackWriter(workspace.store, workspace.path(f"part_{partition:05}/{name}"))
            )
            for name in names
        }

    def add(self, bucket: Prefix, kmers: U64Array, entries: Entries) -> None:
        """Store distinct `kmers`, on any strand, and their `entries`. Each has some, unless in a set."""
        canonical = self._buffers.u64("canonical", kmers.size)
        canonicalise(kmers, self._catalog.k, canonical)
        shares: list[_Share] = []
        if self._scanner is None:
            places = self._add_layer(kmers, canonical)
        else:
            shares, new = self._find_known(self._scanner, bucket, canonical)
            places, n_known = self._buffers.u32("row places", kmers.size), 0
            for share in shares:
                places[share.numbers] = np.arange(n_known, n_known + share.slots.size, dtype=np.uint32)
                n_known += share.slots.size
            places[new] = self._add_layer(kmers.take(new), canonical[: new.size]) + np.uint32(n_known)
        if "payload" in self._packs:
            self._add_payload(shares, entries, places)

    def finish(self) -> Written:
        return {"n_kmers": self._n_kmers, "packs": {name: pack.close() for name, pack in self._packs.items()}}

    def _find_known(self, scanner: Scanner, bucket: Prefix, kmers: U64Array) -> tuple[list[_Share], U32Array]:
        """Each older layer's share of canonical `kmers`, and the numbers of the rest, left at the front."""
        probes, numbers = Probes(kmers, np.array([0, kmers.size])), np.arange(kmers.size, dtype=np.uint32)
        hits = hit_buffers(self._buffers, probes)
        shares = []
        for layer, record in enumerate(self._catalog.layers):
            if probes.bounds[1] == 0:
                shares.append(_Share(numbers[:0], numbers[:0], 0))
                continue
            [home] = bucket.at(record.bucket_bits)
            if layer not in self._finders or self._finders[layer][0] != home:
                self._finders[layer] = home, scanner.exact_finder(layer, home)
            finder = self._finders[layer][1]
            take_hits(probes, numbers, finder.find(probes, self._catalog.k, self._buffers), True, hits)
            slots, found = sorted_with(hits.slots[: hits.bounds[1]], hits.targets[: hits.bounds[1]])
            shares.append(_Share(found, slots, int(finder.mphf.words[0])))
        return shares, numbers[: probes.bounds[1]]

    def _add_layer(self, kmers: U64Array, canonical: U64Array) -> U32Array:
        """Store k-mers that no older layer holds, and return their slots."""
        k, buffers = self._catalog.k, self._buffers
        unitigs, places = make_unitigs(kmers, k, buffers)
        mphf, slots = make_mphf(canonical, buffers)
        evidence = make_evidence(
            unitigs, Placed(canonical, places, slots), k, self._catalog.evidence, buffers
        )
        for name, piece in (("unitigs", unitigs), ("mphf", mphf), ("evidence", evidence)):
            self._packs[name].add(piece)
        self._n_kmers += kmers.size
        return slots

    def _add_payload(self, shares: list[_Share], entries: Entries, places: U32Array) -> None:
        """Store the rows of each older layer, then those of the new one."""
        if self._catalog.payload == "presence":
            entries.values[:] = 1
        rows = grouped(entries, places, self._buffers)
        pack, n_samples = self._packs["payload"], self._growth.n_samples
        for share in shares:
            held, end = (
                rows._replace(starts=rows.starts[: share.slots.size + 1]),
                rows.starts[share.slots.size],
            )
            pack.add(encode_rows(held, share.slots, share.n_slots, n_samples, self._buffers))
            rows = Rows(rows.starts[share.slots.size :] - end, rows.samples[end:], rows.values[end:])
        pack.add(encode_rows(rows, None, rows.starts.size - 1, n_samples, self._buffers))
