"""Chain the k-mers that probes still seek into super-k-mers, greedily through branches.

A fragment is some consecutive k-mers of a probe. One goes on in another where the last k - 1 bases of the
first begin the second, around the same minimizer. The reach falls along a chain, so none is a cycle.
"""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, MIX_1, NONE, low_bits, table_size, table_slot
from obikmer.kernels.dense.probes import DenseProbes, greatest_reach
from obikmer.kernels.intrinsics import leading_zeros
from obikmer.kernels.jit import KmerArray, U8Array, U32Array, i64, inline, routine, u32, u64
from obikmer.kernels.kmers import Kmer, bits_of, fold, load, store, widen


class Fragments(NamedTuple):
    """Work arrays with an item for each k-mer of a bucket, at worst. `table` has 4 for each."""

    # The flanks of the first k-mer of each fragment, less its last base.
    junctions: KmerArray
    probes: U32Array
    # The reach of the first k-mer and of the last.
    most: U8Array
    least: U8Array
    following: U32Array
    continues: U8Array
    # The fragments that begin a chain.
    firsts: U32Array
    table: U32Array


@inline
def _junction(probes: DenseProbes, probe: int, reach: int, flank: int) -> Kmer:
    """`reach` bases of the left flank, and `flank` - 1 in all."""
    left, right = load(probes.lefts, probe), load(probes.rights, probe)
    kept = ~(~widen(left, 0) >> u64(2 * reach))
    return (left & kept | right >> u64(2 * reach)) >> u64(2) >> u64(bits_of(left) - 2 * flank)


@inline
def _slot(junction: Kmer, key: int, reach: int, table: U32Array) -> int:
    mixed = (fold(junction, u64(0)) + u64(key)) * MIX_1 + u64(reach) * GOLDEN
    return table_slot(mixed ^ mixed >> u64(32), table.size)


@routine
def chain(probes: DenseProbes, first: int, end: int, flank: int, out: Fragments) -> int:
    """Chain the fragments of the probes from `first` to `end`, and return the number of chains."""
    n = 0
    for probe in range(first, end):
        wanted = probes.wanted[u64(probe)]
        while wanted:
            most = greatest_reach(wanted)
            least = 64 - leading_zeros(~wanted & low_bits(most))
            wanted &= low_bits(least)
            at = u64(n)
            out.probes[at], out.most[at], out.least[at] = probe, most, least
            n += 1
    table, listed = out.table[: min(table_size(4 * n), table_size(out.table.size) // 2)], out.firsts
    table[:] = NONE
    out.following[:n] = NONE
    out.continues[:n] = 0

    n_open = 0
    for i in range(n):
        listed[u64(n_open)] = i
        n_open += out.most[i] < flank
    for i in listed[:n_open]:
        probe, reach = i64(out.probes[i]), i64(out.most[i])
        junction = _junction(probes, probe, reach, flank)
        store(out.junctions, i, junction)
        slot = _slot(junction, probes.keys[u64(probe)], reach, table)
        while table[slot] != NONE:
            slot = (slot + u64(1)) & u64(table.size - 1)
        table[slot] = i

    n_open = 0
    for i in range(n):
        listed[u64(n_open)] = i
        n_open += out.least[i] > 0
    for i in listed[:n_open]:
        probe, reach = i64(out.probes[i]), i64(out.least[i]) - 1
        junction, key = _junction(probes, probe, reach, flank), probes.keys[u64(probe)]
        slot = _slot(junction, key, reach, table)
        while table[slot] != NONE:
            other = table[slot]
            same = (load(out.junctions, other) == junction) & (probes.keys[out.probes[other]] == key)
            if same & (out.most[other] == reach) & (out.continues[other] == 0):
                out.following[i], out.continues[other] = other, 1
                break
            slot = (slot + u64(1)) & u64(table.size - 1)

    n_chains = 0
    for i in range(n):
        out.firsts[u64(n_chains)] = u32(i)
        n_chains += out.continues[i] == 0
    return n_chains
