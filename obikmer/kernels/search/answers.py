"""From the answers for single k-mers to those for windows and for records, and to the best samples."""

from typing import NamedTuple

from obikmer.kernels.bits import bit_length
from obikmer.kernels.jit import U64, I64View, U64Array, U64Matrix, U64View, i64, kernel, routine, u64
from obikmer.kernels.search.columns import FOUND, POSSIBLE, SUMS
from obikmer.kernels.search.totals import SampleValues, Totals, add_amount


class Answers(NamedTuple):
    """For each record its POSSIBLE and FOUND, and its total in the samples that it hits.

    A search that goes by position also has the same for the position at each letter.
    """

    totals: U64Matrix
    values: SampleValues
    positions: U64Matrix
    position_values: SampleValues


@kernel
def fold_windows(table: U64Matrix, rows: SampleValues, z: int) -> None:
    """Replace each row by the least values of the `z` rows from it on, or by zeros near the end."""
    covered, n_rows = 1, table.shape[0]
    while covered < z:
        step, at, start = min(covered, z - covered), 0, 0
        for row in range(n_rows):
            end, later = rows.starts[row + 1], row + step
            for column in range(table.shape[1]):
                table[row, column] = (
                    min(table[row, column], table[later, column]) if later < n_rows else u64(0)
                )
            other, other_end = (rows.starts[later], rows.starts[later + 1]) if later < n_rows else (0, 0)
            for own in range(start, end):
                while other < other_end and rows.samples[other] < rows.samples[own]:
                    other += 1
                if other < other_end and rows.samples[other] == rows.samples[own]:
                    rows.samples[at], rows.values[at] = (
                        rows.samples[own],
                        min(rows.values[own], rows.values[other]),
                    )
                    at += 1
            rows.starts[row + 1], start = at, end
        covered += step


@kernel
def add_up(positions: U64Matrix, rows: SampleValues, starts: I64View, totals: Totals) -> None:
    """Add the rows of each record's positions to its totals: the values in the mode SUMS, else 1 for each."""
    n_added = 0
    for record in range(starts.size - 1):
        for position in range(starts[record], starts[record + 1]):
            totals.table[record, POSSIBLE] += positions[u64(position), POSSIBLE]
            totals.table[record, FOUND] += positions[u64(position), FOUND]
        for i in range(rows.starts[starts[record]], rows.starts[starts[record + 1]]):
            amount = i64(rows.values[u64(i)]) if totals.mode == SUMS else 1
            n_added = add_amount(totals, n_added, record, rows.samples[u64(i)], amount)
    totals.n_added[0] = n_added


@kernel
def keep_best(given: SampleValues, divisors: U64View, least: float, top: int, out: SampleValues) -> None:
    """Keep each row's `top` greatest values that, over its divisor, reach `least`. Ties go to the first."""
    out.starts[0] = at = 0
    for row in range(divisors.size):
        start = given.starts[row]
        own = given.values[start : given.starts[row + 1]]
        bar = _nth_greatest(own, top) if own.size > top else u64(0)
        ties_left = top - _n_reaching(own, bar + u64(1))
        for i in range(own.size):
            is_best = own[i] > bar or (own[i] == bar and ties_left > 0)
            ties_left -= own[i] == bar
            if is_best and own[i] / divisors[row] >= least:
                out.samples[at], out.values[at] = given.samples[start + i], own[i]
                at += 1
        out.starts[row + 1] = at


@routine
def _nth_greatest(values: U64Array, n: int) -> U64:
    """The greatest number that `n` of the values reach, found a bit at a time."""
    bits, bar = u64(0), u64(0)
    for value in values:
        bits |= value
    for place in range(bit_length(bits) - 1, -1, -1):
        if _n_reaching(values, bar | u64(1) << u64(place)) >= n:
            bar |= u64(1) << u64(place)
    return bar


@routine
def _n_reaching(values: U64Array, bar: U64) -> int:
    count = 0
    for i in range(values.size):
        count += values[i] >= bar
    return count
