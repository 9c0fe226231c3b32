"""The three tests of a k-mer. Each scores rows with a kernel, and knows the p of a score."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from obikmer.analysis.association.design import Study
from obikmer.errors import UsageError
from obikmer.kernels.association import scoring
from obikmer.kernels.association.scoring import Groups, LinearDesign, Scored
from obikmer.kernels.jit import F64Array, F64Matrix
from obikmer.kernels.rows import Rows

_KNOWN_TABLES = 1 << 16
_TABULATED_COUNTS = 32
# A column adds nothing to others if they leave less than this share of its norm.
_DEPENDENT = 1e-7

Kernel: TypeAlias = Callable[[Rows, int, Scored], None]


class KmerTest(ABC):
    """A test of rows that have a column for each sample of a study."""

    effect_name: str
    """What its effect is, for the axis of a picture."""

    def scorer(self, min_samples: int) -> Callable[[Rows], Scored]:
        """One task's function that tests the rows that `min_samples` hold."""
        run = self._kernel()

        def score(rows: Rows) -> Scored:
            run(rows, min_samples, scored := Scored(*np.empty((2, rows.starts.size - 1))))
            return scored

        return score

    @abstractmethod
    def _kernel(self) -> Kernel:
        """The kernel, with work arrays of its own."""

    @abstractmethod
    def p_of(self, scores: F64Array) -> F64Array:
        """The two-sided p of each score."""

    def least_p(self) -> float:
        """The smallest p that any k-mer could have."""
        return 0.0


class _GroupTest(KmerTest):
    def __init__(self, study: Study) -> None:
        self._groups = Groups(study.phenotype.astype(np.uint8), int(study.phenotype.sum()))
        self._n, self._n_cases = study.phenotype.size, self._groups.n_cases


class RankSumTest(_GroupTest):
    """Wilcoxon's, in the normal approximation, of each count over its sample's total."""

    effect_name = "effect: Cliff's delta, 1 if every case has more than every control"

    def __init__(self, study: Study, totals: F64Array) -> None:
        super().__init__(study)
        self._totals = totals

    def _kernel(self) -> Kernel:
        room = np.empty(2 * self._n, np.uint64)
        return lambda rows, least, out: scoring.score_ranks(
            rows, least, self._groups, self._totals, room, out
        )

    def p_of(self, scores: F64Array) -> F64Array:
        return special.erfc(np.sqrt(scores / 2))

    def least_p(self) -> float:
        # The groups are apart, and all ties within each.
        pairs = self._n_cases * (self._n - self._n_cases)
        return float(self.p_of(np.array([(self._n - 1) * (1 - 1 / pairs) ** 2]))[0])


class FisherTest(_GroupTest):
    """Fisher's exact test of how many cases and controls hold a k-mer."""

    effect_name = "effect: share of the cases that hold it, less that of the controls"

    def _kernel(self) -> Kernel:
        logs, known = special.gammaln(np.arange(self._n + 1) + 1), np.zeros((_KNOWN_TABLES, 2))
        return lambda rows, least, out: scoring.score_tables(rows, least, self._groups, logs, known, out)

    def p_of(self, scores: F64Array) -> F64Array:
        return np.exp(-scores)

    def least_p(self) -> float:
        return float((1 + (2 * self._n_cases == self._n)) / special.binom(self._n, self._n_cases))


class LinearTest(KmerTest):
    """Least squares of log2(1 + count) on the phenotype and the covariates.

    Counts are first scaled to the mean of the samples' `totals`. With none, the values are 1 for presence.
    """

    def __init__(self, study: Study, totals: F64Array | None) -> None:
        n, covariates = study.phenotype.size, _orthonormal(study.covariates)
        self._freedom = n - covariates.shape[1] - 1
        if self._freedom < 1:
            raise UsageError(
                f"{n} samples are too few for anything to be significant with {n - self._freedom} terms."
            )
        rest = _left_of(study.phenotype, covariates)
        if rest is None:
            raise UsageError(
                "The covariates determine the phenotype, so no k-mer can be told to go with one and not "
                "the other. Leave out the --covariate that follows the groups."
            )
        spread = float(np.linalg.norm(rest))
        scales = np.ones(n) if totals is None else totals.mean() / np.maximum(totals, 1)
        self._basis, self._spread, self._scales = np.column_stack([covariates, rest / spread]), spread, scales
        change = "log2 fold change" if totals is not None else "change in the share of samples that hold it"
        self.effect_name = f"effect: {change}{'' if study.has_groups else ', for each unit'}"

    def _kernel(self) -> Kernel:
        logs = np.log2(1 + np.outer(self._scales, np.arange(_TABULATED_COUNTS)))
        design = LinearDesign(np.ascontiguousarray(self._basis), self._spread, self._scales.copy(), logs)
        sums = np.empty(self._basis.shape[1])
        return lambda rows, least, out: scoring.score_slopes(rows, least, design, sums, out)

    def p_of(self, scores: F64Array) -> F64Array:
        return 2 * special.stdtr(self._freedom, -np.sqrt(scores))


def _orthonormal(columns: F64Matrix) -> F64Matrix:
    """A basis of the constant and the columns, without those that add nothing."""
    basis = np.full((len(columns), 1), len(columns) ** -0.5)
    for column in columns.T:
        if (rest := _left_of(column, basis)) is not None:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def _left_of(column: F64Array, basis: F64Matrix) -> F64Array | None:
    """The part of a column that a basis does not explain, or None if that is only rounding."""
    rest = centred = column - column.mean()
    for _ in range(2):  # The second round removes the rounding errors of the first.
        rest = rest - basis @ (basis.T @ rest)
    return rest if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(centred) else None
