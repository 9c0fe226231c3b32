"""Scan what an index stores, a batch of buckets at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Component
from obikmer.index.layers.interface import Scanner, Span
from obikmer.index.layers.mphf import pieces as layers
from obikmer.index.layers.mphf.pieces import SlotFinder, as_pieces
from obikmer.index.payloads.interface import grouped, joined
from obikmer.index.payloads.packed_rows import AskedSlots, PackedRows
from obikmer.index.prefix import Prefix, batch_bits
from obikmer.index.reader import IndexReader
from obikmer.index.settings import Evidence
from obikmer.kernels.dictionary.evidence import Placed
from obikmer.kernels.jit import I64Array, KmerArray, U8Array
from obikmer.kernels.packed_ints import Pieces
from obikmer.kernels.payload.read import Wanted
from obikmer.kernels.rows import Entries, Rows
from obikmer.kernels.work import WorkArrays

# The values in a block of rows.
_BLOCK_VALUES = 1 << 19


class Expanded(NamedTuple):
    """Some stored buckets: their unitigs, their k-mers as those spell them, and where each k-mer is."""

    unitigs: Pieces
    spelt: KmerArray
    placed: Placed


class _Payload(NamedTuple):
    """The pieces of one group of columns, and the bucket of the layer that each belongs to."""

    pieces: Pieces
    homes: I64Array
    encoding: PackedRows


def _next_step(step: int, entries: Entries) -> int:
    """How many rows to read next, after `step` rows had `entries`. Sparse rows allow more at a time."""
    return max(1, min(4 * step, step * _BLOCK_VALUES // (entries.rows.size + 1)))


class MphfScanner(Scanner):
    """One thread's reader. A prefix lies within a partition, and a result is valid until the next call."""

    def __init__(self, reader: IndexReader, work: WorkArrays | None = None) -> None:
        super().__init__(reader)
        self.work = work or WorkArrays()
        """Holds the latest batch. `expand` and `exact_finder` start it anew."""
        self._rows_work = WorkArrays()

    def batches(self, layer: int, prefix: Prefix) -> list[Prefix]:
        """`prefix` in parts of a convenient size, each of whole buckets of the layer."""
        entry = self.catalog.layers[layer]
        return prefix.at(batch_bits(entry.n_kmers, 0, prefix.bits, entry.bucket_bits))

    def pieces(
        self, layer: int, component: Component, prefix: Prefix, chosen: I64Array | None = None
    ) -> Pieces:
        """A component's pieces for the buckets that overlap `prefix`, or for the `chosen` among them."""
        entry = self.catalog.layers[layer]
        partition, numbers = self._numbers(prefix, entry.bucket_bits)
        pack = self.reader.pack(entry.components[component][partition])
        return as_pieces(*pack.view(numbers if chosen is None else numbers[chosen]))

    def expand(self, layer: int, prefix: Prefix) -> Expanded:
        self.work.reset()
        unitigs, parts = self.pieces(layer, "unitigs", prefix), self.pieces(layer, "mphf", prefix)
        return Expanded(unitigs, *layers.expand(unitigs, parts, self.catalog.k, self.work))

    def exact_finder(self, layer: int, prefix: Prefix, bounds: I64Array) -> SlotFinder:
        """A finder that trusts no fingerprint, for the equal parts of `prefix` that have `bounds`."""
        self.work.reset()
        entry = self.catalog.layers[layer]
        homes = np.arange(bounds.size - 1) * len(prefix.values_at(entry.bucket_bits)) // (bounds.size - 1)
        # A part with nothing to find is given a piece that is needed anyway.
        used = bounds[1:] > bounds[:-1]
        homes = np.where(used, homes, homes[used.argmax()])
        parts, unitigs = (self.pieces(layer, name, prefix, homes) for name in ("mphf", "unitigs"))
        if entry.evidence_kind == "exact":
            return SlotFinder(parts, self.pieces(layer, "evidence", prefix, homes), unitigs)
        _, firsts, places = np.unique(homes, return_index=True, return_inverse=True)
        stored, stored_parts = (Pieces(pieces.words, pieces.starts[firsts]) for pieces in (unitigs, parts))
        placed = layers.expand(stored, stored_parts, self.catalog.k, self.work)[1]
        made = layers.make_evidence(stored, placed, self.catalog.k, Evidence(), self.work)
        return SlotFinder(parts, as_pieces(made.words, made.starts[places]), unitigs)

    def payloads(self, layer: int, prefix: Prefix) -> list[_Payload]:
        """The pieces that have values of the layer's k-mers under `prefix`."""
        n_homes, payloads = len(prefix.values_at(self.catalog.layers[layer].bucket_bits)), []
        for group in (group for group in self.catalog.blocks if layer < group.n_layers):
            partition, buckets = self._numbers(prefix, group.bucket_bits)
            pack, numbers = self.reader.pack(group.packs[partition]), buckets * group.stride + layer
            if (used := np.flatnonzero(pack.sizes()[numbers])).size:
                pieces, homes = as_pieces(*pack.view(numbers[used])), used * n_homes // numbers.size
                payloads.append(_Payload(pieces, homes, PackedRows(group.first_sample, group.n_samples)))
        return payloads

    def entries(self, payloads: list[_Payload], wanted: Wanted, work: WorkArrays) -> Entries:
        """The values of some slots; row i is that of `wanted.slots[i]`."""
        return joined(
            [encoding.decode(pieces, AskedSlots(homes, wanted), work) for pieces, homes, encoding in payloads]
        )

    def row_blocks(
        self, layer: int, prefix: Prefix, bounds: I64Array, chosen: range
    ) -> Iterator[tuple[slice, Rows]]:
        """The rows of `chosen` slots, numbered across buckets with `bounds`, in blocks of bounded size."""
        payloads, work = self.payloads(layer, prefix), self._rows_work
        start, step = chosen.start, self._rows_at_once()
        while start < chosen.stop:
            numbers = np.arange(min(step, chosen.stop - start), dtype=np.uint32)
            inside = np.clip(bounds - start, 0, numbers.size)
            work.reset()
            slots = layers.across_buckets(numbers, inside, start - bounds, work)
            entries = self.entries(payloads, Wanted(slots, inside), work)
            rows = grouped(entries, numbers, work, none_empty=len(self.catalog.columns) == 1)
            yield slice(start, start + numbers.size), rows
            start, step = start + step, _next_step(step, entries)

    def rows(self, partition: int) -> Iterator[tuple[Rows, None]]:
        for layer in range(self.catalog.n_layers):
            for batch in self.batches(layer, Prefix(partition, self.catalog.partition_bits)):
                bounds = layers.bounds_of(layers.kmer_counts(self.pieces(layer, "mphf", batch)))
                yield from (
                    (rows, None) for _, rows in self.row_blocks(layer, batch, bounds, range(bounds[-1]))
                )

    def blocks(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        for batch in self.batches(span.layer, span.prefix):
            kmers, bounds, _, slots = self.expand(span.layer, batch).placed
            by_slot = self.work.empty(kmers.size, kmers.dtype)
            by_slot[layers.across_buckets(slots, bounds, bounds, self.work)] = kmers
            share = span.share_of(kmers.size)
            yield from (
                (by_slot[part], rows) for part, rows in self.row_blocks(span.layer, batch, bounds, share)
            )

    def count(self, span: Span) -> int:
        parts = (self.pieces(span.layer, "mphf", batch) for batch in self.batches(span.layer, span.prefix))
        return sum(len(span.share_of(int(layers.kmer_counts(part).sum()))) for part in parts)

    def paths(self, span: Span) -> Iterator[tuple[KmerArray, Rows]]:
        for batch in self.batches(span.layer, span.prefix):
            _, spelt, (_, bounds, _, slots) = self.expand(span.layer, batch)
            payloads, step = self.payloads(span.layer, batch), self._rows_at_once()
            share, work = span.share_of(spelt.size), self._rows_work
            start = share.start
            while start < share.stop:
                part = slice(start, min(start + step, share.stop))
                wanted = Wanted(slots[part].copy(), np.clip(bounds, part.start, part.stop) - start)
                numbers, sizes = np.arange(wanted.slots.size, dtype=np.uint32), np.diff(bounds)
                work.reset()
                layers.sort_by_slot(wanted.slots, numbers, wanted.bounds, sizes, work)
                entries = self.entries(payloads, wanted, work)
                yield spelt[part], grouped(entries, numbers, work)
                start, step = part.stop, _next_step(step, entries)

    def _rows_at_once(self) -> int:
        return max(1, _BLOCK_VALUES // max(1, len(self.catalog.columns)))

    def unitigs(self, span: Span) -> Iterator[U8Array]:
        # Unitigs are not divided: the first share of a bucket has them all.
        for batch in self.batches(span.layer, span.prefix) if span.share == 0 else ():
            self.work.reset()
            yield layers.spell(self.pieces(span.layer, "unitigs", batch), self.catalog.k, self.work)

    def _numbers(self, prefix: Prefix, bucket_bits: int) -> tuple[int, I64Array]:
        """The partition of `prefix`, and the numbers in it of the buckets that overlap `prefix`."""
        values = prefix.values_at(bucket_bits)
        return self.catalog.address(np.arange(values.start, values.stop), bucket_bits)
