"""Layers, blocks and buckets of the layout of docs/reference/format-dense.md."""

from bisect import bisect_right
from itertools import pairwise

from .conventions import canonical, integers, words_for
from .minimizers import place
from .pieces import Piece
from .sections import Section


class DenseReader:
    """`buckets` has, for each pack set, the pieces of each partition."""

    def __init__(self, stored):
        self.stored, self.content = stored, stored.content
        self.k, self.layers, self.blocks = (self.content[name] for name in ("k", "layers", "blocks"))
        self.m, self.partition_bits = self.content["m"], self.content["partition_bits"]
        assert {layer["kind"] for layer in self.layers} <= {"superkmers"}
        assert {block["kind"] for block in self.blocks} <= {"row-runs"}
        assert (self.content["evidence"]["kind"], self.content["evidence"]["block_bits"]) == ("exact", None)

        sets = {(owner["packs"], owner["bucket_bits"]) for owner in self.layers + self.blocks}
        assert sorted(name for name, _ in sets) == sorted(stored.sets)
        self.buckets = {
            name: [self._buckets(i, pieces, bits) for i, pieces in enumerate(stored.sets[name])]
            for name, bits in sets
        }
        for layer in self.layers:
            assert layer["n_kmers"] == sum(piece.n_kmers for piece in self.pieces(layer))
            assert layer["n_bytes"] == 8 * sum(piece.values_at for piece in self.pieces(layer))
        self.sections = {
            piece: self._sections(block, piece) for block in self.blocks for piece in self.pieces(block)
        }
        if not self.blocks:
            assert all(p.values_at == len(p.words) for layer in self.layers for p in self.pieces(layer))

    def _buckets(self, partition, stored, bucket_bits):
        split = len(stored) > 2 ** (bucket_bits - self.partition_bits)
        pieces = [Piece(words, self.k, self.m) for words in (stored[:-1] if split else stored)]
        if split:
            assert stored[-1] == tuple(piece.first_address for piece in pieces)
        address, earlier = partition << 64 - self.partition_bits, 0
        for piece in pieces:
            assert (piece.first_address, piece.earlier) == (address, earlier)
            assert piece.bits >= bucket_bits if split else piece.bits == bucket_bits
            address, earlier = address + 2 ** (64 - piece.bits), earlier + len(piece.superkmers)
        assert address == partition + 1 << 64 - self.partition_bits
        return pieces

    def _sections(self, block, piece):
        """The sections of a piece by layer, which follow their offsets end to end."""
        has_layer = any(layer["packs"] == block["packs"] for layer in self.layers)
        assert has_layer or not piece.superkmers
        n = block["n_layers"] + (not has_layer)
        offsets = {i: at for i, at in enumerate(integers(piece.words[piece.values_at :], 32, n)) if at}
        bounds = [*offsets.values(), len(piece.words)]
        assert bounds[0] == piece.values_at + words_for(32 * n)
        sections = {}
        for depth, (start, end) in zip(offsets, pairwise(bounds), strict=True):
            assert depth < block["n_layers"]
            sections[depth] = section = Section(
                piece.words[start:end], block["n_samples"], self.content["payload"], self.stored.features
            )
            self._check(section, piece, self.layers[depth])
        return sections

    def _check(self, section, piece, layer):
        """A section has values only for k-mers of its own bucket, and counts them."""
        partition = self.buckets[layer["packs"]][piece.first_address >> 64 - self.partition_bits]
        n_values = 0
        for member, rows in section.segments.items():
            kmers = partition[bisect_right(partition, member, key=lambda p: p.earlier) - 1].kmers[member]
            assert len(rows) <= len(kmers)
            for index, kmer in enumerate(kmers):
                values = [value for value in section.row(member, index) if value]
                n_values += len(values)
                if not piece.holds(place(kmer, self.m).address):
                    assert not values
                    self.stored.features.add("a member with k-mers of another piece")
        assert n_values == section.n_values

    def pieces(self, owner):
        """Those of a layer or of a block."""
        return [piece for partition in self.buckets[owner["packs"]] for piece in partition]

    def items(self):
        """Each k-mer and its row."""
        for depth, layer in enumerate(self.layers):
            for piece in self.pieces(layer):
                for member, kmers in piece.kmers.items():
                    yield from ((kmer, self._row(kmer, depth, member, i)) for i, kmer in enumerate(kmers))

    def lookup(self, kmer):
        """The row of a k-mer on either strand, or None."""
        kmer = canonical(kmer)
        placed = place(kmer, self.m)
        for depth, layer in enumerate(self.layers):
            if found := self._piece(layer, placed.address).find(placed):
                return self._row(kmer, depth, *found)
        return None

    def _piece(self, owner, address):
        partition = self.buckets[owner["packs"]][address >> 64 - self.partition_bits]
        return partition[bisect_right(partition, address, key=lambda piece: piece.first_address) - 1]

    def _row(self, kmer, depth, member, index):
        row, address = [0] * self.stored.n_columns, place(kmer, self.m).address
        for block in self.blocks:
            if section := self.sections[self._piece(block, address)].get(depth):
                first = block["first_sample"]
                row[first : first + block["n_samples"]] = section.row(member, index)
        return tuple(row)
