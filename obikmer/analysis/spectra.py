"""Reading a k-mer spectrum: where sequencing errors end and the genomes begin."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A coverage peak rises this far above the valley, and this many standard errors.
_RISE = 1.1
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
    bottom = np.array([density[: i + 1].argmin() for i in range(centres.size)])
    rises = (density > _RISE * density[bottom]) & (
        density - density[bottom] > _STANDARD_ERRORS * np.sqrt(variance + variance[bottom])
    )
    mass = count * height
    heavy = between(mass, centres[bottom], 2 * centres) >= _PEAK_SHARE * mass.sum()
    peaks = np.flatnonzero(rises & heavy)
    if peaks.size == 0:
        return None
    least = int(centres[bottom[peaks[0]]])
    kept = count >= least
    # Errors are mostly singletons. Much else under the valley is a community with one abundant member.
    if least == 1 or mass[~kept][1:].sum() > mass[kept].sum():
        return None
    return None if _has_cliff(count[kept], height[kept], grain) else least


def _has_cliff(count: NDArray[np.float64], height: NDArray[np.float64], grain: float) -> bool:
    """Whether the peak ends at once, as that of n pooled genomes does at n. Coverage tails off."""
    following = np.append(np.where(np.diff(count) == 1, height[1:], 0), 0)
    tall = height >= max(0.15 * height.max(), 30 * grain)
    # A histogram may have been cut off, well past its peak.
    peak = count[height.argmax()]
    tall[-1] &= count[-1] < peak + max(2, np.sqrt(peak) / 2)
    return bool(np.any(tall & (following < 0.25 * height)))
