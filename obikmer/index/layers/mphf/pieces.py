"""Some buckets of a layer: making their unitigs, MPHF and evidence, and finding k-mers with them."""

from typing import NamedTuple

import numpy as np

from obikmer.index.settings import Evidence
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.dictionary import evidence, mphf, pilots, unitigs
from obikmer.kernels.dictionary.evidence import Placed, Probes
from obikmer.kernels.dictionary.junctions import StretchGraph
from obikmer.kernels.flags import SPARE
from obikmer.kernels.jit import I64Array, U8Array, U32Array, U32View, U64Array, U64View
from obikmer.kernels.packed_ints import NewPieces, Pieces
from obikmer.kernels.search.hits import canonicalise


class Finder(NamedTuple):
    """The pieces in which the segments of some probes are sought. Fingerprints need no unitigs."""

    mphf: Pieces
    evidence: Pieces
    unitigs: Pieces | None

    def find(self, probes: Probes, k: int, buffers: Buffers) -> U32Array:
        """The slot of each probe, or NONE."""
        slots = buffers.u32("found slots", int(probes.bounds[-1]))
        work = buffers.u64("tiles", 4 * mphf.TILE)
        mphf.locate(self.mphf, probes.kmers, probes.bounds, slots, work)
        if self.unitigs is None:
            evidence.confirm_fingerprints(self.evidence, probes, slots)
        else:
            evidence.confirm_exact(self.evidence, self.unitigs, probes, k, slots, work)
        return slots


def as_pieces(words: U64View, starts: I64Array) -> Pieces:
    words = words.view()
    words.flags.writeable = False
    return Pieces(words, starts)


def readable(made: NewPieces) -> Pieces:
    return as_pieces(made.words, made.starts[:-1])


def room_for(name: str, words: int, bounds: I64Array, buffers: Buffers) -> NewPieces:
    """Room for a piece for each bucket: `words` in all, and 32 more for each."""
    return NewPieces(buffers.u64(name, words + 32 * bounds.size), np.zeros(bounds.size, np.int64))


def largest(bounds: I64Array) -> int:
    return int((bounds[1:] - bounds[:-1]).max())


def kmer_counts(pieces: Pieces) -> I64Array:
    """The k-mers of each piece of unitigs or of an MPHF."""
    return pieces.words[pieces.starts].view(np.int64)


def bounds_of(sizes: I64Array) -> I64Array:
    return np.concatenate([[0], np.cumsum(sizes)])


def make_unitigs(kmers: U64View, bounds: I64Array, k: int, buffers: Buffers) -> tuple[NewPieces, U32Array]:
    """The unitigs of each bucket of distinct k-mers on any strand, and the place of each k-mer."""
    n = largest(bounds)
    graph = StretchGraph(
        buffers.u32("firsts", n + SPARE),
        buffers.u32("links", 2 * n),
        buffers.table("table", 8 * n),
        buffers.get(f"junctions {k}", 2 * n, kmers.dtype),
        buffers.u32("sides", 4 * n),
        buffers.u8("flags", n + SPARE),
    )
    places, made = buffers.u32("places", kmers.size), room_for("unitigs", 3 * kmers.size, bounds, buffers)
    unitigs.build_unitigs(kmers, bounds, k, graph, places, made)
    return made, places


def make_mphf(kmers: U64View, bounds: I64Array, buffers: Buffers) -> tuple[NewPieces, U32Array]:
    """The MPHF of each bucket of distinct canonical k-mers, and the slot of each k-mer."""
    size = 2 * largest(bounds) + 64
    # The search borrows the arrays of the unitigs' graph, which are in cache.
    search = pilots.PilotSearch(
        buffers.u64("junctions", size),
        buffers.u32("firsts", size),
        buffers.u32("links", size),
        buffers.u32("sides", size),
        buffers.u32("table", size),
        buffers.u8("flags", size),
        buffers.u32("group sizes", pilots.MAX_GROUP + 2),
    )
    slots, made = buffers.u32("slots", kmers.size), room_for("mphf", kmers.size // 8, bounds, buffers)
    if not pilots.build_parts(kmers, bounds, search, slots, made):
        raise RuntimeError("No perfect hash function was found: the k-mers cannot be distinct.")
    return made, slots


def make_evidence(unitigs: Pieces, placed: Placed, k: int, kind: Evidence, buffers: Buffers) -> NewPieces:
    made = room_for("evidence", placed.kmers.size, placed.bounds, buffers)
    work = buffers.u32("table", largest(placed.bounds))
    if kind.is_exact:
        evidence.write_exact(unitigs, k, placed, kind.block_bits or 0, work, made)
    else:
        evidence.write_fingerprints(placed, kind.b or 0, work, made)
    return made


def expand(stored: Pieces, parts: Pieces, k: int, buffers: Buffers) -> tuple[U64Array, Placed]:
    """The k-mers of `stored` unitigs as those spell them, and their places, and their slots in `parts`."""
    bounds = bounds_of(kmer_counts(stored))
    n = int(bounds[-1])
    spelt = buffers.u64("spelt", n)
    placed = Placed(buffers.u64("canonical", n), bounds, buffers.u32("places", n), buffers.u32("slots", n))
    unitigs.expand_unitigs(stored, k, spelt, placed.places)
    canonicalise(spelt, k, placed.kmers)
    mphf.locate(parts, placed.kmers, bounds, placed.slots, buffers.u64("tiles", mphf.TILE))
    return spelt, placed


def across_buckets(slots: U32View, bounds: I64Array, offsets: I64Array, buffers: Buffers) -> U32Array:
    """The slots of each bucket, plus its offset."""
    out = buffers.u32("slots across buckets", int(bounds[-1]))
    mphf.spread(slots, bounds, offsets, out)
    return out


def spell(stored: Pieces, k: int, buffers: Buffers) -> U8Array:
    """The letters of `stored` unitigs, with a line feed after each."""
    letters = buffers.u8(
        "letters", int(kmer_counts(stored).sum()) + k * int(stored.words[stored.starts + 1].sum())
    )
    return letters[: unitigs.spell_unitigs(stored, k, letters)]
