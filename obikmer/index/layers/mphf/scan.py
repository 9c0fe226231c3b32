"""Scan what an index stores, a batch of buckets at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.interface import Scanner, Span
from obikmer.index.layers.mphf import pieces as layers
from obikmer.index.layers.mphf.pieces import Finder, as_pieces
from obikmer.index.payloads.packed_rows import entry_buffers, grouped
from obikmer.index.prefix import Prefix, batch_bits
from obikmer.index.reader import IndexReader
from obikmer.index.settings import Evidence
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.dictionary.evidence import Placed
from obikmer.kernels.jit import I64Array, U8Array, U64Array
from obikmer.kernels.ordering import sort_slots
from obikmer.kernels.packed_ints import Pieces
from obikmer.kernels.payload.read import Columns, Wanted, read_entries
from obikmer.kernels.rows import Entries, Rows

# The values in a block of rows.
_BLOCK_VALUES = 1 << 19


class Expanded(NamedTuple):
    """Some stored buckets: their unitigs, their k-mers as those spell them, and where each k-mer is."""

    unitigs: Pieces
    spelt: U64Array
    placed: Placed


class _Payload(NamedTuple):
    """The pieces of one block of columns, and the bucket of the layer that each belongs to."""

    pieces: Pieces
    homes: I64Array
    columns: Columns


class MphfScanner(Scanner):
    """One thread's reader. A prefix lies within a partition, and a result is valid until the next call."""

    def __init__(self, reader: IndexReader, buffers: Buffers | None = None) -> None:
        super().__init__(reader)
        self.buffers = buffers or Buffers()

    def batches(self, layer: int, prefix: Prefix) -> list[Prefix]:
        """`prefix` in parts of a convenient size, each of whole buckets of the layer."""
        record = self.catalog.layers[layer]
        return prefix.at(batch_bits(record.n_kmers, 0, prefix.bits, record.bucket_bits))

    def pieces(self, layer: int, component: str, prefix: Prefix, chosen: I64Array | None = None) -> Pieces:
        """A component's pieces for the buckets that overlap `prefix`, or for the `chosen` among them."""
        record = self.catalog.layers[layer]
        partition, numbers = self._numbers(prefix, record.bucket_bits)
        pack = self.reader.pack(getattr(record, component)[partition])
        return as_pieces(*pack.view(numbers if chosen is None else numbers[chosen]))

    def expand(self, layer: int, prefix: Prefix) -> Expanded:
        unitigs, parts = self.pieces(layer, "unitigs", prefix), self.pieces(layer, "mphf", prefix)
        return Expanded(unitigs, *layers.expand(unitigs, parts, self.catalog.k, self.buffers))

    def exact_finder(self, layer: int, prefix: Prefix, bounds: I64Array) -> Finder:
        """A finder that trusts no fingerprint, for the equal parts of `prefix` that have `bounds`."""
        record = self.catalog.layers[layer]
        homes = np.arange(bounds.size - 1) * len(prefix.values_at(record.bucket_bits)) // (bounds.size - 1)
        # A part with nothing to find is given a piece that is needed anyway.
        used = bounds[1:] > bounds[:-1]
        homes = np.where(used, homes, homes[used.argmax()])
        parts, unitigs = (self.pieces(layer, name, prefix, homes) for name in ("mphf", "unitigs"))
        if record.evidence_kind == "exact":
            return Finder(parts, self.pieces(layer, "evidence", prefix, homes), unitigs)
        _, firsts, places = np.unique(homes, return_index=True, return_inverse=True)
        stored, stored_parts = (Pieces(pieces.words, pieces.starts[firsts]) for pieces in (unitigs, parts))
        placed = layers.expand(stored, stored_parts, self.catalog.k, self.buffers)[1]
        made = layers.make_evidence(stored, placed, self.catalog.k, Evidence(), self.buffers)
        return Finder(parts, as_pieces(made.words, made.starts[places]), unitigs)

    def payloads(self, layer: int, prefix: Prefix) -> list[_Payload]:
        """The pieces that have values of the layer's k-mers under `prefix`."""
        n_homes, payloads = len(prefix.values_at(self.catalog.layers[layer].bucket_bits)), []
        for block in (block for block in self.catalog.blocks if layer < block.n_layers):
            partition, buckets = self._numbers(prefix, block.bucket_bits)
            pack, numbers = self.reader.pack(block.packs[partition]), buckets * block.stride + layer
            if (used := np.flatnonzero(pack.sizes()[numbers])).size:
                pieces, homes = as_pieces(*pack.view(numbers[used])), used * n_homes // numbers.size
                payloads.append(_Payload(pieces, homes, Columns(block.first_sample, block.n_samples)))
        return payloads

    def entries(self, payloads: list[_Payload], wanted: Wanted) -> Entries:
        """The values of some slots; row i is that of `wanted.slots[i]`."""
        size, room = 0, 2 * _BLOCK_VALUES
        for payload in payloads:
            while True:
                free = Entries(*(array[size:] for array in entry_buffers(self.buffers, room, keep=size)))
                if (added := read_entries(*payload, wanted, free)) >= 0:
                    break
                room *= 4
            size += added
        return entry_buffers(self.buffers, size)

    def row_blocks(
        self, layer: int, prefix: Prefix, bounds: I64Array, chosen: range
    ) -> Iterator[tuple[slice, Rows]]:
        """The rows of `chosen` slots, numbered across buckets with `bounds`, in blocks of bounded size."""
        payloads = self.payloads(layer, prefix)
        start, step = chosen.start, self._rows_at_once()
        while start < chosen.stop:
            numbers = np.arange(min(step, chosen.stop - start), dtype=np.uint32)
            inside = np.clip(bounds - start, 0, numbers.size)
            slots = layers.across_buckets(numbers, inside, start - bounds, self.buffers)
            entries = self.entries(payloads, Wanted(slots, inside))
            rows = grouped(entries, numbers, self.buffers, none_empty=len(self.catalog.columns) == 1)
            yield slice(start, start + numbers.size), rows
            start, step = start + step, max(1, min(4 * step, step * _BLOCK_VALUES // (entries.rows.size + 1)))

    def rows(self, partition: int) -> Iterator[Rows]:
        for layer in range(self.catalog.n_layers):
            for batch in self.batches(layer, Prefix(partition, self.catalog.partition_bits)):
                bounds = layers.bounds_of(layers.kmer_counts(self.pieces(layer, "mphf", batch)))
                yield from (rows for _, rows in self.row_blocks(layer, batch, bounds, range(bounds[-1])))

    def blocks(self, span: Span) -> Iterator[tuple[U64Array, Rows]]:
        for batch in self.batches(span.layer, span.prefix):
            kmers, bounds, _, slots = self.expand(span.layer, batch).placed
            by_slot = self.buffers.u64("k-mers by slot", kmers.size)
            by_slot[layers.across_buckets(slots, bounds, bounds, self.buffers)] = kmers
            share = span.share_of(kmers.size)
            yield from (
                (by_slot[part], rows) for part, rows in self.row_blocks(span.layer, batch, bounds, share)
            )

    def paths(self, span: Span) -> Iterator[tuple[U64Array, Rows]]:
        for batch in self.batches(span.layer, span.prefix):
            _, spelt, (_, bounds, _, slots) = self.expand(span.layer, batch)
            payloads, step = self.payloads(span.layer, batch), self._rows_at_once()
            share = span.share_of(spelt.size)
            for start in share[::step]:
                part = slice(start, min(start + step, share.stop))
                wanted = Wanted(slots[part].copy(), np.clip(bounds, part.start, part.stop) - start)
                numbers, sizes = np.arange(wanted.slots.size, dtype=np.uint32), np.diff(bounds)
                sort_slots(
                    wanted.slots, numbers, wanted.bounds, sizes, self.buffers.u32("table", int(sizes.max()))
                )
                yield spelt[part], grouped(self.entries(payloads, wanted), numbers, self.buffers)

    def _rows_at_once(self) -> int:
        return max(1, _BLOCK_VALUES // max(1, len(self.catalog.columns)))

    def unitigs(self, span: Span) -> Iterator[U8Array]:
        # Unitigs are not divided: the first share of a bucket has them all.
        for batch in self.batches(span.layer, span.prefix) if span.share == 0 else ():
            yield layers.spell(self.pieces(span.layer, "unitigs", batch), self.catalog.k, self.buffers)

    def _numbers(self, prefix: Prefix, bucket_bits: int) -> tuple[int, I64Array]:
        """The partition of `prefix`, and the numbers in it of the buckets that overlap `prefix`."""
        values = prefix.values_at(bucket_bits)
        return self.catalog.address(np.arange(values.start, values.stop), bucket_bits)
