"""The working-set solver gives SciPy's optimum, and the truncated Poisson means are inverted rightly."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from obikmer.analysis.profile.least_squares import fit_nonnegative, gram
from obikmer.analysis.profile.poisson import mean_from_seen
from obikmer.analysis.profile.tally import counts_of


@pytest.mark.parametrize("density", [0.01, 0.5, 0.95])
def test_the_fit_is_as_good_as_scipys(density):
    rng = np.random.default_rng(1)
    matrix = (rng.random((400, 120)) < density).astype(float)
    weights, depths = rng.uniform(1e3, 1e5, 400), rng.random(120) * (rng.random(120) < 0.3)
    target = np.maximum(matrix @ depths + rng.normal(0, 1, 400) / np.sqrt(weights), 0)
    ours = fit_nonnegative(sparse.csc_array(matrix), target, weights, np.zeros(120))
    least = (
        optimize.nnls(matrix * np.sqrt(weights)[:, None], target * np.sqrt(weights), maxiter=10_000)[1] ** 2
    )
    assert ours.min() >= 0
    assert weights @ (target - matrix @ ours) ** 2 == pytest.approx(least, abs=2)
    assert gram(sparse.csc_array(matrix), weights) == pytest.approx(matrix.T @ (matrix * weights[:, None]))


@pytest.mark.parametrize("least", [1, 2, 5])
def test_a_mean_is_recovered_from_the_counts_that_were_kept(least):
    means, counts = np.array([0.3, 1, 4, 30]), np.arange(least, 200)
    kept = stats.poisson.pmf(counts, means[:, None]) @ counts
    assert mean_from_seen(kept, least) == pytest.approx(means)


def test_small_counts_are_their_own_levels_and_large_ones_are_near():
    assert counts_of(np.arange(36)).tolist() == [*range(32), 32.5, 34.5, 36.5, 38.5]
    assert counts_of(np.array([16 * 27 + 31]))[0] == pytest.approx(2**32, rel=0.02)
