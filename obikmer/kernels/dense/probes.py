"""Probes: super-k-mers turned to the strand on which their minimizer is canonical.

Both flanks are read outwards from the minimizer, the left one on the other strand. A k-mer of a probe is
known by its reach: the bases that it has left of the minimizer, from 0 to k - m.
"""

from typing import NamedTuple

from obikmer.kernels.bits import bases_at, low_bits, revcomp_word
from obikmer.kernels.dense.anchoring import anchored_length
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
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    u32,
    u64,
)
from obikmer.kernels.kmers import extract, leading, revcomp_all, store
from obikmer.kernels.superkmers.minimizers import Rule, kmer_hash

_AHEAD = 48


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
def make_probes(anchored: U64View, forward: U64View, rule: Rule, step: int, out: DenseProbes) -> None:
    m, flank = rule.m, rule.k - rule.m
    spare = u64(64 - 2 * m)
    for i in range(out.keys.size):
        later = i64(u32(anchored[u64(min(2 * (i + _AHEAD), anchored.size - 2))])) >> 5
        prefetch(forward, 8 * later)
        prefetch(forward, 8 * later + 24)
        first, second = anchored[u64(2 * i)], anchored[u64(2 * i + 1)]
        start, length, offset = i64(u32(first)), anchored_length(second), i64(second >> u64(8) & u64(255))
        bases = bases_at(forward, 0, start + offset)
        mmer, other = bases >> spare << spare, revcomp_word(bases) << spare
        turned = other < mmer + (second >> u64(16) & u64(1))
        before = revcomp_all(leading(extract(out.lefts, forward, 0, start), max(offset, 1)))
        after = extract(out.lefts, forward, 0, start + offset + m)
        store(out.lefts, i, select(turned, after, before))
        store(out.rights, i, select(turned, before, after))
        out.keys[i] = first >> u64(32) << u64(32) | u64(u32(min(mmer, other)))
        out.wanted[i] = low_bits(length) << u64(select(turned, flank - offset, offset - length + 1))
        shift = select(turned, offset - flank, offset)
        out.places[i] = 2 * (start + shift) + i64(turned)
        out.targets[i] = i64(second >> u64(32)) + shift * step


@kernel
def address_probes(probes: DenseProbes, forward: U64View, k: int, addresses: U64Array) -> None:
    """Write the address of the first k-mer that each probe seeks."""
    for i in range(probes.keys.size):
        position = (probes.places[i] >> 1) + along(probes.places[i], trailing_zeros(probes.wanted[i]))
        kmer = leading(extract(probes.lefts, forward, 0, position), k)
        addresses[i] = probes.keys[i] >> u64(32) << u64(32) | kmer_hash(kmer, k) >> u64(32)
