"""Scan what an index stores, one bucket at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from obikmer.index.layer import Finder, Placed, as_pieces, expand, make_evidence, spell
from obikmer.index.prefix import Prefix
from obikmer.index.settings import Evidence
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.jit import U8Array, U32Array, U32View, U64Array
from obikmer.kernels.payload_read import Columns, read_entries
from obikmer.kernels.rows import Entries, Rows, group_entries

if TYPE_CHECKING:
    from obikmer.index.reader import IndexReader, Span

# The values in a block of rows.
_BLOCK_VALUES = 1 << 20
Payloads = list[tuple[U64Array, Columns]]


def entry_buffers(buffers: Buffers, size: int, keep: int = 0) -> Entries:
    return Entries(*(buffers.get(f"entry {name}", size, np.uint32, keep=keep) for name in Entries._fields))


def grouped(entries: Entries, places: U32View, buffers: Buffers) -> Rows:
    """`entries` as rows, of which row r is at `places[r]`."""
    size = entries.rows.size
    rows = Rows(
        buffers.i64("starts", places.size + 1), buffers.u32("samples", size), buffers.u32("values", size)
    )
    group_entries(entries, places, rows)
    return rows


class Scanner:
    """One thread's reader of buckets. What a method returns is valid until the next call."""

    def __init__(self, reader: "IndexReader", buffers: Buffers | None = None) -> None:
        self.reader = reader
        self.catalog = reader.catalog
        self.buffers = buffers or Buffers()

    def expand(self, layer: int, bucket: Prefix) -> tuple[U64Array, U64Array, Placed]:
        """A bucket's unitigs piece, its k-mers as that spells them, and their places and slots."""
        record = self.catalog.layers[layer]
        unitigs = self.reader.piece(record.unitigs, bucket)
        return unitigs, *expand(unitigs, self.reader.piece(record.mphf, bucket), self.catalog.k, self.buffers)

    def exact_finder(self, layer: int, bucket: Prefix) -> Finder:
        """A lasting finder for one bucket that trusts no fingerprint."""
        record = self.catalog.layers[layer]
        if record.evidence_kind == "exact":
            unitigs, evidence = (
                self.reader.piece(record.unitigs, bucket),
                self.reader.piece(record.evidence, bucket),
            )
        else:
            unitigs, _, placed = self.expand(layer, bucket)
            made = make_evidence(unitigs, placed, self.catalog.k, Evidence(), self.buffers)
            evidence = np.pad(made, (0, 2))
        return Finder(
            as_pieces(self.reader.piece(record.mphf, bucket)), as_pieces(evidence), as_pieces(unitigs)
        )

    def payloads(self, layer: int, prefix: Prefix) -> Payloads:
        """The pieces with values of the layer's k-mers under `prefix`, which is within one of its buckets."""
        pieces = []
        for block in self.catalog.blocks:
            for bucket in prefix.at(block.bucket_bits) if layer < block.n_layers else ():
                partition, number = bucket.split(self.catalog.partition_bits)
                pack, number = self.reader.pack(block.packs[partition]), number * block.stride + layer
                if (piece := pack.piece(number)).size:
                    pieces.append((piece, Columns(block.first_sample, block.n_samples)))
        return pieces

    def entries(self, payloads: Payloads, slots: U32View) -> Entries:
        """The values of ascending `slots`; row i is that of `slots[i]`."""
        size = 0
        for piece, columns in payloads:
            done = 0
            while done < slots.size:
                room = entry_buffers(self.buffers, max(2 * size, _BLOCK_VALUES) + columns.size, keep=size)
                free = Entries(*(array[size:] for array in room))
                n_slots, n_entries = read_entries(piece, columns, slots[done:], done, free)
                done, size = done + n_slots, size + n_entries
        return entry_buffers(self.buffers, size)

    def row_blocks(self, layer: int, bucket: Prefix, slots: range) -> Iterator[tuple[U32Array, Rows]]:
        """The rows of a range of slots, in blocks of bounded size."""
        payloads = self.payloads(layer, bucket)
        start, step = slots.start, max(1, _BLOCK_VALUES // max(1, len(self.catalog.columns)))
        while start < slots.stop:
            block = np.arange(start, min(start + step, slots.stop), dtype=np.uint32)
            entries = self.entries(payloads, block)
            yield block, grouped(entries, block - np.uint32(start), self.buffers)
            start, step = start + step, max(1, min(4 * step, step * _BLOCK_VALUES // (entries.rows.size + 1)))

    def rows(self, partition: int) -> Iterator[Rows]:
        for layer, record in enumerate(self.catalog.layers):
            for bucket in Prefix(partition, self.catalog.partition_bits).at(record.bucket_bits):
                n_kmers = int(self.reader.piece(record.mphf, bucket)[0])
                yield from (rows for _, rows in self.row_blocks(layer, bucket, range(n_kmers)))

    def blocks(self, span: "Span") -> Iterator[tuple[U64Array, Rows]]:
        for bucket in self._buckets(span):
            placed = self.expand(span.layer, bucket)[2]
            by_slot = self.buffers.u64("k-mers by slot", placed.kmers.size)
            by_slot[placed.slots] = placed.kmers
            first, end = (by_slot.size * share // span.n_shares for share in (span.share, span.share + 1))
            for slots, rows in self.row_blocks(span.layer, bucket, range(first, end)):
                yield by_slot[slots[0] : slots[-1] + 1], rows

    def unitigs(self, span: "Span") -> Iterator[U8Array]:
        # Unitigs are not divided: the first share of a bucket has them all.
        for bucket in self._buckets(span) if span.share == 0 else ():
            piece = self.reader.piece(self.catalog.layers[span.layer].unitigs, bucket)
            yield spell(piece, self.catalog.k, self.buffers)

    def _buckets(self, span: "Span") -> list[Prefix]:
        return [Prefix(value, self.catalog.layers[span.layer].bucket_bits) for value in span.buckets]
