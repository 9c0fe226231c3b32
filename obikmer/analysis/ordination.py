"""Principal coordinates: points whose distances are as near as can be to those of the samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import data_frame, tsv_field
from obikmer.errors import UsageError

# An eigenvalue under this share of the first is rounding.
_NEGLIGIBLE = 1e-12


class Ordination(NamedTuple):
    """`coordinates` is float64[samples, axes], and `explained` is each axis's share of the variance.

    The variance is the sum of the positive eigenvalues. An axis that has none is all zeros.
    """

    coordinates: NDArray[np.float64]
    explained: NDArray[np.float64]
    labels: Sequence[str]

    def to_pandas(self) -> Any:
        """The coordinates as a DataFrame by `sample`, with the columns `PC1`, `PC2` and so on.

        Example:
            >>> list(obikmer.open("study.idx").distance().pcoa().to_pandas())
            ['PC1', 'PC2']
        """
        return data_frame(self.coordinates, index=list(self.labels), columns=_axes(self)).rename_axis(
            "sample"
        )

    def to_tsv(self) -> str:
        """A sheet that `annotate` takes, with the columns `sample`, `PC1`, `PC2` and so on.

        Example:
            >>> obikmer.open("study.idx").distance().pcoa().to_tsv().split()[:4]
            ['sample', 'PC1', 'PC2', 'gut1']
        """
        lines = [["sample", *_axes(self)]]
        for label, point in zip(self.labels, self.coordinates.tolist(), strict=True):
            lines.append([tsv_field(label), *(f"{value:.12g}" for value in point)])
        return "".join("\t".join(line) + "\n" for line in lines)


def _axes(ordination: Ordination) -> list[str]:
    return [f"PC{number + 1}" for number in range(ordination.explained.size)]


def principal_coordinates(distances: NDArray[np.float64], labels: Sequence[str], axes: int) -> Ordination:
    """The first `axes` axes. It takes the memory of one more matrix."""
    if not isinstance(axes, int | np.integer) or axes < 1:
        raise UsageError(f"An ordination has 1 or more axes, not {axes!r}.")
    from scipy.linalg import eigh

    n = len(labels)
    variances = eigh(_centred(distances), eigvals_only=True, overwrite_a=True, check_finite=False)[::-1]
    variances = variances[variances > _NEGLIGIBLE * max(variances[0], 0)]
    coordinates, explained, found = np.zeros((n, axes)), np.zeros(axes), min(axes, variances.size)
    if found:
        vectors = _leading_vectors(distances, found)
        # Either sign is right. This one does not depend on the linear algebra library.
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(found)])
        coordinates[:, :found] = vectors * signs * np.sqrt(variances[:found])
        explained[:found] = variances[:found] / variances.sum()
    return Ordination(coordinates, explained, labels)


def _leading_vectors(distances: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    from scipy.linalg import eigh

    last = len(distances) - 1
    wanted = (last + 1 - count, last)
    _, vectors = eigh(_centred(distances), subset_by_index=wanted, overwrite_a=True, check_finite=False)
    if vectors.shape[1] < count:  # LAPACK may find no subset among many equal eigenvalues.
        _, vectors = eigh(_centred(distances), overwrite_a=True, check_finite=False, driver="ev")
    return np.array(vectors[:, ::-1][:, :count])


def _centred(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """Gower's matrix, in the order in which LAPACK needs no copy of it."""
    matrix = np.square(distances, dtype=np.float64, order="C")
    matrix -= matrix.mean(axis=0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    matrix *= -0.5
    return matrix.T
