"""Probes: super-k-mers turned to the strand on which their minimizer is canonical.

Both flanks are read outwards from the minimizer, the left one on the other strand. A k-mer of a probe is
known by its reach: the bases that it has left of the minimizer, from 0 to k - m.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits, revcomp_word
from obikmer.kernels.dense.anchoring import anchored_length, anchored_offset
from obikmer.kernels.intrinsics import (
    leading_zeros,
    prefetch,
    select,
    trailing_zeros,
)
from obikmer.kernels.jit import (
    U64,
    I64Array,
    KmerArray,
    KmerView,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.kmers import (
    bits_of,
    extract,
    from_top,
    leading,
    load,
    revcomp_all,
    store,
    to_top,
    top_word,
)
from obikmer.kernels.superkmers.minimizers import Rule, kmer_hash
from obikmer.kernels.superkmers.orders import stirred_minimizer

_AHEAD = 48
_TILE = 256


class DenseProbes(NamedTuple):
    """Flanks are in the highest bits, and may be followed by anything."""

    lefts: KmerArray
    rights: KmerArray
    # The route, then the minimizer's bases past the 16th: a bijection of the minimizer.
    keys: U64Array
    # Bit r is set while the k-mer of reach r is still sought.
    wanted: U64Array
    # Twice the position of the k-mer of reach 0, plus 1 if the positions rise with the reach.
    places: I64Array
    # The target of the k-mer of reach 0. With a `step` of 1, the others' go as their positions.
    targets: I64Array


@inline
def reaches(least: int, most: int) -> U64:
    """A bit for each reach from `least` to `most`, if any."""
    return low_bits(most + 1) & ~low_bits(least)


@inline
def greatest_reach(wanted: U64) -> int:
    return 63 - leading_zeros(wanted)


@inline
def along(place: int, reach: int) -> int:
    """How far the k-mer of `reach` is from that of reach 0."""
    return select(place & 1 != 0, reach, -reach)


@kernel
def probe_text(anchored: U64View, forward: U64View, rule: Rule, step: int, out: DenseProbes) -> None:
    """Make the probes of super-k-mers that were found in the packed bases `forward`."""
    for first in range(0, out.keys.size, _TILE):
        end = min(first + _TILE, out.keys.size)
        for i in range(first, end):
            later = i64(u32(anchored[u64(min(2 * (i + _AHEAD), anchored.size - 2))])) >> 5
            prefetch(forward, 8 * later)
            prefetch(forward, 8 * later + 24)
            start, offset = i64(u32(anchored[u64(2 * i)])), anchored_offset(anchored[u64(2 * i + 1)])
            store(out.lefts, i, extract(out.lefts, forward, 0, start))
            store(out.rights, i, extract(out.lefts, forward, 0, start + offset + rule.m))
        _orient(anchored[2 * first : 2 * end], rule, step, _between(out, first, end))


@kernel
def probe_kmers(anchored: U64View, kmers: KmerView, rule: Rule, step: int, out: DenseProbes) -> None:
    """The same for those that were found in a list of k-mers."""
    for first in range(0, out.keys.size, _TILE):
        end = min(first + _TILE, out.keys.size)
        for i in range(first, end):
            later = i64(u32(anchored[u64(min(2 * (i + _AHEAD), anchored.size - 2))]))
            prefetch(kmers, bits_of(kmers) // 8 * later)
            start, shape = i64(u32(anchored[u64(2 * i)])), anchored[u64(2 * i + 1)]
            more = anchored_length(shape) - 1
            store(out.lefts, i, to_top(load(kmers, start), rule.k))
            n_after = rule.k - rule.m - anchored_offset(shape) + more
            store(out.rights, i, to_top(load(kmers, start + more), max(n_after, 1)))
        _orient(anchored[2 * first : 2 * end], rule, step, _between(out, first, end))


@inline
def _between(probes: DenseProbes, first: int, end: int) -> DenseProbes:
    lefts, rights, keys, wanted, places, targets = probes
    return DenseProbes(
        lefts[first:end],
        rights[first:end],
        keys[first:end],
        wanted[first:end],
        places[first:end],
        targets[first:end],
    )


@routine
def _orient(anchored: U64View, rule: Rule, step: int, out: DenseProbes) -> None:
    """Finish probes whose `lefts` hold their first k-mer, and `rights` the bases after the minimizer."""
    flank, spare = rule.k - rule.m, u64(64 - 2 * rule.m)
    for i in range(out.keys.size):
        first, second = anchored[u64(2 * i)], anchored[u64(2 * i + 1)]
        start, length, offset = i64(u32(first)), anchored_length(second), anchored_offset(second)
        bases, after = top_word(load(out.lefts, i) << u64(2 * offset)), load(out.rights, i)
        mmer, other = bases >> spare << spare, revcomp_word(bases) << spare
        turned = other < mmer + (second >> u64(16) & u64(1))
        before = revcomp_all(leading(load(out.lefts, i), max(offset, 1)))
        store(out.lefts, i, select(turned, after, before))
        store(out.rights, i, select(turned, before, after))
        out.keys[i] = first >> u64(32) << u64(32) | u64(u32(min(mmer, other)))
        out.wanted[i] = low_bits(length) << u64(select(turned, flank - offset, offset - length + 1))
        shift = select(turned, offset - flank, offset)
        out.places[i] = 2 * (start + shift) + i64(turned)
        out.targets[i] = i64(second >> u64(32)) + shift * step


@kernel
def address_probes(probes: DenseProbes, rule: Rule, addresses: U64Array) -> None:
    """Write the address of the first k-mer that each probe seeks."""
    for i in range(probes.keys.size):
        key, left, reach = probes.keys[i], load(probes.lefts, i), u64(2 * trailing_zeros(probes.wanted[i]))
        rest = from_top(left, stirred_minimizer(key, rule.m), u64(0)) | load(probes.rights, i) >> u64(
            2 * rule.m
        )
        bases = revcomp_all(left) << u64(1) << (u64(bits_of(left) - 1) - reach) | rest >> reach
        addresses[i] = key >> u64(32) << u64(32) | kmer_hash(leading(bases, rule.k), rule.k) >> u64(32)
