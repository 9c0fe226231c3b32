"""Reading a k-mer spectrum: where sequencing errors end and the genomes begin."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A coverage peak rises this far above the valley, and this many standard errors.
_RISE = 1.05
_STANDARD_ERRORS = 4
# It holds this share of all occurrences. The repeats of an assembly make smaller bumps.
_PEAK_SHARE = 0.1
# No estimate rests on fewer distinct k-mers, which bounds how coarse its values can be.
_LEAST_SAMPLE = 4096


def valley(counts: ArrayLike, kmers: ArrayLike) -> int | None:
    """The count at the bottom of the error valley, which is the least count worth keeping.

    `kmers[i]` distinct k-mers occur `counts[i]` times, exactly or by an estimate; counts ascend and may
    have gaps. There is no valley, and the result is None, unless the spectrum falls from count 1 and
    rises again to a peak of read coverage: not for assemblies, pooled or not, nor for shallow reads.
    """
    present = (np.asarray(kmers) > 0) & (np.asarray(counts) > 0)
    count, height = np.asarray(counts, np.float64)[present], np.asarray(kmers, np.float64)[present]
    if count.size < 3 or count[0] != 1:
        return None
    # An estimate scales up a sample, so its values are multiples of this.
    grain = max(1.0, min(height.min(), height.sum() / _LEAST_SAMPLE))

    def between(values: NDArray[np.float64], first: ArrayLike, last: ArrayLike) -> NDArray[np.float64]:
        sums = np.concatenate(([0.0], np.cumsum(values)))
        return sums[np.searchsorted(count, last, "right")] - sums[np.searchsorted(count, first)]

    # Smooth over 10% either side, at every count up to 50 and then in steps of 2%.
    centres = np.unique(np.floor(1.02 ** np.arange(np.log(count[-1]) / np.log(1.02) + 1)))
    reach = centres // 10
    density = between(height, centres - reach, centres + reach) / (2 * reach + 1)
    variance = density * grain / (2 * reach + 1)
    bottom, rises = _rises(density, variance)
    mass = count * height
    heavy = between(mass, centres[bottom], 2 * centres) >= _PEAK_SHARE * mass.sum()
    if not np.any(rises & heavy):
        return None
    deepest = bottom[np.argmax(rises & heavy)]
    peak = count >= centres[deepest]
    # Errors are mostly singletons. Much else before the peak is a community with one abundant member.
    if mass[~peak][1:].sum() > mass[peak].sum() or _has_cliff(count[peak], height[peak], grain):
        return None
    # The rarer members of a community make a shoulder on the way down. Errors end where it begins,
    # which is where the occurrences, rather than the k-mers, first rise again.
    lightest, gains = _rises(centres * density, centres**2 * variance)
    shoulder = np.argmax(gains)
    return int(centres[min(deepest, bottom[shoulder])]) if deepest and lightest[shoulder] else None


def _rises(curve: NDArray[np.float64], variance: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """For each point of a curve, the lowest point so far, and whether it is clearly above that one."""
    lowest = np.array([curve[: i + 1].argmin() for i in range(curve.size)])
    noise = _STANDARD_ERRORS * np.sqrt(variance + variance[lowest])
    return lowest, curve > np.maximum(_RISE * curve[lowest], curve[lowest] + noise)


def _has_cliff(count: NDArray[np.float64], height: NDArray[np.float64], grain: float) -> bool:
    """Whether the peak ends at once, as that of n pooled genomes does at n. Coverage tails off."""
    following = np.append(np.where(np.diff(count) == 1, height[1:], 0), 0)
    tall = height >= max(0.15 * height.max(), 30 * grain)
    # A histogram may have been cut off, well past its peak.
    peak = count[height.argmax()]
    tall[-1] &= count[-1] < peak + max(2, np.sqrt(peak) / 2)
    return bool(np.any(tall & (following < 0.25 * height)))
