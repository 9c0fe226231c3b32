import random

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.superkmers.packed import Staged, pack_superkmers
from obikmer.kernels.superkmers.packing import TILE
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from tests import oracle
from tests.support import kmer_sizes, random_bases, read_sets

sizes = kmer_sizes.flatmap(lambda k: st.tuples(st.just(k), st.integers(5, k - 1)))


def staged_of(text, k, m):
    strands, runs = Routing(k, m).scan(np.frombuffer(text.encode("latin-1"), np.uint8), WorkArrays())
    staged = Staged(np.zeros(2 * runs.size, np.uint64), np.zeros(runs.size, np.uint32))
    pack_superkmers(strands, runs, k, 0, staged)
    return staged


def superkmers_of(text, k, m):
    """The bases and the route of each record."""
    staged = staged_of(text, k, m)
    return [
        (
            (oracle.decode(high, 32) + oracle.decode(low, 32))[: k + (low >> 19 & 31)],
            bin << 11 | low >> 8 & 2047,
        )
        for (high, low), bin in zip(staged.items.reshape(-1, 2).tolist(), staged.bins.tolist(), strict=True)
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
