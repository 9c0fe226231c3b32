"""Weighted least squares with no negative coefficient, for many near-identical columns of which few count."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from obikmer.analysis.profile.poisson import Floats

# The columns that first join the working set together. It then doubles at most.
_LEAST_ADDED = 16
# Keeps the matrix definite when one column is the sum or the difference of others.
_RIDGE = 1e-11
# The products of a dense block cost about this much less than those of a sparse one.
_DENSE_GAIN = 30
_DENSE_VALUES = 1 << 21


def gram(matrix: sparse.csc_array, weights: Floats) -> Floats:
    """The weighted products of each two columns."""
    rows, (n_rows, n_columns) = matrix.tocsr(), matrix.shape
    if n_rows * n_columns**2 > _DENSE_GAIN * np.square(np.diff(rows.indptr), dtype=float).sum():
        products = (rows.T @ rows.multiply(weights[:, None])).toarray()
    else:
        products, step = np.zeros((n_columns, n_columns)), max(_DENSE_VALUES // n_columns, 1)
        for first in range(0, n_rows, step):
            block = (rows if step >= n_rows else rows[first : first + step]).toarray()
            products += block.T @ (block * weights[first : first + step, None])
    products[np.diag_indices(n_columns)] *= 1 + _RIDGE
    return np.asarray(products)


def fit_nonnegative(matrix: sparse.csc_array, target: Floats, weights: Floats, start: Floats) -> Floats:
    """The x >= 0 that minimises the sum of weights (target - matrix x)^2, to within about 1.

    Only the columns that are in use, at first those of `start`, and the most promising others are solved for.
    """
    norms, solution = np.maximum(weights @ matrix, 1e-300), start
    residuals, before = target - matrix @ solution, np.inf
    while True:
        slopes = (weights * residuals) @ matrix
        promises = np.where((slopes > 0) & (solution == 0), slopes**2 / norms, 0)
        used = np.flatnonzero(solution)
        added = np.argsort(-promises, kind="stable")[: max(_LEAST_ADDED, used.size)]
        chosen = np.union1d(used, added[promises[added] > 0])
        if not chosen.size or (chosen.size == used.size and before < np.inf):
            return solution
        columns = matrix if chosen.size == solution.size else matrix[:, chosen]
        solution = np.zeros(solution.size)
        solution[chosen] = _solve(gram(columns, weights), (weights * target) @ columns)
        residuals = target - columns @ solution[chosen]
        if before - (now := weights @ residuals**2) < 1:
            return solution
        before = now


def _solve(products: Floats, right: Floats) -> Floats:
    scales = np.sqrt(np.diag(products))
    factor = linalg.cholesky(products / scales / scales[:, None], check_finite=False)
    reduced = linalg.solve_triangular(factor, right / scales, trans="T", check_finite=False)
    return np.asarray(optimize.nnls(factor, reduced, maxiter=30 * right.size)[0] / scales)


def significant(products: Floats, solution: Floats, least_score: float, floors: Floats) -> NDArray[np.bool_]:
    """Which coefficients are left when the weakest is dropped and the others are fitted again, in turn.

    One stays if it is above its floor, and its square is `least_score` times its variance.
    """
    covariance, values, kept = np.linalg.inv(products), solution.copy(), np.ones(solution.size, bool)
    while kept.any():
        variances = np.where(kept, np.maximum(np.diag(covariance), 1e-300), 1)
        needed = np.maximum(np.sqrt(least_score * variances), floors)
        strengths = np.where(kept, values / needed, np.inf)
        if strengths[weakest := int(strengths.argmin())] >= 1:
            break
        shift = covariance[weakest] / variances[weakest]
        values -= shift * values[weakest]
        covariance -= np.outer(shift, covariance[weakest])
        kept[weakest] = False
    return kept
