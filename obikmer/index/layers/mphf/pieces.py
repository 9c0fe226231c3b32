"""Some buckets of a layer: making their unitigs, MPHF and evidence, and finding k-mers with them.

Results are made in the caller's scope of `work`.
"""

from typing import NamedTuple

import numpy as np

from obikmer.index.settings import Evidence
from obikmer.kernels.dictionary import evidence, mphf, pilots, unitigs
from obikmer.kernels.dictionary.evidence import Placed, Probes
from obikmer.kernels.dictionary.junctions import StretchGraph
from obikmer.kernels.flags import SPARE
from obikmer.kernels.jit import I64Array, KmerArray, KmerView, U8Array, U32Array, U32View, U64View
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.ordering import sort_slots
from obikmer.kernels.packed_ints import NewPieces, Pieces
from obikmer.kernels.search.superkmers import canonicalise
from obikmer.kernels.work import WorkArrays


class SlotFinder(NamedTuple):
    """The pieces in which the segments of some probes are sought. Fingerprints need no unitigs."""

    mphf: Pieces
    evidence: Pieces
    unitigs: Pieces | None

    def find(self, probes: Probes, k: int, work: WorkArrays) -> U32Array:
        """The slot of each probe, or NONE."""
        slots = work.u32(int(probes.bounds[-1]))
        with work.scope():
            tiles = work.u64(4 * mphf.TILE)
            mphf.locate(self.mphf, probes.kmers, probes.bounds, slots, tiles)
            if self.unitigs is None:
                evidence.confirm_fingerprints(self.evidence, probes, slots)
            else:
                evidence.confirm_exact(self.evidence, self.unitigs, probes, k, slots, tiles)
        return slots


def as_pieces(words: U64View, starts: I64Array) -> Pieces:
    words = words.view()
    words.flags.writeable = False
    return Pieces(words, starts)


def readable(made: NewPieces) -> Pieces:
    return as_pieces(made.words, made.starts[:-1])


def room_for(words: int, bounds: I64Array, work: WorkArrays) -> NewPieces:
    """Room for a piece for each bucket: `words` in all, and 32 more for each."""
    return NewPieces(work.u64(words + 32 * bounds.size), np.zeros(bounds.size, np.int64))


def largest(bounds: I64Array) -> int:
    return int((bounds[1:] - bounds[:-1]).max())


def kmer_counts(pieces: Pieces) -> I64Array:
    """The k-mers of each piece of unitigs or of an MPHF."""
    return pieces.words[pieces.starts].view(np.int64)


def bounds_of(sizes: I64Array) -> I64Array:
    return np.concatenate([[0], np.cumsum(sizes)])


def make_unitigs(kmers: KmerView, bounds: I64Array, k: int, work: WorkArrays) -> tuple[NewPieces, U32Array]:
    """The unitigs of each bucket of distinct k-mers on any strand, and the place of each k-mer."""
    n = largest(bounds)
    places, made = work.u32(kmers.size), room_for(kmers.nbytes // 8 + kmers.size, bounds, work)
    with work.scope():
        graph = StretchGraph(
            firsts=work.u32(n + SPARE),
            links=work.u32(2 * n),
            table=work.table(8 * n),
            junctions=work.empty(2 * n, kmers.dtype),
            sides=work.u32(4 * n),
            flags=work.u8(n + SPARE),
        )
        unitigs.build_unitigs(kmers, bounds, k, graph, places, made)
    return made, places


def make_mphf(kmers: KmerView, bounds: I64Array, work: WorkArrays) -> tuple[NewPieces, U32Array]:
    """The MPHF of each bucket of distinct canonical k-mers, and the slot of each k-mer."""
    size = 2 * largest(bounds) + 64
    slots, made = work.u32(kmers.size), room_for(kmers.size // 8, bounds, work)
    with work.scope():
        starts, groups, waiting, owners = (work.u32(size) for _ in range(4))
        search = pilots.PilotSearch(
            work.u64(size), starts, groups, waiting, owners, work.u8(size), work.u32(pilots.MAX_GROUP + 2)
        )
        if not pilots.build_parts(kmers, bounds, search, slots, made):
            raise RuntimeError("No perfect hash function was found: the k-mers cannot be distinct.")
    return made, slots


def make_evidence(unitigs: Pieces, placed: Placed, k: int, kind: Evidence, work: WorkArrays) -> NewPieces:
    made = room_for(placed.kmers.size, placed.bounds, work)
    with work.scope():
        by_slot = work.u32(largest(placed.bounds))
        if kind.is_exact:
            evidence.write_exact(unitigs, k, placed, kind.block_bits or 0, by_slot, made)
        else:
            evidence.write_fingerprints(placed, kind.b or 0, by_slot, made)
    return made


def canonical_of(kmers: KmerView, k: int, work: WorkArrays) -> KmerArray:
    out = work.empty(kmers.size, kmers.dtype)
    canonicalise(kmers, k, out)
    return out


def expand(stored: Pieces, parts: Pieces, k: int, work: WorkArrays) -> tuple[KmerArray, Placed]:
    """The k-mers of `stored` unitigs as those spell them, and their places, and their slots in `parts`."""
    bounds = bounds_of(kmer_counts(stored))
    n = int(bounds[-1])
    spelt, places = work.empty(n, kmer_dtype(k)), work.u32(n)
    unitigs.expand_unitigs(stored, k, spelt, places)
    placed = Placed(canonical_of(spelt, k, work), bounds, places, work.u32(n))
    with work.scope():
        mphf.locate(parts, placed.kmers, bounds, placed.slots, work.u64(mphf.TILE))
    return spelt, placed


def across_buckets(slots: U32View, bounds: I64Array, offsets: I64Array, work: WorkArrays) -> U32Array:
    """The slots of each bucket, plus its offset."""
    out = work.u32(int(bounds[-1]))
    mphf.spread(slots, bounds, offsets, out)
    return out


def sort_by_slot(
    slots: U32Array, numbers: U32Array, bounds: I64Array, sizes: I64Array, work: WorkArrays
) -> None:
    """Sort the `slots` of each bucket, which are below its size, and `numbers` with them."""
    with work.scope():
        sort_slots(slots, numbers, bounds, sizes, work.u32(int(sizes.max())))


def spell(stored: Pieces, k: int, work: WorkArrays) -> U8Array:
    """The letters of `stored` unitigs, with a line feed after each."""
    letters = work.u8(int(kmer_counts(stored).sum()) + k * int(stored.words[stored.starts + 1].sum()))
    return letters[: unitigs.spell_unitigs(stored, k, letters)]
