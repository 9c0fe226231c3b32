"""Find the super-k-mers of packed bases, each with the very place of its minimizer.

One comes as two words. The first is its route times 2^32 plus the position of its first k-mer. The second is
its target times 2^32 plus three bytes, from the lowest: its k-mers, the bases before the minimizer in its
first k-mer, and 1 if a minimizer that is its own reverse complement is to be read on the other strand.

Where the least rank occurs twice in a k-mer, or at a palindrome, the k-mer stands alone. It then takes the
first such m-mer of its canonical strand, and a palindrome is read on that strand: neither depends on how it
came.
"""

from obikmer.kernels.bits import bases_at, low_bits, revcomp_word
from obikmer.kernels.dense.lanes import RANK_LANES, equal_ranks
from obikmer.kernels.intrinsics import prefetch, trailing_zeros
from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64View,
    KmerView,
    U32Array,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.kmers import (
    extract,
    leading,
    revcomp,
)
from obikmer.kernels.search.columns import POSSIBLE
from obikmer.kernels.superkmers.minimizers import Rule, TileWork, scan_tile
from obikmer.kernels.superkmers.orders import STIRRED, route_of
from obikmer.kernels.superkmers.packing import TILE, Strands


@inline
def anchored_length(second: U64) -> int:
    return i64(second & u64(255))


@inline
def anchored_offset(second: U64) -> int:
    return i64(second >> u64(8) & u64(255))


@kernel
def anchor_superkmers(
    like: KmerView, strands: Strands, size: int, rule: Rule, out: U64Array, work: TileWork
) -> int:
    """Write those of `size` letters in order, with no target, and return their number: at most `size`."""
    n_found, m, flank = 0, rule.m, rule.k - rule.m
    for tile in range(0, size, TILE):
        width = min(TILE, (size + 63 - tile) & ~63)
        n_edges = scan_tile(strands, (tile, width), rule, (u32(0), u64(0)), work)
        work.edges[n_edges] = 2 * width
        for i in range(n_edges):
            if not work.edges[i] & u32(1):
                continue
            start = i64(work.edges[i] >> u32(1))
            length, rank = i64(work.edges[i + 1] >> u32(1)) - start, work.winners[u64(start)]
            head = route_of(rank, m, STIRRED) << u64(32) | u64(tile + start)
            places = equal_ranks(work.ranks, 4 * start, rank) & low_bits(min(length + flank, RANK_LANES))
            offset, tied = trailing_zeros(places), places & (places - u64(1)) != 0
            for more in range(RANK_LANES, length + flank, RANK_LANES):
                others = equal_ranks(work.ranks, 4 * (start + more), rank)
                others &= low_bits(min(length + flank - more, RANK_LANES))
                tied |= (others & (others - u64(1)) != 0) | ((others != 0) & (places != 0))
                offset = more + trailing_zeros(others) if places == 0 else offset
                places |= others
            if not m & 1:
                bases = bases_at(strands.forward, 0, tile + start + offset)
                tied |= bases >> u64(64 - 2 * m) == revcomp_word(bases) & low_bits(2 * m)
            if tied:
                _break_ties(like, strands, rule, (head, length), work.ranks[start:], rank, out[2 * n_found :])
                n_found += length
            else:
                out[u64(2 * n_found)], out[u64(2 * n_found + 1)] = head, offset << 8 | length
                n_found += 1
    return n_found


@routine
def _break_ties(
    like: KmerView,
    strands: Strands,
    rule: Rule,
    tied: tuple[U64, int],
    ranks: U32Array,
    least: U64,
    out: U64Array,
) -> None:
    head, length = tied
    for i in range(length):
        kmer = leading(extract(like, strands.forward, 0, i64(u32(head)) + i), rule.k)
        turned = revcomp(kmer, rule.k) < kmer
        offset = rule.k - rule.m if turned else 0
        while ranks[u64(i + offset)] != least:
            offset += -1 if turned else 1
        out[2 * i], out[2 * i + 1] = head + u64(i), i64(turned) << 16 | offset << 8 | 1


@kernel
def aim_at_records(anchored: U64Array, records: I64View, totals: U64Matrix) -> None:
    """Target the records that begin at `records`, or else the positions. Count k-mers as POSSIBLE."""
    record = u64(0)
    for i in range(0, anchored.size, 2):
        start, length = i64(u32(anchored[u64(i)])), anchored_length(anchored[u64(i + 1)])
        if records.size:
            while records[record + u64(1)] <= start:
                record += u64(1)
            totals[record, POSSIBLE] += u64(length)
        else:
            totals[start : start + length, POSSIBLE] = 1
        anchored[u64(i + 1)] |= (record if records.size else u64(start)) << u64(32)


@kernel
def sort_anchored(anchored: U64View, bits: int, bounds: I64Array, out: U64Array) -> None:
    """Sort by the first `bits` of the route: those with the value b are `bounds[b]` to `bounds[b + 1]`."""
    shift, cursors, total = u64(63 - bits), bounds[1:], 0
    bounds[:] = 0
    for i in range(0, anchored.size, 2):
        cursors[anchored[u64(i)] >> u64(1) >> shift] += 1
    for b in range(cursors.size):
        cursors[b], total = total, total + cursors[b]
    for i in range(0, anchored.size, 2):
        value = anchored[u64(i)] >> u64(1) >> shift
        at = u64(2 * cursors[value])
        cursors[value] += 1
        out[at], out[at + u64(1)] = anchored[u64(i)], anchored[u64(i + 1)]
        prefetch(out, 8 * i64(at) + 64)
