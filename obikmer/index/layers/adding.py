"""The memory in which a search adds up values, and what happens when that is too little."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from obikmer.kernels.jit import U8Array, U64Matrix
from obikmer.kernels.search.columns import FIRST_SAMPLE
from obikmer.kernels.search.totals import SampleValues, Totals, rows_of_entries, rows_of_table
from obikmer.kernels.work import WorkArrays

Result = TypeVar("Result")

ALL_SAMPLES = np.empty(0, np.uint8)
# What a cell of a table takes, and an entry of a list, with the sparse row that may come of it.
CELL_BYTES, ENTRY_BYTES = 20, 44
# An entry of a list takes about as long as this many cells of a table.
CELLS_PER_ENTRY = 12


class TooManyValuesError(Exception):
    """The answers would take `excess` times their room. Smaller batches must be searched instead."""

    def __init__(self, excess: float) -> None:
        super().__init__(excess)
        self.n_parts = max(math.ceil(1.25 * excess), 2)


def in_parts(search: Callable[[slice], Result], first: int, stop: int) -> Iterator[tuple[slice, Result]]:
    """Search some consecutive items: all at once, or in as many slices as their answers need."""
    try:
        result = search(slice(first, stop))
    except TooManyValuesError as error:
        cuts = np.unique(np.linspace(first, stop, error.n_parts + 1).astype(np.int64)).tolist()
    else:
        yield slice(first, stop), result
        return
    for ends in itertools.pairwise(cuts):
        yield from in_parts(search, *ends)


def new_totals(
    shape: tuple[int, int],
    n_entries: int | None,
    mode: int,
    work: WorkArrays,
    against: U8Array = ALL_SAMPLES,
    most: int | None = None,
) -> Totals:
    """Zeros for some targets and samples: with a list of `n_entries`, or for None all in the table.

    If no total can pass `most`, the table may be narrower, which saves cache misses.
    """
    packing = 0 if most is None else 2 if most < 1 << 16 else 1 if most < 1 << 32 else 0
    width = FIRST_SAMPLE + (-(-shape[1] >> packing) if n_entries is None else 0)
    (table := work.u64(shape[0] * width).reshape(-1, width)).fill(0)
    entries = work.u64(2 * (n_entries or 0)).reshape(-1, 2)
    return Totals(table, mode, against, entries, np.zeros(1, np.int64), packing)


def totals_for(shape: tuple[int, int], n_amounts: int, mode: int, work: WorkArrays) -> Totals:
    """The smaller kind of totals for a known number of amounts."""
    is_table = shape[0] * shape[1] * CELL_BYTES <= n_amounts * ENTRY_BYTES
    return new_totals(shape, None if is_table else n_amounts, mode, work)


def sparse_rows(
    totals: Totals, n_samples: int, work: WorkArrays, *, greatest: bool = False
) -> tuple[U64Matrix, SampleValues]:
    """The columns POSSIBLE and FOUND, and the values, in arrays of their own."""
    table, n_added = totals.table, int(totals.n_added[0])
    is_table = table.shape[1] > FIRST_SAMPLE
    rows = empty_rows(len(table), len(table) * n_samples + 1 if is_table else n_added)
    if is_table:
        rows_of_table(table, totals.packing, rows)
    elif n_added:
        with work.scope():
            spare = work.u64(2 * n_added).reshape(-1, 2)
            rows_of_entries(totals.entries[:n_added], spare, work.i64(n_samples), greatest, rows)
    return table[:, :FIRST_SAMPLE].copy(), trimmed(rows)


def empty_rows(n_rows: int, room: int) -> SampleValues:
    return SampleValues(np.zeros(n_rows + 1, np.int64), np.empty(room, np.uint32), np.empty(room, np.uint64))


def trimmed(rows: SampleValues, first: int = 0, stop: int | None = None) -> SampleValues:
    """Some rows, or all, in arrays that hold no other value."""
    starts = rows.starts[first : None if stop is None else stop + 1]
    own = slice(starts[0], starts[-1])
    return SampleValues(starts - starts[0] if first else starts, rows.samples[own], rows.values[own])


def rows_of_values(rows: SampleValues) -> np.ndarray:
    """The row of each value."""
    return np.repeat(np.arange(rows.starts.size - 1), np.diff(rows.starts))
