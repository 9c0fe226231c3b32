"""A reader of format version 1 that follows docs/format.md and docs/storage.md, and uses only Zarr."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import xxhash
import zarr

G, M1, M2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
WORD = 2**64
LISTED, DICTIONARY, SPARSE = 1, 2, 4


def mix(z):
    z = (z ^ z >> 30) * M1 % WORD
    z = (z ^ z >> 27) * M2 % WORD
    return z ^ z >> 31


def canonical(bases):
    return min(bases, bases.translate(str.maketrans("ACGT", "TGCA"))[::-1])


def number(bases):
    return int(bases.translate(str.maketrans("ACGT", "0123")), 4)


@cache
def route(kmer, m):
    mmers = (number(canonical(kmer[i : i + m])) for i in range(len(kmer) - m + 1))
    least = min(mix(mmer << 64 - 2 * m ^ G) >> 32 for mmer in mmers)
    x = (least + 1) * G % WORD
    return (x ^ x >> 32) * M1 % WORD >> 41


def as_bytes(words):
    return b"".join(word.to_bytes(8, "little") for word in words)


@cache
def lists(words):
    """The lists that fill `words`."""
    found = []
    while words:
        n, width = divmod(words[0], 256)
        end = 1 + (n * width + 63) // 64
        bits = int.from_bytes(as_bytes(words[1:end]), "little")
        found.append([(bits >> i * width) % 2**width for i in range(n)])
        words = words[end:]
    return found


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
    x = (number(kmer) ^ seed * G) * M1 % WORD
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
    return lists(evidence)[0][slot] == mix((number(kmer) + M2) % WORD) >> 64 - evidence[0] % 256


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


class Reader:
    """An index in a folder. `packs` has the checked pieces of each pack, as tuples of words."""

    def __init__(self, folder):
        root = zarr.open_group(folder, mode="r")
        document = Path(folder, "zarr.json").read_bytes()
        assert xxhash.xxh3_64_hexdigest(document[:-37]) == root.attrs["obikmer_xxh3"]
        manifest = root.attrs["obikmer"]
        assert manifest["format_version"] == 1
        self.content = content = manifest["content"]
        self.k, self.layers, self.blocks = content["k"], content["layers"], content["blocks"]
        assert {layer["kind"] for layer in self.layers} <= {"unitigs-ptrhash"}
        assert {layer["evidence_kind"] for layer in self.layers} <= {"exact", "approx"}
        assert {block["kind"] for block in self.blocks} <= {"packed-rows"}
        self.labels = [sample["label"] for sample in content["samples"]]
        self.n_columns = {"counts": len(self.labels), "presence": len(self.labels), "set": 0}[
            content["payload"]
        ]
        self.packs = {path: self._pieces(root[path][:], n, check) for path, _, n, check in manifest["packs"]}

    @staticmethod
    def _pieces(words, n, checksum):
        directory = words[-(3 * n + 1) :]
        assert xxhash.xxh3_64_hexdigest(directory.tobytes()) == checksum
        pieces = []
        for start, length, own_checksum in directory[:-1].reshape(n, 3).tolist():
            pieces.append(tuple(words[start : start + length].tolist()))
            assert xxhash.xxh3_64_intdigest(as_bytes(pieces[-1])) == own_checksum
        return pieces

    def pieces(self, paths):
        return [piece for path in paths for piece in self.packs[path]]

    def spectra(self):
        return {
            label: dict(zip(piece[: len(piece) // 2], piece[len(piece) // 2 :], strict=True))
            for label, piece in zip(self.labels, self.pieces(self.content["spectra"]), strict=True)
        }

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
        row = [0] * self.n_columns
        for block in self.blocks:
            if depth < block["n_layers"]:
                partition, bucket = self._bucket(kmer, block["bucket_bits"])
                piece = self.packs[block["packs"][partition]][bucket * block["stride"] + depth]
                for column, value in values_of(piece, slot, block["n_samples"]).items():
                    row[block["first_sample"] + column] = value
        return tuple(row)
