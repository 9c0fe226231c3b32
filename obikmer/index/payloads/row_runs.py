"""The `row-runs` encoding: along each stored super-k-mer, a first row and then its changes."""

from typing import NamedTuple

import numpy as np

from obikmer.errors import UsageError
from obikmer.kernels.dense.piece import Segments
from obikmer.kernels.flags import SPARE
from obikmer.kernels.jit import U32Array
from obikmer.kernels.packed_ints import NewPieces, Pieces
from obikmer.kernels.rows import Buckets, Entries, Rows
from obikmer.kernels.runs import reading, writing
from obikmer.kernels.runs.changes import Comparing, SlotChanges, list_changes, sort_by_sample
from obikmer.kernels.runs.codes import N_ORDERS
from obikmer.kernels.runs.reading import Runs
from obikmer.kernels.runs.segments import FEW_COLUMNS, MOST_KMERS, Changes, ValueColumns
from obikmer.kernels.work import WorkArrays


class SuperkmerRange(NamedTuple):
    """Consecutive super-k-mers of a layer: the number of the first, and where the k-mers of each begin."""

    layer: int
    first: int
    firsts: U32Array


def empty_changes(n_columns: int, work: WorkArrays) -> Changes:
    size = MOST_KMERS * n_columns + 1
    row = work.u32(max(n_columns, FEW_COLUMNS))
    row[:] = 0
    columns, old, new, places = work.u32(4 * size).reshape(4, size)
    return Changes(
        columns,
        old,
        new,
        places,
        work.u32(MOST_KMERS + 1),
        work.u32(MOST_KMERS + 1),
        row,
        work.u32(n_columns + 1),
    )


class RowRuns:
    """The values of one group of columns. Results are in the current scope of `work`."""

    def __init__(self, first_sample: int, n_samples: int, counts: bool) -> None:
        self.columns = ValueColumns(first_sample, n_samples, counts)

    def encode(self, values: Buckets, members: Segments, work: WorkArrays) -> NewPieces:
        """`members` may have several parts for each bucket of `values`, and must hold every k-mer."""
        n_segments = int(members.bounds[-1])
        firsts = members.firsts[: n_segments + 1]
        members = members._replace(firsts=firsts, rows=members.rows[: firsts[-1]])
        stream_words = 3 * values.entries.rows.size + members.rows.size + 8
        out = NewPieces(
            work.u64(stream_words + 2 * n_segments + 16 * members.bounds.size), np.zeros_like(members.bounds)
        )
        n = int(np.diff(members.bounds).max())
        with work.scope():
            found = self._changes(values, members, work)
            costs = work.i64(N_ORDERS * writing.MOST_ORDER).reshape(N_ORDERS, -1)
            coding = writing.Coding(
                work.u64(stream_words), work.u32(n + 1), work.u32(n + 1), work.u32(4 * n + 2), costs
            )
            if not writing.write_sections(members, found, self.columns, coding, out):
                raise UsageError(
                    "The values of one bucket take over 512 MiB. Give each thread less --memory."
                )
        return out

    def _changes(self, values: Buckets, members: Segments, work: WorkArrays) -> SlotChanges:
        (_, bounds, entries), n_slots = values, members.rows.size
        n, most = entries.rows.size, 2 * entries.rows.size + SPARE
        found = SlotChanges(work.u64(most), work.u32(n_slots + 1), work.u8(n_slots + SPARE))
        with work.scope():
            by_slot = work.u32(int(bounds[-1]) + 1), work.u32(n_slots + 2), work.u8(n_slots + 2)
            by_entry = work.u8(max(n, n_slots + 1) + SPARE), work.u32(n + SPARE), work.u32(n)
            arrays = Comparing(*by_slot, *by_entry, work.u32(most), work.u64(most))
            if not list_changes(entries, bounds, members, arrays, found):
                ordered = Entries(*work.u32(3 * n).reshape(3, n))
                sort_by_sample(entries, work.u32(self.columns.size), ordered)
                list_changes(ordered, bounds, members, arrays, found)
        return found

    def decode(self, pieces: Pieces, wanted: SuperkmerRange, work: WorkArrays) -> Entries:
        runs = self.runs(pieces, wanted, work)
        size = int(np.diff(runs.rows.starts) @ runs.lengths)
        entries = Entries(*work.u32(3 * size).reshape(3, size))
        reading.expand_runs(runs, entries)
        return entries

    def runs(self, pieces: Pieces, wanted: SuperkmerRange, work: WorkArrays) -> Runs:
        """The same values, with each run of equal rows once."""
        changes, spare = empty_changes(self.columns.size, work), MOST_KMERS * self.columns.size + 1
        n_rows = int(wanted.firsts[-1] - wanted.firsts[0]) + MOST_KMERS
        n_values = (
            min(n_rows * self.columns.size, reading.count_values(pieces, wanted.layer), 1 << 22) + spare
        )
        while True:
            # Pieces that split a minimizer by k-mer may each have a part of one super-k-mer.
            rows = Rows(work.i64(n_rows + 1), work.u32(n_values), work.u32(n_values))
            out = Runs(rows, work.u32(n_rows), work.u32(n_rows))
            if (n := reading.read_runs(pieces, wanted.layer, self.columns, *wanted[1:], changes, out)) >= 0:
                size = rows.starts[n]
                return Runs(
                    Rows(rows.starts[: n + 1], rows.samples[:size], rows.values[:size]),
                    out.firsts[:n],
                    out.lengths[:n],
                )
            n_rows, n_values = 4 * n_rows, 4 * n_values
