"""Choose the smallest encoding for the rows of one bucket, and write them in it."""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.buffers import Buffers
from obikmer.kernels.jit import U32Array, U64Array
from obikmer.kernels.payload_write import (
    DICTIONARY,
    LISTED,
    SPARSE,
    Layout,
    best_width,
    distinct_rows,
    write_payload,
)
from obikmer.kernels.rows import Rows

_UNUSED = np.empty(0, np.uint32)
# Cells are numbered in 32 bits.
_MAX_CELLS = 2**32


class _Choice(NamedTuple):
    bits: int
    kind: int
    value_bits: int


def encode_rows(
    rows: Rows, slots: U32Array | None, n_slots: int, n_samples: int, buffers: Buffers
) -> U64Array:
    """The piece in which ascending `slots`, or else all `n_slots`, have `rows`, none of them empty."""
    n_rows = rows.starts.size - 1
    if n_rows == 0:
        return np.empty(0, np.uint64)
    tables, ids = {0: rows}, _UNUSED
    if n_samples > 1:
        tables[DICTIONARY], ids = _dictionary(rows, buffers)
    choices = []
    for kind, table in tables.items():
        choices += _choices(table, kind, n_rows, n_slots - n_rows, n_samples)
        if n_rows < n_slots:
            listed = _choices(table, kind | LISTED, n_rows, 0, n_samples)
            choices += [c._replace(bits=c.bits + n_rows * n_slots.bit_length()) for c in listed]
    bits, kind, value_bits = min(choices)
    table, ids = tables[kind & DICTIONARY], ids if kind & DICTIONARY else _UNUSED
    if slots is not None and n_rows < n_slots and not kind & LISTED:
        table, ids = _with_empty_rows(table, ids, slots, n_slots)
    layout = Layout(
        kind, n_samples, value_bits, slots if slots is not None and kind & LISTED else _UNUSED, ids
    )
    work = buffers.u32("cells", table.starts.size + 2 * int(table.starts[-1]))
    # An overflowing value may take up to a third more than was reckoned.
    piece = buffers.u64("payload piece", bits // 32 + 32)
    return piece[: write_payload(layout, table, work, piece)]


def _dictionary(rows: Rows, buffers: Buffers) -> tuple[Rows, U32Array]:
    n_rows, n_values = rows.starts.size - 1, int(rows.starts[-1])
    ids = buffers.u32("row ids", n_rows)
    out = Rows(
        buffers.i64("distinct starts", n_rows + 1),
        buffers.u32("distinct samples", n_values),
        buffers.u32("distinct values", n_values),
    )
    n_distinct = distinct_rows(rows, buffers.table("table", 2 * n_rows), ids, out)
    return out._replace(starts=out.starts[: n_distinct + 1]), ids


def _choices(table: Rows, kind: int, n_full: int, n_empty: int, n_samples: int) -> list[_Choice]:
    """The sizes of a dense and of a sparse `table`, for `n_full` slots with values and `n_empty` without."""
    values = table.values[: table.starts[-1]]
    n_rows = table.starts.size - 1 + (min(n_empty, 1) if kind & DICTIONARY else n_empty)
    id_bits = (n_full + n_empty) * (n_rows - 1).bit_length() if kind & DICTIONARY else 0
    choices = []
    if n_rows * n_samples < _MAX_CELLS:
        width, bits = best_width(values, n_rows * n_samples)
        choices.append(_Choice(id_bits + bits, kind, width))
    if values.size < n_rows * n_samples:
        width, bits = best_width(values, values.size)
        bits += (n_rows + 1) * values.size.bit_length() + values.size * (n_samples - 1).bit_length()
        choices.append(_Choice(id_bits + bits, kind | SPARSE, width))
    return choices


def _with_empty_rows(table: Rows, ids: U32Array, slots: U32Array, n_slots: int) -> tuple[Rows, U32Array]:
    """Give the slots other than `slots` a row of zeros: one for all if there are dictionary `ids`."""
    if ids.size:
        all_ids = np.full(n_slots, table.starts.size - 1, np.uint32)
        all_ids[slots] = ids
        return table._replace(starts=np.append(table.starts, table.starts[-1])), all_ids
    starts = np.zeros(n_slots + 1, np.int64)
    starts[1:][slots] = table.starts[1:]
    return table._replace(starts=np.maximum.accumulate(starts)), ids
