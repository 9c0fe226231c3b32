"""What the encodings of values share."""

import numpy as np

from obikmer.kernels.jit import U32View
from obikmer.kernels.rows import Entries, Rows, group_entries
from obikmer.kernels.work import WorkArrays


def joined(parts: list[Entries]) -> Entries:
    """The entries of several groups of columns, which come in order."""
    if len(parts) == 1:
        return parts[0]
    return Entries(*map(np.concatenate, zip(np.empty((3, 0), np.uint32), *parts, strict=True)))


def grouped(entries: Entries, places: U32View, work: WorkArrays, *, none_empty: bool = False) -> Rows:
    """`entries` as rows, of which row r is at `places[r]`. One value past the last may be read."""
    size = entries.rows.size
    rows = Rows(work.i64(places.size + 1), work.u32(size + 1)[:size], work.u32(size + 1)[:size])
    group_entries(entries, places, none_empty, rows)
    return rows
