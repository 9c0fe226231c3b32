"""Evidence that the k-mer in a slot is the one asked for.

An exact piece is the block bits, the rank bits, the list of each slot's chunk and rank, and the block
index: the position of every 2^block_bits-th chunk. An approximate piece is the list of each slot's
fingerprint.
"""

from typing import NamedTuple

from obikmer.kernels.bits import MIX_2, NONE, bit_length, low_bits, shift_in, splitmix
from obikmer.kernels.dictionary.mphf import TILE
from obikmer.kernels.dictionary.unitigs import CHUNK_KMERS, HEADER, RANK_BITS, lengths_start
from obikmer.kernels.intrinsics import load_word, select, warm
from obikmer.kernels.jit import (
    U64,
    I64Array,
    KmerArray,
    KmerView,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u8,
    u32,
    u64,
)
from obikmer.kernels.kmers import Kmer, bits_of, canonical, fold, from_top, leading, load
from obikmer.kernels.packed_ints import (
    KMERS_PER_LINE,
    NewPieces,
    Pieces,
    int_at,
    ints_at,
    write_ints,
)


class Probes(NamedTuple):
    """Canonical k-mers in segments: segment i is `bounds[i]` to `bounds[i + 1]`, all in one bucket."""

    kmers: KmerArray
    bounds: I64Array


class Placed(NamedTuple):
    """The canonical k-mers of some buckets, with their places in the unitigs and their slots."""

    kmers: KmerArray
    bounds: I64Array
    places: U32Array
    slots: U32Array


@kernel
def write_exact(
    unitigs: Pieces, k: int, placed: Placed, block_bits: int, work: U32Array, out: NewPieces
) -> None:
    """Write a piece, of up to n + 10 words, for each bucket of n k-mers. `work` holds the largest."""
    for bucket in range(unitigs.starts.size):
        start, end = placed.bounds[bucket], placed.bounds[bucket + 1]
        places, slots, by_slot = placed.places[start:end], placed.slots[start:end], work[: end - start]
        for i in range(places.size):
            by_slot[slots[i]] = places[i]
        stored, piece = unitigs.words[unitigs.starts[bucket] :], out.words[out.starts[bucket] :]
        out.starts[bucket + 1] = out.starts[bucket] + _write_places(stored, k, by_slot, block_bits, piece)


@routine
def _write_places(unitigs: U64View, k: int, places: U32Array, block_bits: int, piece: U64Array) -> int:
    """Write the piece for the `places` of the slots, which are spoilt, and return its words."""
    n_chunks = i64(unitigs[1])
    lengths = unitigs[lengths_start(unitigs, k) :].view(u8)
    last_rank = 0
    for chunk in range(n_chunks):
        last_rank |= lengths[chunk] & (CHUNK_KMERS - 1)
    rank_bits = bit_length(last_rank)
    for i in range(places.size):
        places[i] = (places[i] >> RANK_BITS << rank_bits) | (places[i] & (CHUNK_KMERS - 1))
    piece[0], piece[1] = block_bits, rank_bits
    end = write_ints(piece, 2, places, bit_length(max(n_chunks - 1, 0)) + rank_bits)
    position = 0
    for chunk in range(n_chunks):
        if chunk & i64(low_bits(block_bits)) == 0:
            places[chunk >> block_bits] = position
        position += (lengths[chunk] & (CHUNK_KMERS - 1)) + k
    n_blocks = (n_chunks + i64(low_bits(block_bits))) >> block_bits
    return write_ints(piece, end, places[:n_blocks], bit_length(position))


@kernel
def confirm_exact(
    evidence: Pieces, unitigs: Pieces, probes: Probes, k: int, slots: U32Array, work: U64Array
) -> None:
    """Set to NONE the slots that hold another k-mer. `work` holds 4 TILE words."""
    for segment in range(evidence.starts.size):
        piece, bases = evidence.words[evidence.starts[segment] :], unitigs.words[unitigs.starts[segment] :]
        end = probes.bounds[segment + 1] if bases[0] else 0
        if (end - probes.bounds[segment]) * KMERS_PER_LINE > i64(bases[0]):
            warm(bases[: lengths_start(bases, k) + i64(bases[1] >> u64(3))])
            warm(piece[: ints_at(piece, 2).end])
        for start in range(probes.bounds[segment], end, TILE):
            stop = min(start + TILE, end)
            _find_positions(piece, bases, k, slots[start:stop], work)
            _compare(bases, work, probes.kmers[start:stop], k, slots[start:stop])


