"""Write the super-k-mers of each bucket: cells, heads, anchors, bodies and the second level."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, bit_length, low_bits
from obikmer.kernels.dense.chaining import Fragments, chain
from obikmer.kernels.dense.lanes import HEAD_LANES
from obikmer.kernels.dense.piece import (
    BODIES_AND_CROWD,
    FIRST_AND_VALUES,
    HEAD_BITS,
    HEADER,
    HEADS_AND_ANCHORS,
    MOST_SCANNED,
    SHAPE,
    SIZES,
    START,
    Segments,
    crowd_group,
    highest,
    length_bits,
    scrambled,
)
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.intrinsics import store_series, store_word, warm
from obikmer.kernels.jit import U64, I64View, U32Array, U64Array, i64, inline, kernel, routine, u64
from obikmer.kernels.kmers import Kmer, bits_of, load, low_word, top_word
from obikmer.kernels.packed_ints import NewPieces, write_ints
from obikmer.kernels.superkmers.minimizers import Rule

# A cell has from half as many super-k-mers to this many, on average.
_CELL_SIZE = 11
_GROUP_KMERS = 3


class Placing(NamedTuple):
    """Work arrays with an item for each k-mer of a bucket, and 64 more."""

    # By cell: the first fragment of each chain, and its last.
    chains: U32Array
    lasts: U32Array
    cells: U32Array
    anchors: U32Array
    groups: U32Array
    members: U32Array


class Numbering(NamedTuple):
    """Equal buckets: the address at which the first starts, their bits, and the super-k-mers before them."""

    start: U64
    bits: int
    first: int


@kernel
def write_superkmers(
    probes: DenseProbes,
    bounds: I64View,
    rule: Rule,
    numbering: Numbering,
    fragments: Fragments,
    work: Placing,
    segments: Segments,
    out: NewPieces,
) -> None:
    """Write a piece for each bucket of probes, with no values, and list its super-k-mers in `segments`.

    A piece takes at most 5 words a k-mer, and 32 more.
    """
    flank = rule.k - rule.m
    segments.bounds[0] = segments.firsts[0] = 0
    for bucket in range(bounds.size - 1):
        piece, before = out.words[out.starts[bucket] :], segments.bounds[bucket]
        start, stop = bounds[bucket], bounds[bucket + 1]
        warm(probes.places[start:stop])
        warm(probes.targets[start:stop])
        n = chain(probes, start, stop, flank, fragments)
        known_bits = min(numbering.bits, 32)
        free_bits = max(2 * rule.m - known_bits, 0)
        cell_bits = min(bit_length(max(n - 1, 0) // _CELL_SIZE), free_bits)
        tag_bits = max(free_bits - cell_bits - (HEAD_BITS - length_bits(flank)), 0)
        cells, firsts = work.cells[: (1 << cell_bits) + 1], segments.firsts[before : before + n + 1]
        _sort_chains(probes, fragments, n, (known_bits, cell_bits), work)
        _list_kmers(probes, fragments, work, firsts, segments.rows)
        n_kmers = i64(firsts[n]) - i64(firsts[0])

        heads = write_ints(piece, HEADER, cells, bit_length(n))
        anchors = heads + ((n + 3) >> 2)
        for group in range((n + HEAD_LANES - 1) // HEAD_LANES):
            work.anchors[group] = firsts[HEAD_LANES * group] - firsts[0]
        bodies = anchors + 1 + (((n + HEAD_LANES - 1) // HEAD_LANES * bit_length(n_kmers) + 63) >> 6)
        shape = known_bits, cell_bits, tag_bits
        crowd = _write_chains(probes, fragments, work, firsts, flank, shape, piece, (heads, bodies))
        spoilt = piece[bodies]
        write_ints(piece, anchors, work.anchors[: (n + HEAD_LANES - 1) // HEAD_LANES], bit_length(n_kmers))
        piece[bodies] = spoilt
        end = _write_crowd(probes, fragments, work, cells, flank, piece, crowd)

        piece[START] = numbering.start + (
            u64(bucket) << u64(1) << u64(63 - numbering.bits) if bucket else u64(0)
        )
        piece[SHAPE] = (
            numbering.bits | cell_bits << 8 | tag_bits << 16 | bit_length(n) << 24 | bit_length(n_kmers) << 32
        )
        piece[SIZES] = n | n_kmers << 32
        piece[HEADS_AND_ANCHORS], piece[BODIES_AND_CROWD] = heads | anchors << 32, bodies | crowd << 32
        piece[FIRST_AND_VALUES] = numbering.first + before | end << 32
        for i in range(before, before + n):
            segments.numbers[u64(i)] = numbering.first + i
        segments.bounds[bucket + 1], out.starts[bucket + 1] = before + n, out.starts[bucket] + end


@kernel
def join_pieces(stored: NewPieces, sections: NewPieces, out: NewPieces) -> None:
    """A piece is a bucket's super-k-mers, where each layer's section begins (or 0), and the sections."""
    n_buckets = stored.starts.size - 1
    n_layers = (sections.starts.size - 1) // n_buckets
    out.starts[0] = 0
    for bucket in range(n_buckets):
        piece = out.words[out.starts[bucket] :]
        table = _append(stored, bucket, piece, 0)
        end = table + ((n_layers + 1) >> 1)
        piece[table:end] = 0
        for layer in range(n_layers):
            start, end = end, _append(sections, layer * n_buckets + bucket, piece, end)
            piece[table + (layer >> 1)] |= u64(start * (end > start)) << u64(32 * (layer & 1))
        out.starts[bucket + 1] = out.starts[bucket] + end


@routine
def _append(parts: NewPieces, number: int, piece: U64Array, at: int) -> int:
    words, out = parts.words[parts.starts[number] : parts.starts[number + 1]], piece[at:]
    for i in range(words.size):
        out[i] = words[i]
    return at + words.size


@routine
def _sort_chains(
    probes: DenseProbes, fragments: Fragments, n: int, bits: tuple[int, int], work: Placing
) -> None:
    cells, cursors = work.members, work.cells[1 : (1 << bits[1]) + 1]
    work.cells[: cursors.size + 1] = 0
    for i in range(n):
        cells[i] = highest(scrambled(probes.keys[fragments.probes[fragments.firsts[i]]], bits[0]), bits[1])
        cursors[cells[i]] += 1
    total = u64(0)
    for cell in range(cursors.size):
        cursors[cell], total = total, total + u64(cursors[cell])
    for i in range(n):
        work.chains[cursors[cells[i]]] = fragments.firsts[i]
        cursors[cells[i]] += 1


@routine
def _list_kmers(
    probes: DenseProbes, fragments: Fragments, work: Placing, firsts: U32Array, rows: U32Array
) -> None:
    """Write the target of each k-mer of each chain in turn, and where each chain's begin."""
    slot = i64(firsts[0])
    for i in range(firsts.size - 1):
        fragment = work.chains[i]
        while fragment != NONE:
            probe, most = fragments.probes[fragment], i64(fragments.most[fragment])
            length = most - i64(fragments.least[fragment]) + 1
            # By arithmetic: a choice here would become a branch, which cannot be predicted.
            step = 1 - 2 * (probes.places[probe] & 1)
            target = probes.targets[probe] - step * most
            store_series(rows, 4 * slot, target, step)
            store_series(rows, 4 * slot + 64, target + 16 * step, step)
            if length > 32:
                store_series(rows, 4 * slot + 128, target + 32 * step, step)
                store_series(rows, 4 * slot + 192, target + 48 * step, step)
            slot += length
            work.lasts[i], fragment = fragment, fragments.following[fragment]
        firsts[i + 1] = slot


