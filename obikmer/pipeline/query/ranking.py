"""The samples that a record hits: only the best, and one to a row."""

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.jit import U64Matrix
from obikmer.kernels.search.columns import FIRST_SAMPLE


def keep_best(totals: U64Matrix, top: int) -> None:
    """Set all but the `top` greatest samples of each row to 0. Of equal ones, the first stay."""
    samples = totals[:, FIRST_SAMPLE:]
    if not (crowded := np.flatnonzero(np.count_nonzero(samples, axis=1) > top)).size:
        return
    values = samples[crowded]
    least = np.partition(values, -top, axis=1)[:, [-top]]
    better, equal = values > least, values == least
    places_left = top - better.sum(axis=1, keepdims=True)
    values *= better | (equal & (equal.cumsum(axis=1, dtype=np.int32) <= places_left))
    samples[crowded] = values


def hits_of(totals: U64Matrix, chosen: NDArray[np.int64], *, ranked: bool) -> tuple[NDArray[np.int64], ...]:
    """The record and the sample of each hit, by record; within one by sample, or if `ranked` best first."""
    places, samples = np.nonzero((totals[:, FIRST_SAMPLE:] > 0)[chosen])
    records = chosen[places]
    order = np.lexsort((~totals[records, FIRST_SAMPLE + samples], records)) if ranked else slice(None)
    return records[order], np.ascontiguousarray(samples[order])
