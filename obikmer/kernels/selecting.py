"""Choosing sparse rows by who holds them, and pooling their samples into columns."""

from typing import NamedTuple

from obikmer.kernels.jit import I64Array, U32Array, i64, inline, kernel, routine, u64
from obikmer.kernels.rows import Entries, Rows

INGROUP, OUTGROUP = 1, 2
SUM, MIN, MAX = range(3)
_LARGEST_VALUE = 2**32 - 1


class RowRule(NamedTuple):
    """Which rows stay, and in which columns. The numbers of samples and the totals are of kept samples."""

    columns: I64Array  # by sample; -1 for one that is dropped
    roles: I64Array  # by sample: INGROUP, OUTGROUP or 0
    members: I64Array  # by column: the number of its samples
    aggregate: int
    min_ingroup: int
    max_outgroup: int
    min_samples: int
    max_samples: int
    min_total: int
    max_total: int


class Pools(NamedTuple):
    """By column, the value so far and the samples that it came from. `holders` is zeros between rows."""

    values: I64Array
    holders: I64Array


@inline
def _passes(samples: U32Array, values: U32Array, rule: RowRule) -> bool:
    ingroup = outgroup = holders = total = 0
    for i in range(samples.size):
        role, kept = rule.roles[samples[i]], rule.columns[samples[i]] >= 0
        ingroup += role == INGROUP
        outgroup += role == OUTGROUP
        holders += kept
        total += i64(values[i]) if kept else 0
    return (
        ingroup >= rule.min_ingroup
        and outgroup <= rule.max_outgroup
        and rule.min_samples <= holders <= rule.max_samples
        and rule.min_total <= total <= rule.max_total
    )


@routine
def _pool(samples: U32Array, values: U32Array, rule: RowRule, pools: Pools, touched: U32Array) -> int:
    """Pool a row. Its columns go to `touched`, ascending, and their number is returned."""
    size, ascending = 0, True
    for i in range(samples.size):
        column, value = rule.columns[samples[i]], i64(values[i])
        if column < 0:
            continue
        if not pools.holders[column]:
            ascending &= size == 0 or touched[size - 1] < column
            touched[size], pools.values[column] = column, value
            size += 1
        elif rule.aggregate == SUM:
            pools.values[column] += value
        elif (value < pools.values[column]) == (rule.aggregate == MIN):
            pools.values[column] = value
        pools.holders[column] += 1
    if not ascending:
        _sort_touched(touched[:size], pools.holders)
    return size


@routine
def _sort_touched(touched: U32Array, holders: I64Array) -> None:
    if touched.size * touched.size > 4 * holders.size:
        size = 0
        for column in range(holders.size):
            if holders[column]:
                touched[size] = column
                size += 1
        return
    for i in range(1, touched.size):
        moved, place = touched[i], i
        while place and touched[place - 1] > moved:
            touched[place] = touched[place - 1]
            place -= 1
        touched[place] = moved


@kernel
def select_rows(rows: Rows, rule: RowRule, pools: Pools, out: Rows, chosen: U32Array) -> int:
    """Write the rows that pass and are not left empty to `out`, and their numbers to `chosen`; count them."""
    n_chosen = at = out.starts[0] = 0
    for row in range(rows.starts.size - 1):
        start, stop = rows.starts[row], rows.starts[row + 1]
        samples, values = rows.samples[start:stop], rows.values[start:stop]
        if not _passes(samples, values, rule):
            continue
        touched = out.samples[at:]
        for i in range(_pool(samples, values, rule, pools, touched)):
            column = touched[i]
            # The least value of a group is 0 unless all its samples hold the k-mer.
            if rule.aggregate != MIN or pools.holders[column] == rule.members[column]:
                out.samples[u64(at)], out.values[u64(at)] = column, min(pools.values[column], _LARGEST_VALUE)
                at += 1
            pools.holders[column] = 0
        if at > out.starts[n_chosen]:
            chosen[n_chosen] = row
            n_chosen += 1
            out.starts[n_chosen] = at
    return n_chosen


@kernel
def move_columns(entries: Entries, columns: I64Array) -> int:
    """Give each entry its sample's column, in place, and drop those with -1. Return how many are left."""
    size = u64(0)
    for i in range(entries.rows.size):
        column = columns[entries.samples[i]]
        entries.rows[size], entries.samples[size] = entries.rows[i], column
        entries.values[size] = entries.values[i]
        size += u64(column >= 0)
    return i64(size)
