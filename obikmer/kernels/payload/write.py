"""Write a payload piece: the rows of some slots, for a range of samples.

A piece is its kind, then seven lists. Those that the kind does not use are empty.

    slots       LISTED: the slots that have a row, ascending. Otherwise all have one.
    ids         DICTIONARY: the row of the table for each of those. Otherwise they come in order.
    starts      SPARSE: the first item of each row, and the end. Otherwise a row has an item per sample.
    samples     SPARSE: the sample of each item.
    values      The value of each item.
    large       The items whose value does not fit and reads as all ones, ascending,
    overflow    and their values.
"""

from typing import NamedTuple

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.jit import U32Array, U32View, U64Array, i64, inline, routine, u32, u64
from obikmer.kernels.packed_ints import begin_ints, write_ints
from obikmer.kernels.rows import Rows

LISTED, DICTIONARY, SPARSE = 1, 2, 4


class TableShape(NamedTuple):
    """A table of `n_rows`, of which the rows at `places` are given: the first ones, if that is empty."""

    kind: int
    n_samples: int
    value_bits: int
    n_rows: int
    places: U32Array
    slots: U32Array
    ids: U32Array


@routine
def write_payload(shape: TableShape, table: Rows, work: U32Array, piece: U64Array) -> int:
    """Write a piece and return its words. `work` has room for the starts, and twice for the values."""
    n_given, n_values, sparse = table.starts.size - 1, table.starts[-1], shape.kind & SPARSE != 0
    piece[0] = shape.kind
    end = _write_list(piece, 1, shape.slots)
    end = _write_list(piece, end, shape.ids)
    starts = work[: (shape.n_rows + 1) * sparse]
    starts[:] = 0
    for row in range(n_given * sparse):
        starts[_place(shape, row) + 1] = table.starts[row + 1]
    for row in range(1, starts.size):
        starts[row] = max(starts[row], starts[row - 1])
    end = _write_list(piece, end, starts)
    end = _write_list(piece, end, table.samples[: n_values * sparse])

    limit, clipped = u32(low_bits(shape.value_bits)), work[:n_values]
    overflows = False
    for i in range(n_values):
        clipped[i] = min(table.values[i], limit)
        overflows |= table.values[i] > limit
    gapless = sparse or n_values == shape.n_rows * shape.n_samples
    if gapless:
        end = write_ints(piece, end, clipped, shape.value_bits)
    else:
        end = _write_dense(piece, end, shape, Rows(table.starts, table.samples, clipped))

    n_large, row, large, overflow = 0, 0, work[:n_values], work[n_values:]
    for i in range(n_values if overflows else 0):
        if table.values[i] >= limit:
            while not gapless and table.starts[row + 1] <= i:
                row += 1
            large[n_large] = i if gapless else _place(shape, row) * shape.n_samples + table.samples[i]
            overflow[n_large] = table.values[i]
            n_large += 1
    end = _write_list(piece, end, large[:n_large])
    return _write_list(piece, end, overflow[:n_large])


@inline
def _place(shape: TableShape, row: int) -> int:
    return i64(shape.places[u64(row)]) if shape.places.size else row


@routine
def _write_list(piece: U64Array, at: int, values: U32View) -> int:
    union = u32(0)
    for i in range(values.size):
        union = u32(union | values[i])
    return write_ints(piece, at, values, bit_length(union))


@routine
def _write_dense(piece: U64Array, at: int, shape: TableShape, table: Rows) -> int:
    items = begin_ints(piece, at, shape.n_rows * shape.n_samples, shape.value_bits)
    piece[items.start : items.end + 1] = 0
    for row in range(table.starts.size - 1):
        first_item = _place(shape, row) * shape.n_samples
        for i in range(table.starts[row], table.starts[row + 1]):
            bit = u64(64 * items.start + (first_item + table.samples[u64(i)]) * items.width)
            value, used = u64(table.values[u64(i)]), bit & u64(63)
            piece[bit >> u64(6)] |= value << used
            piece[(bit >> u64(6)) + u64(1)] |= (value >> u64(1)) >> (u64(63) - used)
    return items.end
