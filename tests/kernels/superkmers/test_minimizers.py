import random
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.superkmers.packed import (
    BINS,
    Staged,
    checksum_records,
    fold_repeats,
    sort_block,
    stage_records,
)
from obikmer.kernels.superkmers.packing import TILE
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from tests import oracle
from tests.support import kmer_sizes, random_bases, read_sets

sizes = kmer_sizes.flatmap(lambda k: st.tuples(st.just(k), st.integers(5, k - 1)))


def staged_of(text, k, m):
    strands, runs = Routing(k, m).scan(np.frombuffer(text.encode("latin-1"), np.uint8), WorkArrays())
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
        alone = Routing(k, m).routes(np.array([oracle.encode(kmer) for kmer in kmers], np.uint64)) >> 9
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


@given(
    st.integers(0, 8), st.sampled_from([2, 64, 4096]), st.sampled_from([600, 50_000]), st.integers(0, 1000)
)
def test_a_block_has_each_record_in_its_bin_as_often_as_it_came(sample_bits, slots, length, seed):
    rng = random.Random(seed)
    distinct = staged_of(random_bases(rng, length), 31, 11)
    # Some come more often than a record can count.
    drawn = rng.choices(range(distinct.bins.size), [0.6**n + 0.01 for n in range(distinct.bins.size)], k=3000)
    records, bins = distinct.records.reshape(-1, 2)[drawn], distinct.bins[drawn]
    records[:, 1] += np.array(rng.choices([0, (1 << sample_bits) - 1], k=len(drawn)), np.uint64)
    table, out = np.zeros(2 * (BINS + 1), np.uint64), np.zeros(records.size, np.uint64)
    sort_block(records.reshape(-1), bins, table, out)
    size = fold_repeats(out, table, sample_bits, np.full(slots, 2**32 - 1, np.uint32))

    offsets, sums, found = table[::2].astype(int), table[1::2].tolist(), Counter()
    stored = out[: 2 * size].reshape(-1, 2).tolist()
    for bin, (high, low) in zip(np.repeat(np.arange(BINS), np.diff(offsets)), stored, strict=True):
        repeats = (low & 255) >> sample_bits
        found[bin, high, low - (repeats << sample_bits)] += repeats + 1
    assert found == Counter(zip(bins.tolist(), *records.T.tolist(), strict=True))
    first, end = sorted(rng.sample(range(BINS + 1), 2))
    assert checksum_records(out[2 * offsets[first] : 2 * offsets[end]]) == (sums[end] - sums[first]) % 2**64
    if slots == 4096:
        assert size <= 1.2 * sum(-(-count // (256 >> sample_bits)) for count in found.values())
