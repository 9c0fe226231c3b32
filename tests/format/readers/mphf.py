"""The layout of docs/reference/format-mphf.md."""

from functools import cache
from typing import NamedTuple

from .conventions import M1, M2, WORD, G, as_bytes, canonical, fold, lists, mix, number

LISTED, DICTIONARY, SPARSE = 1, 2, 4


@cache
def route(kmer, m):
    mmers = (number(canonical(kmer[i : i + m])) for i in range(len(kmer) - m + 1))
    least = min(mix(mmer << 64 - 2 * m ^ G) >> 32 for mmer in mmers)
    x = (least + 1) * G % WORD
    return (x ^ x >> 32) * M1 % WORD >> 41


class Unitigs(NamedTuple):
    bases: str
    chunk_sizes: list[int]
    continues: list[bool]


@cache
def unitigs(piece, k):
    n, n_chunks = piece[:2]
    end = 2 + (n + n_chunks * (k - 1) + 31) // 32
    bases = "".join("ACGT"[word >> shift & 3] for word in piece[2:end] for shift in range(62, -1, -2))
    chunks = as_bytes(piece[end:])[:n_chunks]
    return Unitigs(bases, [(byte & 31) + k for byte in chunks], [byte >= 128 for byte in chunks])


def spell(piece, k):
    stored, start = unitigs(piece, k), 0
    for size in stored.chunk_sizes:
        yield from (canonical(stored.bases[i : i + k]) for i in range(start, start + size - k + 1))
        start += size


def slot_of(piece, kmer):
    (n, seed, span), (pilots, remap) = piece[:3], lists(piece[3:])
    x = (fold(number(kmer), seed, len(kmer)) ^ seed * G) * M1 % WORD
    h = (x ^ x >> 32) * M2 % WORD
    u = h >> 32
    pilot = pilots[((u * u >> 32) * 7 + u >> 3) * len(pilots) >> 32]
    y = h * (G + (pilot & 0xE0) * M1) % WORD
    slot = ((y >> 32) * span >> 32) + (pilot & 0x1F)
    return slot if slot < n else remap[slot - n]


def kmer_in_slot(evidence, stored, slot, k):
    (block_bits, rank_bits), (places, positions) = evidence[:2], lists(evidence[2:])
    chunk, rank = divmod(places[slot], 2**rank_bits)
    start = positions[chunk >> block_bits] + sum(stored.chunk_sizes[chunk - chunk % 2**block_bits : chunk])
    return canonical(stored.bases[start + rank : start + rank + k])


def fingerprint_matches(evidence, slot, kmer):
    folded = fold(number(kmer), 0, len(kmer))
    return lists(evidence)[0][slot] == mix((folded + M2) % WORD) >> 64 - evidence[0] % 256


def values_of(piece, slot, n_samples):
    """The non-zero values of a slot, by column."""
    if not piece:
        return {}
    kind, (slots, ids, starts, samples, values, large, overflow) = piece[0], lists(piece[1:])
    if kind & LISTED and slot not in slots:
        return {}
    i = slots.index(slot) if kind & LISTED else slot
    row = ids[i] if kind & DICTIONARY else i
    if kind & SPARSE:
        cells = {samples[cell]: cell for cell in range(starts[row], starts[row + 1])}
    else:
        cells = {column: row * n_samples + column for column in range(n_samples)}
    overflows = dict(zip(large, overflow, strict=True))
    return {column: value for column, cell in cells.items() if (value := overflows.get(cell, values[cell]))}


class MphfReader:
    def __init__(self, stored):
        self.stored, self.content = stored, stored.content
        self.k, self.layers, self.blocks = (self.content[name] for name in ("k", "layers", "blocks"))
        assert {layer["kind"] for layer in self.layers} <= {"unitigs-ptrhash"}
        assert {layer["evidence_kind"] for layer in self.layers} <= {"exact", "approx"}
        assert {block["kind"] for block in self.blocks} <= {"packed-rows"}
        self.packs, self.pieces = stored.packs, stored.pieces

    def items(self):
        """Each k-mer and its row."""
        for depth, layer in enumerate(self.layers):
            for stored, mphf in zip(self.pieces(layer["unitigs"]), self.pieces(layer["mphf"]), strict=True):
                yield from (
                    (kmer, self._row(kmer, depth, slot_of(mphf, kmer))) for kmer in spell(stored, self.k)
                )

    def lookup(self, kmer):
        """The row of a k-mer on either strand, or None."""
        kmer, rows = canonical(kmer), []
        for depth, layer in enumerate(self.layers):
            partition, bucket = self._bucket(kmer, layer["bucket_bits"])
            stored, mphf, evidence = (
                self.packs[layer[name][partition]][bucket] for name in ("unitigs", "mphf", "evidence")
            )
            if stored[0] == 0:
                continue
            slot = slot_of(mphf, kmer)
            if layer["evidence_kind"] == "exact":
                found = kmer_in_slot(evidence, unitigs(stored, self.k), slot, self.k) == kmer
            else:
                found = fingerprint_matches(evidence, slot, kmer)
            if found:
                rows.append(self._row(kmer, depth, slot))
        return tuple(map(max, zip(*rows, strict=True))) if rows else None

    def _bucket(self, kmer, bucket_bits):
        prefix = route(kmer, self.content["m"]) >> 23 - bucket_bits
        return divmod(prefix, 2 ** (bucket_bits - self.content["partition_bits"]))

    def _row(self, kmer, depth, slot):
        row = [0] * self.stored.n_columns
        for block in self.blocks:
            if depth < block["n_layers"]:
                partition, bucket = self._bucket(kmer, block["bucket_bits"])
                piece = self.packs[block["packs"][partition]][bucket * block["stride"] + depth]
                for column, value in values_of(piece, slot, block["n_samples"]).items():
                    row[block["first_sample"] + column] = value
        return tuple(row)