@inline
def _append_word(words: U64Array, bit: int, bits: U64, width: int) -> int:
    """Write the 0 to 64 highest `bits`, whose others are zero, from the highest bit of `words` down."""
    at, used = u64(bit >> 6), u64(bit & 63)
    words[at] |= bits >> used
    words[at + u64(1)] = (bits << u64(1)) << (u64(63) - used)
    return bit + width


@inline
def _append_bases(words: U64Array, bit: int, bases: Kmer, size: int) -> int:
    """The same for the first `size` bases, whatever follows them."""
    first = u64(min(size, 32))
    bit = _append_word(words, bit, top_word(bases) & ~(~u64(0) >> first >> first), 2 * i64(first))
    if bits_of(bases) > 64 and size > 32:
        bit = _append_word(words, bit, low_word(bases) & ~low_bits(128 - 2 * size), 2 * size - 64)
    return bit


@routine
def _write_chains(
    probes: DenseProbes,
    fragments: Fragments,
    work: Placing,
    firsts: U32Array,
    flank: int,
    shape: tuple[int, int, int],
    piece: U64Array,
    starts: tuple[int, int],
) -> int:
    """Write the heads and the bodies from their `starts` on, and return where the bodies end."""
    (known_bits, cell_bits, tag_bits), (heads, bodies), width = shape, starts, length_bits(flank)
    bit = 64 * bodies
    piece[bodies] = 0
    for i in range(firsts.size - 1):
        first, last = work.chains[i], work.lasts[i]
        tag = scrambled(probes.keys[fragments.probes[first]], known_bits) << u64(cell_bits)
        most, least = i64(fragments.most[first]), i64(fragments.least[last])
        store_word(
            piece, 8 * heads + 2 * i, tag >> u64(64 - HEAD_BITS) & ~low_bits(width) | u64(most - least)
        )
        lead = tag << u64(HEAD_BITS - width) | u64(most) << u64(64 - tag_bits - width)
        bit = _append_word(piece, bit, lead, tag_bits + width)
        bit = _append_bases(piece, bit, load(probes.lefts, fragments.probes[first]), most)
        bit = _append_bases(piece, bit, load(probes.rights, fragments.probes[last]), flank - least)
    return (bit + 63) >> 6


