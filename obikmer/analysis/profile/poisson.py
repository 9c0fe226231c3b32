"""Poisson counts that are seen only from some minimum up, and what their shape says of the depth.

A relative of a reference lacks some of its k-mers, which lowers their mean count. The counts of those that it
has keep their shape, and so tell the true depth (Shaw and Yu, sylph).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

Floats = NDArray[np.float64]

KMERS_PER_READ = 100
"""Neighbouring k-mers come in one read, so about this many make one independent observation."""
_SIGMAS = 2.5
# The factors by which a depth may be wrong. Between two of them, logarithms are interpolated.
_FACTORS = 2.0 ** np.arange(-4, 26, 0.25)


def seen_share(means: Any, least: int) -> Floats:
    """The probability of a count of `least` or more."""
    return np.asarray(gammainc(least, means) if least > 0 else np.ones_like(means))


def mean_from_seen(sums: Floats, least: int) -> Floats:
    """The means of counts which average `sums` when those under `least` are taken as 0."""
    if least <= 1:
        return sums
    low, high = sums.copy(), sums + least
    for _ in range(40):
        middle = (low + high) / 2
        is_under = middle * seen_share(middle, least - 1) < sums
        low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
    return low


class Shape(NamedTuple):
    """By what factor the counts that were seen show their fitted means to be too low."""

    factor: float
    """1, unless significantly fewer k-mers were seen than the shape of their counts calls for."""
    most_factor: float
    """The greatest that the counts allow."""


def shape_of(means: Floats, sizes: Floats, seen: Floats, sums: Floats, least: int) -> Shape:
    """For classes of `sizes` k-mers with fitted `means`, of which `seen` have counts adding up to `sums`."""
    if not seen.any():
        return Shape(1.0, 1.0)
    scaled = _FACTORS[:, None] * means
    shares = seen_share(scaled, least)
    # How far a count that is seen is expected to lie above the least.
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = scaled * seen_share(scaled, least - 1) / shares - least
    excess = np.where(scaled < 1e-3 * least, scaled / (least + 1), np.nan_to_num(excess, posinf=0))
    expected = np.log(np.maximum.accumulate(np.maximum(excess @ seen, 1e-300)))
    reads = max(sums.sum() - least * seen.sum(), 0) / KMERS_PER_READ
    # Counts of several each are far from chance, even on a few k-mers.
    reads_are_stacked = (
        sums.sum() > (least + 1) * seen.sum() and sizes @ seen_share(means, least + 1) < seen.sum() / 10
    )
    margin = _SIGMAS * np.sqrt(reads)
    bounds = KMERS_PER_READ * np.array([reads - margin, reads, reads + margin + _SIGMAS])
    low, best, high = np.exp(np.interp(np.log(np.maximum(bounds, 1e-200)), expected, np.log(_FACTORS)))
    is_lacking = reads_are_stacked or seen.sum() < sizes @ seen_share(low * means, least)
    return Shape(max(best, 1.0) if is_lacking else 1.0, max(high, 1.0))
