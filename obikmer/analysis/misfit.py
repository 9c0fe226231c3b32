"""Whether a histogram that was made beforehand can be that of the reads that were counted."""

import math

from numpy.typing import ArrayLike

from obikmer.analysis.ntcard import Histogram
from obikmer.analysis.spectra import valley

_SLACK = 0.05
_STANDARD_ERRORS = 5
# Of a small input, where its error matters, ntCard counts one k-mer in so many.
_SAMPLING = 128


def misfit(
    histogram: Histogram, occurrences: int, distinct: range, spectrum: tuple[ArrayLike, ArrayLike] | None
) -> str | None:
    """How the histogram differs from the inputs by more than its errors allow, if it does.

    The `distinct` k-mers of several samples together are known only within a range, and their `spectrum` not
    at all.
    """
    grain = int(histogram.kmers.min(initial=_SAMPLING))

    def outside(estimate: int, least: float, most: float, variance: float) -> bool:
        noise = _STANDARD_ERRORS * math.sqrt(variance)
        return not (1 - _SLACK) * least - noise <= estimate <= (1 + _SLACK) * most + noise

    # Summed from rows, which stop at some count, the occurrences are only a lower bound.
    squares = float(histogram.counts.astype(float) ** 2 @ histogram.kmers)
    least, variance = (occurrences, 0.0) if histogram.has_totals else (0, (grain - 1) * squares)
    if outside(histogram.f1, least, occurrences, variance):
        return f"it has {histogram.f1:,} k-mers, and they have {occurrences:,}"
    if outside(histogram.f0, distinct[0], distinct[-1], (grain - 1) * histogram.f0):
        counted = f"{distinct[0]:,}" + f" to {distinct[-1]:,}" * (len(distinct) > 1)
        return f"it has {histogram.f0:,} distinct k-mers, and they have {counted}"
    if spectrum is not None:
        own, theirs = valley(histogram.counts, histogram.kmers), valley(*spectrum)
        if own and not (theirs and max(own, theirs) <= 2 * min(own, theirs) + 1):
            return f"its error valley is at {own}, and " + (
                f"theirs at {theirs}" if theirs else "they have none"
            )
    return None
