"""Write a payload piece: the rows of some slots, for a range of samples.

A piece is its kind, then seven lists. Those that the kind does not use are empty.

    slots       LISTED: the slots that have a row, ascending. Otherwise all have one.
    ids         DICTIONARY: the row of the table for each of those. Otherwise they come in order.
    starts      SPARSE: the first cell of each row, and the end. Otherwise a row has a cell per sample.
    samples     SPARSE: the sample of each cell.
    values      The value of each cell.
    large       The cells whose value does not fit and reads as all ones, ascending,
    overflow    and their values.
"""

from typing import NamedTuple

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.jit import U32Array, U32View, U64Array, i64, inline, routine, u32, u64
from obikmer.kernels.packed_ints import begin_ints, write_ints
from obikmer.kernels.rows import Rows

LISTED, DICTIONARY, SPARSE = 1, 2, 4


class Layout(NamedTuple):
    """A table of `n_rows`, of which the rows at `places` are given: the first ones, if that is empty."""

    kind: int
    n_samples: int
    value_bits: int
    n_rows: int
    places: U32Array
    slots: U32Array
    ids: U32Array


@routine
def write_payload(layout: Layout, table: Rows, work: U32Array, piece: U64Array) -> int:
    """Write a piece and return its words. `work` has room for the starts, and twice for the values."""
    n_given, n_values, sparse = table.starts.size - 1, table.starts[-1], layout.kind & SPARSE != 0
    piece[0] = layout.kind
    end = _write_list(piece, 1, layout.slots)
    end = _write_list(piece, end, layout.ids)
    starts = work[: (layout.n_rows + 1) * sparse]
    starts[:] = 0
    for row in range(n_given * sparse):
        starts[_place(layout, row) + 1] = table.starts[row + 1]
    for row in range(1, starts.size):
        starts[row] = max(starts[row], starts[row - 1])
    end = _write_list(piece, end, starts)
    end = _write_list(piece, end, table.samples[: n_values * sparse])

    limit, clipped = u32(low_bits(layout.value_bits)), work[:n_values]
    overflows = False
    for i in range(n_values):
        clipped[i] = min(table.values[i], limit)
        overflows |= table.values[i] > limit
    gapless = sparse or n_values == layout.n_rows * layout.n_samples
    if gapless:
        end = write_ints(piece, end, clipped, layout.value_bits)
    else:
        end = _write_dense(piece, end, layout, Rows(table.starts, table.samples, clipped))

    n_large, row, large, overflow = 0, 0, work[:n_values], work[n_values:]
    for i in range(n_values if overflows else 0):
        if table.values[i] >= limit:
            while not gapless and table.starts[row + 1] <= i:
                row += 1
            large[n_large] = i if gapless else _place(layout, row) * layout.n_samples + table.samples[i]
            overflow[n_large] = table.values[i]
            n_large += 1
    end = _write_list(piece, end, large[:n_large])
    return _write_list(piece, end, overflow[:n_large])


@inline
def _place(layout: Layout, row: int) -> int:
    return i64(layout.places[u64(row)]) if layout.places.size else row


@routine
def _write_list(piece: U64Array, at: int, values: U32View) -> int:
    union = u32(0)
    for i in range(values.size):
        union = u32(union | values[i])
    return write_ints(piece, at, values, bit_length(union))


@routine
def _write_dense(piece: U64Array, at: int, layout: Layout, table: Rows) -> int:
    cells = begin_ints(piece, at, layout.n_rows * layout.n_samples, layout.value_bits)
    piece[cells.start : cells.end + 1] = 0
    for row in range(table.starts.size - 1):
        first_cell = _place(layout, row) * layout.n_samples
        for i in range(table.starts[row], table.starts[row + 1]):
            bit = u64(64 * cells.start + (first_cell + table.samples[u64(i)]) * cells.width)
            value, used = u64(table.values[u64(i)]), bit & u64(63)
            piece[bit >> u64(6)] |= value << used
            piece[(bit >> u64(6)) + u64(1)] |= (value >> u64(1)) >> (u64(63) - used)
    return cells.end
