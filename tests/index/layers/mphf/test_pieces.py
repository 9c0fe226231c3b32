import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obikmer.index.layers.mphf import pieces as layer
from obikmer.index.settings import Evidence
from obikmer.kernels.bits import NONE
from obikmer.kernels.dictionary.evidence import Placed, Probes
from obikmer.kernels.kmers import kmer_dtype
from tests import oracle
from tests.graph_model import only_way_on
from tests.support import DirtyWork, any_kmer_size, encoded, mutated, random_bases, read_sets


def one_bucket(kmers):
    return kmers, np.array([0, kmers.size])


def unitigs_of(kmers, k):
    made, _ = layer.make_unitigs(*one_bucket(encoded(kmers, k)), k, DirtyWork())
    return layer.spell(layer.readable(made), k, DirtyWork()).tobytes().decode().split()


@given(read_sets(), any_kmer_size, st.randoms(use_true_random=True), st.booleans())
def test_unitigs_are_the_maximal_paths_without_a_branch(reads, k, rng, shuffled):
    kmers = oracle.count(reads, k)
    # In the order and on the strand of their first read, as counting leaves them, or in no order.
    bases = [read.upper().replace("U", "T") for read in reads]
    windows = [read[i : i + k] for read in bases for i, kmer in enumerate(oracle.windows(read, k)) if kmer]
    first_seen = {}
    given_kmers = [
        first_seen.setdefault(oracle.canonical(w), w)
        for w in windows
        if oracle.canonical(w) not in first_seen
    ]
    if shuffled:
        rng.shuffle(given_kmers)
    unitigs = unitigs_of(given_kmers, k)
    assert oracle.count(unitigs, k) == dict.fromkeys(kmers, 1)
    for unitig in unitigs:
        for strand in (unitig, oracle.reverse_complement(unitig)):
            path = [strand[i : i + k] for i in range(len(strand) - k + 1)]
            assert [only_way_on(kmer, kmers) for kmer in path[:-1]] == path[1:]
            assert only_way_on(path[-1], kmers) in (None, path[0])


def test_a_cycle_longer_than_a_chunk_is_one_unitig():
    ring = random_bases(random.Random(2), 500)
    [unitig] = unitigs_of(oracle.count([ring + ring[:30]], 31), 31)
    assert len(unitig) == 530


@pytest.mark.parametrize("step", [1, 2, 3, 2**8, 2**20, 2**32, 2**44, 0x0123456789])
def test_the_mphf_of_evenly_spaced_keys_is_a_permutation(step):
    for n in [*range(21), 63, 64, 65, 1000, 30_000]:
        _, slots = layer.make_mphf(*one_bucket(np.arange(n, dtype=np.uint64) * np.uint64(step)), DirtyWork())
        assert sorted(slots.tolist()) == list(range(n))


def test_long_keys_whose_hashes_collide_under_the_first_seed_are_parted_by_the_next():
    def folding_to_zero(high):
        return high, oracle.splitmix((high + 0x9E3779B97F4A7C15) % 2**64)

    keys = np.array([folding_to_zero(high) for high in range(100)], kmer_dtype(63))
    made, slots = layer.make_mphf(*one_bucket(keys), DirtyWork())
    assert sorted(slots.tolist()) == list(range(100))
    assert made.words[1] > 0


def test_the_mphf_takes_about_three_bits_a_key():
    keys = np.unique(np.random.default_rng(0).integers(0, 2**62, 1_000_000, np.uint64))
    for n in (30_000, keys.size):
        made, slots = layer.make_mphf(*one_bucket(keys[:n]), DirtyWork())
        assert np.array_equal(np.sort(slots), np.arange(n))
        assert 64 * made.starts[-1] / n < 3.3


@given(read_sets(), any_kmer_size, st.integers(0, 8) | st.just(None))
def test_evidence_finds_the_stored_kmers_and_no_neighbour(reads, k, block_bits):
    rng = random.Random(k)
    stored = list(oracle.count([*reads, random_bases(rng, 300)], k))
    others = sorted(set(oracle.count([mutated(rng, read, 0.05) for read in reads], k)) - set(stored))
    kind = Evidence("approx", 32, 1, None) if block_bits is None else Evidence(block_bits=block_bits)
    work, (kmers, bounds) = DirtyWork(), one_bucket(encoded(stored, k))
    made, places = layer.make_unitigs(kmers, bounds, k, work)
    unitigs, (mphf, slots) = layer.readable(made), layer.make_mphf(kmers, bounds, work)
    evidence = layer.make_evidence(unitigs, Placed(kmers, bounds, places, slots), k, kind, work)
    finder = layer.SlotFinder(
        layer.readable(mphf), layer.readable(evidence), unitigs if kind.is_exact else None
    )
    found = finder.find(Probes(*one_bucket(encoded(stored + others, k))), k, work)
    assert found.tolist() == slots.tolist() + [NONE] * len(others)