@routine
def _find_positions(piece: U64View, unitigs: U64View, k: int, slots: U32View, work: U64Array) -> None:
    """Write the position of each slot's k-mer in the unitigs to the first tile of `work`.

    Loops that only load, whose misses overlap, alternate with loops of arithmetic, which vectorise.
    Factors are cast to 32 bits, which is all that AVX2 multiplies at once.
    """
    block_bits, rank_bits, n = piece[0], piece[1], slots.size
    places = ints_at(piece, 2)
    blocks = ints_at(piece, places.end)
    lengths = 8 * lengths_start(unitigs, k)
    first, out, second = work[:n], work[TILE : TILE + n], work[2 * TILE : 2 * TILE + n]
    for i in range(n):
        out[i] = load_word(piece, 8 * places.start + (slots[i] * places.width >> 3))
    for i in range(n):
        out[i] = (out[i] >> (u64(slots[i] * places.width) & u64(7))) & low_bits(places.width)
        block = u64(u32(out[i] >> (rank_bits + block_bits)))
        first[i], second[i] = block * u64(blocks.width) >> u64(3), block << block_bits
    for i in range(n):
        first[i] = load_word(piece, 8 * blocks.start + i64(first[i]))
        second[i] = load_word(unitigs, lengths + i64(second[i]))
    for i in range(n):
        block = u64(u32(out[i] >> (rank_bits + block_bits)))
        before = u64(u32((out[i] >> rank_bits) & low_bits(block_bits)))
        start = (first[i] >> (block * u64(blocks.width) & u64(7))) & low_bits(blocks.width)
        ranks = _sum_ranks(second[i], before) + (out[i] & low_bits(rank_bits))
        first[i] = start + before * u64(u32(k)) + ranks
    for i in range(n if block_bits > 3 else 0):
        chunk = out[i] >> rank_bits
        for at in range((i64(chunk & ~low_bits(block_bits))) + 8, i64(chunk), 8):
            first[i] += _sum_ranks(load_word(unitigs, lengths + at), chunk - u64(at))


@inline
def _sum_ranks(chunk_bytes: U64, count: U64) -> U64:
    """The sum of the last ranks of the first `count` of eight chunks."""
    half = u64(4) * min(count, u64(8))
    counted = chunk_bytes & u64(0x1F1F1F1F1F1F1F1F) & ~(~u64(0) << half << half)
    return (counted * u64(0x0101010101010101)) >> u64(56)


@routine
def _compare(unitigs: U64View, work: U64Array, kmers: KmerView, k: int, slots: U32Array) -> None:
    """Set to NONE the slots of the k-mers that are not at their positions, the first tile of `work`."""
    first, second, third = work[TILE:], work[2 * TILE :], work[3 * TILE :]
    for i in range(slots.size):
        at = u64(HEADER) + (work[i] >> u64(5))
        first[i], second[i] = unitigs[at], unitigs[at + u64(1)]
        if bits_of(kmers) > 64:
            third[i] = unitigs[at + u64(2)]
    for i in range(slots.size):
        shift = u64(2) * work[i] & u64(63)
        bases = from_top(kmers, shift_in(first[i], second[i], shift), shift_in(second[i], third[i], shift))
        slots[i] = select(canonical(leading(bases, k), k) == load(kmers, i), slots[i], NONE)


@inline
def _fingerprint(kmer: Kmer, width: int) -> int:
    return i64(splitmix(fold(kmer, u64(0)) + MIX_2) >> u64(64 - width))


@kernel
def write_fingerprints(placed: Placed, width: int, work: U32Array, out: NewPieces) -> None:
    """Write a piece for each bucket. `work` holds the largest."""
    for bucket in range(placed.bounds.size - 1):
        start, end = placed.bounds[bucket], placed.bounds[bucket + 1]
        for i in range(start, end):
            work[placed.slots[u64(i)]] = _fingerprint(load(placed.kmers, i), width)
        out.starts[bucket + 1] = write_ints(out.words, out.starts[bucket], work[: end - start], width)


@kernel
def confirm_fingerprints(evidence: Pieces, probes: Probes, slots: U32Array) -> None:
    """Set to NONE the slots that hold another fingerprint."""
    for segment in range(evidence.starts.size):
        stored = ints_at(evidence.words, evidence.starts[segment])
        for i in range(probes.bounds[segment], probes.bounds[segment + 1] if stored.size else 0):
            same = int_at(evidence.words, stored, slots[u64(i)]) == _fingerprint(
                load(probes.kmers, i), stored.width
            )
            slots[u64(i)] = select(same, slots[u64(i)], NONE)