@routine
def _write_crowd(
    probes: DenseProbes,
    fragments: Fragments,
    work: Placing,
    cells: U32Array,
    flank: int,
    piece: U64Array,
    at: int,
) -> int:
    """List, by the hash of each k-mer of a crowded cell, the place in that cell of its super-k-mer."""
    n_kmers = largest = 0
    for cell in range(cells.size - 1):
        size = i64(cells[cell + 1]) - i64(cells[cell])
        for i in range(cells[cell], cells[cell + 1] if size > MOST_SCANNED else 0):
            n_kmers += i64(fragments.most[work.chains[i]]) - i64(fragments.least[work.lasts[i]]) + 1
            largest = max(largest, size - 1)
    n_groups = (n_kmers + _GROUP_KMERS - 1) // _GROUP_KMERS
    cursors = work.groups[1 : n_groups + 1]
    work.groups[: n_groups + 1] = 0
    # The first turn counts, and the second places.
    for turn in range(2 if n_kmers else 0):
        for cell in range(cells.size - 1):
            crowded = cells[cell + 1] - cells[cell] > MOST_SCANNED
            for i in range(cells[cell], cells[cell + 1] if crowded else 0):
                first, last = work.chains[i], work.lasts[i]
                key, left = probes.keys[fragments.probes[first]], load(probes.lefts, fragments.probes[first])
                right = load(probes.rights, fragments.probes[last])
                for reach in range(i64(fragments.least[last]), i64(fragments.most[first]) + 1):
                    group = u64(crowd_group(key, left, right, reach, flank, n_groups))
                    work.members[cursors[group]] = i64(i) - i64(cells[cell])
                    cursors[group] += 1
        total = u64(0)
        for group in range(n_groups if turn == 0 else 0):
            cursors[group], total = total, total + u64(cursors[group])
    end = write_ints(piece, at, work.groups[: n_groups + 1], bit_length(n_kmers))
    return write_ints(piece, end, work.members[:n_kmers], bit_length(largest))
