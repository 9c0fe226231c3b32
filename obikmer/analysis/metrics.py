"""The metrics: which sum over pairs of samples each needs, and how the distance follows from it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obikmer.errors import UsageError
from obikmer.kernels.distance.pair_counts import n_pairs
from obikmer.kernels.distance.pair_sums import UNIT, Sum, Sums

# Where a difference is a smaller share than this of its terms, it is taken again in integers.
_CANCELLED = 1e-4


class _Line(NamedTuple):
    """One sample against all those before it. The sums have a column for each of their words."""

    both: NDArray[np.uint64]
    own: NDArray[np.uint64]
    theirs: NDArray[np.uint64]
    own_total: NDArray[np.uint64]
    their_totals: NDArray[np.uint64]
    k: int

    @property
    def unshared(self) -> NDArray[np.uint64]:
        return (self.own - self.both + (self.theirs - self.both))[:, 0]


def _ratio(above: NDArray[Any], below: NDArray[Any]) -> NDArray[np.float64]:
    return above / np.maximum(below, 1)


def _bray_curtis(line: _Line) -> NDArray[np.float64]:
    return _ratio(line.unshared, (line.own + line.theirs)[:, 0])


def _jaccard(line: _Line) -> NDArray[np.float64]:
    return _ratio(line.unshared, line.unshared + line.both[:, 0])


def _mash(line: _Line) -> NDArray[np.float64]:
    # (1 + J) / 2J = 1 + unshared / (2 shared)
    shared = line.both[:, 0]
    distance = np.minimum(np.log1p(_ratio(line.unshared, 2 * shared)) / line.k, 1)
    return np.where((shared == 0) & (line.unshared > 0), 1.0, distance)


def _jensen_shannon(line: _Line) -> NDArray[np.float64]:
    # A sample's sum with itself is twice that of its frequencies.
    frequencies = ((line.own >> 1) + (line.theirs >> 1))[:, 0]
    return np.sqrt(_ratio(frequencies - line.both[:, 0], frequencies))


def _containment(line: _Line) -> NDArray[np.float64]:
    return _ratio(line.both[:, 0], line.own[:, 0])


def _euclidean(line: _Line) -> NDArray[np.float64]:
    return _norm(line._replace(own_total=np.ones(1, np.uint64), their_totals=np.ones_like(line.their_totals)))


def _norm(line: _Line) -> NDArray[np.float64]:
    """The length of a / A - b / B, from the sums of products."""

    def terms(kind: Any, which: Any) -> tuple[Any, Any, Any]:
        aa, bb, ab = (
            sums[:, 0].astype(kind) + sums[:, 1].astype(kind) * 2**64
            for sums in (line.own, line.theirs[which], line.both[which])
        )
        a, b = line.own_total.astype(kind), line.their_totals[which].astype(kind)
        return aa * b * b + bb * a * a, 2 * ab * a * b, (a * b) ** 2

    squares, products, scale = terms(np.float64, slice(None))
    difference = squares - products
    close = difference < _CANCELLED * squares
    exact_squares, exact_products, _ = terms(object, close)
    difference[close] = exact_squares - exact_products
    return np.sqrt(difference / scale)


_METRICS: dict[str, tuple[Sum, Callable[[_Line], NDArray[Any]]]] = {
    "bray-curtis": (Sum.MIN_COUNT, _bray_curtis),
    "relfreq-bray-curtis": (Sum.MIN_FREQUENCY, _bray_curtis),
    "euclidean": (Sum.COUNT_PRODUCT, _euclidean),
    "relfreq-euclidean": (Sum.COUNT_PRODUCT, _norm),
    "hellinger": (Sum.ROOT_PRODUCT, lambda line: _euclidean(line) / UNIT),
    "jensen-shannon": (Sum.MIXED_ENTROPY, _jensen_shannon),
    "jaccard": (Sum.SHARED, _jaccard),
    "hamming": (Sum.SHARED, lambda line: line.unshared),
    "mash": (Sum.SHARED, _mash),
    "containment": (Sum.SHARED, _containment),
}
METRICS = tuple(_METRICS)
OF_PRESENCE = tuple(name for name in METRICS if _METRICS[name][0] is Sum.SHARED)
# All but containment, which is a share, and has a direction.
DISTANCES = tuple(name for name in METRICS if name != "containment")


def require_distance(metric: str, what: str) -> None:
    """Refuse to make `what` of containment."""
    if metric == "containment":
        raise UsageError(
            f"Containment gives no {what}: it is a share, and has a direction. Use jaccard or mash."
        )


def sums_needed(metrics: Iterable[str], threshold: int, payload: str) -> frozenset[Sum]:
    """What a pass over an index with this payload must sum. Refuses what the payload cannot give."""
    needed = set()
    for metric in metrics:
        if metric not in _METRICS:
            raise UsageError(f"There is no metric {metric!r}. Choose from {', '.join(METRICS)}.")
        if payload == "set":
            raise UsageError(
                f"No {metric} distance: this index is a set, which does not record which sample holds a "
                "k-mer. Build it with --payload presence or counts."
            )
        if payload == "presence" and _METRICS[metric][0] is not Sum.SHARED:
            raise UsageError(
                f"The {metric} distance needs counts, and this index records presence only. "
                f"Use one of {', '.join(OF_PRESENCE)}, or build it with --payload counts."
            )
        needed.add(_METRICS[metric][0])
    if not needed:
        raise UsageError(f"Name at least one metric of {', '.join(METRICS)}.")
    if not (1 <= threshold < 2**32 and threshold == int(threshold)):
        raise UsageError(f"--threshold must be a whole number from 1 to {2**32 - 1:,}, not {threshold}.")
    if threshold > 1 and payload == "presence":
        raise UsageError(f"--threshold {threshold} needs counts, and this index records presence only.")
    if threshold > 1 and Sum.SHARED not in needed:
        raise UsageError(f"--threshold applies to {', '.join(OF_PRESENCE)} only.")
    return frozenset(needed)


def distance_matrix(metric: str, sums: Sums, totals: ArrayLike, k: int) -> NDArray[np.float64]:
    """The square matrix of a metric. `totals` are the column sums."""
    name, formula = _METRICS[metric]
    # An empty sample has no frequencies but zeros, whatever divides them.
    total = np.maximum(np.asarray(totals, np.uint64), 1)
    triangle = sums[name]
    diagonal = triangle[[n_pairs(sample + 1) - 1 for sample in range(total.size)]]
    matrix = np.zeros((total.size, total.size))
    for i in range(1, total.size):
        both = triangle[n_pairs(i) : n_pairs(i) + i]
        line = _Line(both, diagonal[i : i + 1], diagonal[:i], total[i : i + 1], total[:i], k)
        matrix[i, :i] = matrix[:i, i] = formula(line)
        if metric not in DISTANCES:
            matrix[:i, i] = formula(line._replace(own=line.theirs, theirs=line.own))
    if metric not in DISTANCES:
        np.fill_diagonal(matrix, diagonal[:, 0] > 0)
    return matrix
