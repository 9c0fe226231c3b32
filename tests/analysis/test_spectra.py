"""The valley of read spectra is found, exact or sampled, and none is seen where there is none."""

import numpy as np
import pytest
from scipy.stats import binom, nbinom, poisson

from obikmer.analysis.spectra import valley

COUNTS = np.arange(1, 20_000)
ERRORS = 2e7 * 0.05 ** (COUNTS - 1.0)
REPEATS = 4e4 * COUNTS**-2.5


def valley_of(expected, grain, seed=0):
    """The valley of a spectrum as it is seen in one k-mer of `grain`."""
    kmers = np.random.default_rng(seed).poisson(expected / grain) * grain
    return valley(COUNTS[kmers > 0], kmers[kmers > 0])


@pytest.mark.parametrize("grain", [1, 100, 1000])
@pytest.mark.parametrize("coverage", [7, 12, 30, 200, 3000])
@pytest.mark.parametrize("spread", [5, 1000])
def test_the_valley_parts_errors_from_the_genome(coverage, spread, grain):
    genome = 5e6 * nbinom.pmf(
        COUNTS, max(spread, 100 / coverage), 1 / (1 + coverage / max(spread, 100 / coverage))
    )
    least = valley_of(ERRORS + genome, grain)
    assert ERRORS[least <= COUNTS].sum() < 0.06 * ERRORS.sum()
    assert genome[least > COUNTS].sum() < 0.15 * genome.sum()


def test_a_diploid_keeps_its_heterozygous_peak():
    expected = ERRORS + 1e6 * poisson.pmf(COUNTS, 20) + 5e6 * poisson.pmf(COUNTS, 40)
    assert valley_of(expected, 1) == COUNTS[expected[:20].argmin()]


@pytest.mark.parametrize("grain", [1, 300])
def test_a_community_keeps_its_rarer_members(grain):
    members = {3: 3e6, 6: 6e6, 9: 3e6, 25: 4e6, 60: 1e7}
    community = sum(size * poisson.pmf(COUNTS, coverage) for coverage, size in members.items())
    assert valley_of(ERRORS + community, grain) in (3, 4)


def test_a_histogram_cut_off_past_its_peak_has_its_valley():
    assert valley(range(1, 9), [90_000, 4000, 900, 2000, 5000, 8000, 6000, 4000]) == 3


@pytest.mark.parametrize("grain", [1, 100, 1000])
@pytest.mark.parametrize(
    "expected",
    [
        pytest.param(5e6 * (COUNTS == 1) + REPEATS + 5000 * (COUNTS == 7), id="assembly"),
        pytest.param(5e6 * (COUNTS == 2) + REPEATS, id="two close strains"),
        pytest.param(ERRORS / 10 + 3e6 * binom.pmf(COUNTS, 5, 0.85) + REPEATS, id="five strains"),
        pytest.param(ERRORS / 10 + 3e6 * binom.pmf(COUNTS, 100, 0.98) + REPEATS, id="a hundred strains"),
        pytest.param(ERRORS + 5e6 * poisson.pmf(COUNTS, 1.5), id="shallow reads"),
        pytest.param(5e6 * poisson.pmf(COUNTS, 30), id="reads without errors"),
        pytest.param(1e7 * COUNTS**-2.0, id="a long tail"),
        pytest.param(2e7 * 0.6**COUNTS + 2e4 * poisson.pmf(COUNTS, 1000), id="a community and a spike-in"),
    ],
)
def test_no_valley(expected, grain):
    assert [valley_of(expected, grain, seed) for seed in range(5)] == [None] * 5


def test_pooled_genomes_of_several_species_have_no_valley():
    kmers = [8461531, 7108207, 2171889, 7811101, 1633271, 64563, 22842, 16688, 6780, 6675, 2503, 3859, 104]
    assert valley(range(1, 14), kmers) is None


@pytest.mark.parametrize(("counts", "kmers"), [([], []), ([1], [5]), ([1, 2, 2**32 - 1], [9, 3, 1])])
def test_tiny_spectra_have_no_valley(counts, kmers):
    assert valley(counts, kmers) is None
