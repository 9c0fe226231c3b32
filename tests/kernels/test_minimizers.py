import random
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.minimizers import route_kmers
from obikmer.kernels.packing import TILE
from obikmer.kernels.records import BINS, Staged, checksum_records, sort_block, stage_records
from obikmer.kernels.scanner import scan
from tests import oracle
from tests.support import DirtyBuffers, kmer_sizes, random_bases, read_sets

sizes = kmer_sizes.flatmap(lambda k: st.tuples(st.just(k), st.integers(5, k - 1)))


def staged_of(text, k, m):
    strands, runs = scan(np.frombuffer(text.encode("latin-1"), np.uint8), k, m, DirtyBuffers())
    staged = Staged(np.zeros(2 * runs.size, np.uint64), np.zeros(runs.size, np.uint32))
    stage_records(strands, runs, k, 0, staged)
    return staged


def superkmers_of(text, k, m):
    """The bases and the route of each record."""
    staged = staged_of(text, k, m)
    return [
        (
            (oracle.decode(high, 32) + oracle.decode(low, 32))[: k + (low >> 19 & 31)],
            bin << 11 | low >> 8 & 2047,
        )
        for (high, low), bin in zip(staged.records.reshape(-1, 2).tolist(), staged.bins.tolist(), strict=True)
    ]


@given(read_sets(), sizes)
def test_superkmers_hold_every_occurrence_once_on_their_smaller_strand(reads, size):
    found = [bases for bases, _ in superkmers_of("\n".join(reads), *size)]
    assert oracle.count(found, size[0]) == oracle.count(reads, size[0])
    assert all(bases == oracle.canonical(bases) for bases in found)


@given(read_sets(15), sizes)
def test_the_route_depends_on_the_minimizer_alone(reads, size):
    k, m = size
    routes = {}
    for bases, route in superkmers_of("\n".join(reads), k, m):
        kmers = [bases[i : i + k] for i in range(len(bases) - k + 1)]
        alone = np.zeros(len(kmers), np.uint32)
        route_kmers(np.array([oracle.encode(kmer) for kmer in kmers], np.uint64), k, m, alone)
        assert set(alone) == {route}
        assert all(routes.setdefault(oracle.minimizer(kmer, m), route) == route for kmer in kmers)


@given(st.integers(-70, 70), st.integers(-70, 70), sizes)
def test_ends_and_cuts_near_a_tile_boundary_lose_nothing(end, cut, size):
    bases = random_bases(random.Random(end), 2 * TILE + end)
    text = f"{bases[: TILE + cut]}N{bases[TILE + cut + 1 :]}"
    assert oracle.count([bases for bases, _ in superkmers_of(text, *size)], size[0]) == oracle.count(
        [text], size[0]
    )


def test_only_the_letters_of_bases_join_a_kmer():
    joining = {byte for byte in range(256) if superkmers_of(f"ACGTA{chr(byte)}CCGTA", 11, 5)}
    assert joining == set(b"ACGTUacgtu")


def test_a_sorted_block_has_the_records_of_each_bin_and_their_checksum():
    staged = staged_of(random_bases(random.Random(1), 50_000), 31, 11)
    table, out = np.zeros(2 * (BINS + 1), np.uint64), np.zeros_like(staged.records)
    sort_block(*staged, table, out)
    offsets, sums = table[::2].astype(int), table[1::2]
    bins = np.repeat(np.arange(BINS), np.diff(offsets))
    assert Counter(zip(bins, out[::2], out[1::2], strict=True)) == Counter(
        zip(staged.bins, staged.records[::2], staged.records[1::2], strict=True)
    )
    assert (
        checksum_records(out[2 * offsets[100] : 2 * offsets[900]])
        == (int(sums[900]) - int(sums[100])) % 2**64
    )
