"""The entropy filter gives the definition's verdict, whichever of its tiers decides."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obikmer.errors import UsageError
from obikmer.kernels.entropy.filter import EntropyFilter
from tests import oracle
from tests.support import any_kmer_size, encoded

REFERENCE = {
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA": 0.205847,
    "ACACACACACACACACACACACACACACACA": 0.416029,
    "AAAAAAAAAAAAAAAAAAAAAAAAAGCTCGT": 0.506449,
    "AACGCAACGCAACGCAACGCAACGCAACGCA": 0.698634,
    "TTAGGGTTAGGGTTAGGGTTAGGGTTAGGGT": 0.762687,
    "GATTACACCGTAGCTTGACGGATCCATGCAA": 0.998670,
}


def verdicts(kmers, theta, level_max=6):
    keep = np.full(len(kmers), 7, np.uint8)
    EntropyFilter(len(kmers[0]), theta, level_max).mark(encoded(kmers, len(kmers[0])), keep)
    return keep.tolist()


def plain_kmer(rng, k):
    """A mutated tandem repeat, hairpin repeat or run of biased bases."""
    weights = [rng.random() ** rng.choice([0, 1, 4]) for _ in range(4)]
    unit = "".join(rng.choices("ACGT", weights, k=rng.choice([*range(1, 11), k, k, k])))
    if rng.random() < 0.25:
        unit += oracle.reverse_complement(unit)
    bases = list((unit * k)[:k])
    for _ in range(rng.choice([0, 0, 1, 2, 3, 6])):
        bases[rng.randrange(k)] = rng.choice("ACGT")
    return "".join(bases)


@pytest.mark.parametrize(("kmer", "score"), REFERENCE.items())
def test_reference_scores(kmer, score):
    assert oracle.entropy(kmer) == pytest.approx(score, abs=5e-7)
    assert verdicts([kmer], score - 1e-6) == [1]
    assert verdicts([kmer], score + 1e-6) == [0]


@settings(max_examples=200)
@given(k=any_kmer_size, percent=st.integers(0, 100), level_max=st.integers(1, 10), seed=st.integers(0))
def test_verdicts_are_the_definitions_on_both_strands(k, percent, level_max, seed):
    rng = random.Random(seed)
    kmers = [plain_kmer(rng, k) for _ in range(70)]
    expected = [oracle.is_complex(kmer, percent / 100, level_max) for kmer in kmers]
    assert verdicts(kmers, percent / 100, level_max) == expected
    assert verdicts([oracle.reverse_complement(kmer) for kmer in kmers], percent / 100, level_max) == expected


@pytest.mark.parametrize("level_max", range(1, 11))
def test_a_kmer_is_dropped_at_its_own_score_and_kept_just_below(level_max):
    # This is where a bound that is not quite a bound would show.
    rng = random.Random(level_max)
    for _ in range(500):
        kmer = plain_kmer(rng, rng.choice([rng.randint(11, 63), rng.choice([31, 32, 33, 63])]))
        score = oracle.entropy(kmer, level_max)
        assert verdicts([kmer], score, level_max) == [0], kmer
        assert verdicts([kmer], score - 2e-9, level_max) == [1], kmer


@pytest.mark.parametrize("level_max", [1, 2, 3, 4, 6, 10])
def test_a_kmer_is_dropped_at_its_own_score_whatever_the_screen_proves_of_its_neighbours(level_max):
    rng = random.Random(level_max)
    for _ in range(400):
        k = rng.choice([rng.randint(11, 63), 11, 31, 32, 33])
        sequence = "".join(rng.choices("ACGT", k=2)) + plain_kmer(rng, k) + "".join(rng.choices("ACGT", k=2))
        kmers = [sequence[i : i + k] for i in range(5)]
        score = oracle.entropy(kmers[2], level_max)
        for first in range(3):
            assert verdicts(kmers[first : first + 3], score, level_max)[2 - first] == 0, sequence


@pytest.mark.parametrize("k", [11, 31, 32, 33, 63])
def test_verdicts_along_a_sequence_are_the_definitions(k):
    rng = random.Random(k)
    sequence = "".join(plain_kmer(rng, 40) + "".join(rng.choices("ACGT", k=40)) for _ in range(45))
    kmers = [sequence[i : i + k] for i in range(len(sequence) - k + 1) if rng.random() < 0.95]
    assert verdicts(kmers, 0.7) == [oracle.is_complex(kmer, 0.7) for kmer in kmers]


@pytest.mark.parametrize("size", [0, 1, 63, 64, 65, 3071, 3072, 3073, 7000])
def test_a_verdict_does_not_depend_on_its_neighbours_and_nothing_else_is_written(size):
    rng = random.Random(size)
    kmers = rng.choices([plain_kmer(rng, 31) for _ in range(100)], k=size)
    keep = np.full(size + 70, 7, np.uint8)
    EntropyFilter(31, 0.7, 6).mark(encoded(kmers, 31), keep)
    assert keep.tolist() == [oracle.is_complex(kmer, 0.7) for kmer in kmers] + [7] * 70


@pytest.mark.parametrize("level_max", [0, 11])
def test_an_impossible_word_size_is_refused(level_max):
    with pytest.raises(UsageError, match="from 1 to 10"):
        EntropyFilter(31, 0.7, level_max)
