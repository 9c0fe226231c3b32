"""Test sparse rows against a phenotype. A row costs only its non-zero values.

Each test gives an effect, which is positive for more in the cases, and a score, which grows as p falls. Rows
that are not tested have the score UNTESTED. `analysis.association.tests` turns scores into p.
"""

import math
from typing import NamedTuple

import numpy as np

from obikmer.kernels.graph.paths import row_differs
from obikmer.kernels.jit import (
    F64Array,
    F64Matrix,
    I64Array,
    U8Array,
    U32View,
    U64Array,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.rows import Rows

UNTESTED = -1.0
# Each power of two from 2^-24 to 2^56 has 128 bins of scores, which are the high bits of a float.
N_BINS, BIN_SHIFT = 80 * 128, 45
FIRST_BIN = (1023 - 24) * 128
# Up to this many values, comparing all pairs is quicker than sorting.
_FEW = 48
_SORTED_RUN = 8
# Tables whose probabilities differ by less than this share are equally probable, as in R's fisher.test.
_EQUAL_ODDS = 1e-7
# A sum of squares under this share of the one that it was subtracted from is rounding.
_ROUNDING = 1e-12


class Scored(NamedTuple):
    """The result for each row."""

    effects: F64Array
    scores: F64Array


class Groups(NamedTuple):
    """`is_case` is 1 for each of the `n_cases` cases, and 0 for a control."""

    is_case: U8Array
    n_cases: int


@inline
def _is_settled(rows: Rows, row: int, min_samples: int, out: Scored) -> bool:
    """Write the result of a row that needs no test: too few samples hold it, or it repeats the last."""
    if rows.starts[row + 1] - rows.starts[row] < min_samples:
        out.effects[row], out.scores[row] = 0.0, UNTESTED
        return True
    if row and not row_differs(rows, row):
        out.effects[row], out.scores[row] = out.effects[row - 1], out.scores[row - 1]
        return True
    return False


@kernel
def score_ranks(
    rows: Rows, min_samples: int, groups: Groups, totals: F64Array, room: U64Array, out: Scored
) -> None:
    """Wilcoxon's rank-sum test of counts over `totals`. `room` has two words for each sample.

    The score is the square of z, corrected for ties and continuity, and the effect is Cliff's delta.
    """
    n, n_cases = totals.size, groups.n_cases
    pairs = float(n_cases) * (n - n_cases)
    for row in range(out.scores.size):
        if _is_settled(rows, row, min_samples, out):
            continue
        start, size, holding_cases = rows.starts[row], rows.starts[row + 1] - rows.starts[row], 0
        # Positive floats sort as their bits do. The lowest bit of a key marks a case.
        keys = room[:size]
        for i in range(size):
            sample = rows.samples[u64(start + i)]
            share = np.float64(rows.values[u64(start + i)] / totals[sample])
            keys[i] = share.view(np.uint64) << u64(1) | u64(groups.is_case[sample])
            holding_cases += groups.is_case[sample]
        lead, ties = _compare_all(keys) if size <= _FEW else _sort_and_compare(keys, room[n : n + size])
        # The zeros tie with each other, and lose to all the rest.
        zeros = n - size
        lead += holding_cases * zeros - (n_cases - holding_cases) * size
        ties += float(zeros) ** 3 - zeros
        variance = pairs / 12 * (n + 1 - ties / (float(n) * (n - 1)))
        gap = max(abs(lead) - 1, 0) / 2
        out.effects[row], out.scores[row] = lead / pairs, gap * gap / variance if gap else 0.0


@inline
def _compare_all(keys: U64Array) -> tuple[int, float]:
    """The comparisons that the cases win less those that they lose, and the sum of t^3 - t over ties of t."""
    lead = ties = 0
    for i in range(keys.size):
        low, high, below, above = keys[i] & ~u64(1), keys[i] | u64(1), 0, 0
        for j in range(keys.size):
            below += keys[j] < low
            above += keys[j] > high
        lead += i64(keys[i] & u64(1)) * (below - above)
        ties += (keys.size - below - above) ** 2 - 1
    return lead, float(ties)


@inline
def _compare_sorted(keys: U64Array) -> tuple[int, float]:
    """The same, for keys that ascend."""
    lead, ties, first, cases = 0, 0.0, 0, 0
    for end in range(1, keys.size + 1):
        cases += i64(keys[u64(end - 1)] & u64(1))
        if end == keys.size or keys[u64(end)] >> u64(1) != keys[u64(first)] >> u64(1):
            lead += cases * (first - (keys.size - end))
            ties += float(end - first) ** 3 - (end - first)
            first, cases = end, 0
    return lead, ties


@routine
def _sort_and_compare(keys: U64Array, spare: U64Array) -> tuple[int, float]:
    """The same, by way of a merge sort between two arrays of one size."""
    for i in range(keys.size):
        moved, place = keys[i], i
        while place % _SORTED_RUN and keys[u64(place - 1)] > moved:
            keys[u64(place)] = keys[u64(place - 1)]
            place -= 1
        keys[u64(place)] = moved
    width = _SORTED_RUN
    while width < keys.size:
        for first in range(0, keys.size, 2 * width):
            middle, end = min(first + width, keys.size), min(first + 2 * width, keys.size)
            left, right = first, middle
            for at in range(first, end):
                a = keys[u64(left)] if left < middle else ~u64(0)
                b = keys[u64(right)] if right < end else ~u64(0)
                spare[u64(at)] = min(a, b)
                left, right = left + (a <= b), right + (a > b)
        keys, spare, width = spare, keys, 2 * width
    return _compare_sorted(keys)


@kernel
def score_tables(
    rows: Rows, min_samples: int, groups: Groups, log_factorials: F64Array, known: F64Matrix, out: Scored
) -> None:
    """Fisher's exact test of presence. The score is -ln p, and the effect the difference in prevalence.

    `known` remembers tables: a power of two of rows, each the number of a table and its score, or zeros.
    """
    n, n_cases = groups.is_case.size, groups.n_cases
    for row in range(out.scores.size):
        start, size, cases = rows.starts[row], rows.starts[row + 1] - rows.starts[row], 0
        if size < min_samples:
            out.effects[row], out.scores[row] = 0.0, UNTESTED
            continue
        for i in range(size):
            cases += groups.is_case[rows.samples[u64(start + i)]]
        table = size * (size + 1) // 2 + cases
        slot = table & known.shape[0] - 1
        if known[slot, 0] != table:
            known[slot, 0], known[slot, 1] = table, _fisher(cases, size, n_cases, n - n_cases, log_factorials)
        out.effects[row] = (cases * n - size * n_cases) / (float(n_cases) * (n - n_cases))
        out.scores[row] = known[slot, 1]


@routine
def _fisher(cases: int, holders: int, n_cases: int, n_controls: int, log_factorials: F64Array) -> float:
    """-ln of the probability of the tables with these margins that are no likelier than the one seen."""
    f = log_factorials
    seen = f[cases] + f[n_cases - cases] + f[holders - cases] + f[n_controls - holders + cases]
    total, is_likeliest = 0.0, True
    for other in range(max(0, holders - n_controls), min(holders, n_cases) + 1):
        odds = seen - (f[other] + f[n_cases - other] + f[holders - other] + f[n_controls - holders + other])
        if odds > _EQUAL_ODDS:
            is_likeliest = False
        elif odds > -50:
            total += math.exp(odds)
    n = n_cases + n_controls
    margins = f[n_cases] + f[n_controls] + f[holders] + f[n - holders] - f[n]
    return 0.0 if is_likeliest else max(seen - margins - math.log(total), 0.0)


class LinearDesign(NamedTuple):
    """The orthonormal columns of `basis` span the constant and the covariates; the last adds the phenotype.

    `spread` is the norm of what the others leave of the phenotype. A count c of sample s stands for
    log2(1 + c * scales[s]), which `logs[s, c]` has for small counts.
    """

    basis: F64Matrix
    spread: float
    scales: F64Array
    logs: F64Matrix


@kernel
def score_slopes(rows: Rows, min_samples: int, design: LinearDesign, sums: F64Array, out: Scored) -> None:
    """Least squares. The effect is the phenotype's coefficient, and the score the square of its t.

    `sums` has room for a row of the basis.
    """
    n, last = design.scales.size, sums.size - 1
    for row in range(out.scores.size):
        if _is_settled(rows, row, min_samples, out):
            continue
        start, stop = rows.starts[row], rows.starts[row + 1]
        # A row with no zero is shifted towards zero, which changes no result and keeps its precision.
        shift = _logarithm(rows, start, design) if stop - start == n else 0.0
        sums[:], squares = 0.0, 0.0
        for entry in range(start, stop):
            value, weights = _logarithm(rows, entry, design) - shift, design.basis[rows.samples[u64(entry)]]
            squares += value * value
            for column in range(sums.size):
                sums[column] += value * weights[column]
        left = squares
        for column in range(last):
            left -= sums[column] ** 2
        out.effects[row] = out.scores[row] = 0.0
        if left > _ROUNDING * squares:
            residual = left - sums[last] ** 2
            residual = residual if residual > _ROUNDING * squares else _ROUNDING * left
            out.effects[row] = sums[last] / design.spread
            out.scores[row] = sums[last] ** 2 / residual * (n - sums.size)


@inline
def _logarithm(rows: Rows, entry: int, design: LinearDesign) -> float:
    sample, count = rows.samples[u64(entry)], rows.values[u64(entry)]
    if count < design.logs.shape[1]:
        return design.logs[sample, count]
    return math.log2(1 + count * design.scales[sample])


@kernel
def add_to_histogram(scored: Scored, lengths: U32View, kmers: I64Array, extremes: F64Matrix) -> None:
    """Add each tested row to the bin of its score, as `lengths[row]` k-mers.

    A bin's `extremes` are the greatest effect and the greatest negated one, of positive effects and then of
    the others.
    """
    for row in range(lengths.size):
        effect, score = scored.effects[row], np.float64(scored.scores[row])
        if score != UNTESTED:
            place = i64(min(max((score.view(np.int64) >> BIN_SHIFT) - FIRST_BIN, 0), N_BINS - 1))
            side = 0 if effect > 0 else 2
            kmers[place] += lengths[row]
            extremes[place, side] = max(extremes[place, side], effect)
            extremes[place, side + 1] = max(extremes[place, side + 1], -effect)
