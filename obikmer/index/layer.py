"""One bucket of a layer: making its unitigs, MPHF and evidence, and finding k-mers with them."""

import math
from typing import NamedTuple

import numpy as np

from obikmer.index.settings import Evidence
from obikmer.kernels import evidence, mphf, pilots, unitigs
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.evidence import Probes
from obikmer.kernels.fields import Pieces
from obikmer.kernels.hits import canonicalise
from obikmer.kernels.jit import I64Array, U8Array, U32Array, U64Array, U64View

_SEEDS = 200


class Placed(NamedTuple):
    """A bucket's canonical k-mers in some order, with their places in the unitigs and their slots."""

    kmers: U64Array
    places: U32Array
    slots: U32Array


class Finder(NamedTuple):
    """The pieces in which the segments of some probes are sought. Fingerprints need no unitigs."""

    mphf: Pieces
    evidence: Pieces
    unitigs: Pieces | None

    def find(self, probes: Probes, k: int, buffers: Buffers) -> U32Array:
        """The slot of each probe, or NONE."""
        slots = buffers.u32("found slots", int(probes.bounds[-1]))
        mphf.locate(self.mphf, probes.kmers, probes.bounds, slots)
        if self.unitigs is None:
            evidence.confirm_fingerprints(self.evidence, probes, slots)
        else:
            work = buffers.u64("stored k-mers", evidence.TILE)
            evidence.confirm_exact(self.evidence, self.unitigs, probes, k, slots, work)
        return slots


def as_pieces(words: U64View, starts: I64Array | None = None) -> Pieces:
    """Pieces as kernels take them; by default `words` is a single one."""
    words = words.view()
    words.flags.writeable = False
    return Pieces(words, np.zeros(1, np.int64) if starts is None else starts)


def make_unitigs(kmers: U64View, k: int, buffers: Buffers) -> tuple[U64Array, U32Array]:
    """The unitigs piece of distinct k-mers on any strand, and the place of each."""
    n = kmers.size
    graph = unitigs.Graph(
        buffers.table("table", 3 * n),
        buffers.u64("junctions", 2 * n),
        buffers.u32("sides", 4 * n),
        buffers.u32("links", 2 * n),
        buffers.u8("lengths", n),
    )
    places, piece = buffers.u32("places", n), buffers.u64("unitigs piece", 2 * n + 6)
    return piece[: unitigs.build_unitigs(kmers, k, graph, places, piece)], places


def make_mphf(kmers: U64View, buffers: Buffers) -> tuple[U64Array, U32Array]:
    """The MPHF piece of distinct canonical k-mers, and the slot of each."""
    n = kmers.size
    n_groups, n_slots = math.ceil(n / pilots.KEYS_PER_GROUP), math.ceil(n / pilots.LOAD) + mphf.SHIFTS
    # The search is over before the next unitigs begin, so it borrows their arrays, which are in cache.
    search = pilots.Search(
        buffers.u64("junctions", n),
        buffers.u32("group starts", n_groups + 1),
        buffers.u32("links", n_groups),
        buffers.u32("table", n_groups),
        buffers.u32("sides", n_slots),
        buffers.u8("lengths", n_slots // 8 + 9),
        buffers.u32("group sizes", pilots.MAX_GROUP + 2),
    )
    piece = buffers.u64("mphf piece", n // 8 + 32)
    for seed in range(_SEEDS):
        if size := pilots.build_part(kmers, seed, search, piece):
            slots = slots_of(piece, kmers, buffers)
            if pilots.is_permutation(slots, buffers.u8("seen", n + 1)):
                return piece[:size], slots
    raise RuntimeError(f"No perfect hash function was found for {n} k-mers: they cannot be distinct.")


def slots_of(mphf_piece: U64View, kmers: U64View, buffers: Buffers) -> U32Array:
    slots = buffers.u32("slots", kmers.size)
    mphf.locate(as_pieces(mphf_piece), kmers, np.array([0, kmers.size]), slots)
    return slots


def make_evidence(
    unitigs_piece: U64View, placed: Placed, k: int, kind: Evidence, buffers: Buffers
) -> U64Array:
    n = placed.kmers.size
    piece, work = buffers.u64("evidence piece", n + 10), buffers.u32("by slot", n)
    if not kind.is_exact:
        return piece[: evidence.write_fingerprints(placed.kmers, placed.slots, kind.b or 0, work, piece)]
    evidence.scatter(placed.places, placed.slots, work)
    return piece[: evidence.write_exact(unitigs_piece, k, work, kind.block_bits or 0, piece)]


def expand(unitigs_piece: U64View, mphf_piece: U64View, k: int, buffers: Buffers) -> tuple[U64Array, Placed]:
    """A stored bucket's k-mers as the unitigs spell them, and their places and slots."""
    n = int(unitigs_piece[0])
    spelt, kmers, places = buffers.u64("spelt", n), buffers.u64("canonical", n), buffers.u32("places", n)
    unitigs.expand_unitigs(unitigs_piece, k, spelt, places)
    canonicalise(spelt, k, kmers)
    return spelt, Placed(kmers, places, slots_of(mphf_piece, kmers, buffers))


def spell(unitigs_piece: U64View, k: int, buffers: Buffers) -> U8Array:
    """The letters of a bucket's unitigs, with a line feed after each."""
    letters = buffers.u8("letters", int(unitigs_piece[0]) + k * int(unitigs_piece[1]))
    return letters[: unitigs.spell_unitigs(unitigs_piece, k, letters)]
