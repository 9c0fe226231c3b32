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

from obikmer.kernels.bits import GOLDEN, NONE, bit_length, low_bits, table_slot
from obikmer.kernels.fields import begin_fields, write_fields
from obikmer.kernels.jit import U32Array, U32View, U64Array, i64, kernel, routine, u32, u64
from obikmer.kernels.rows import Rows

LISTED, DICTIONARY, SPARSE = 1, 2, 4
OVERFLOW_BITS = 48


class Layout(NamedTuple):
    kind: int
    n_samples: int
    value_bits: int
    slots: U32Array
    ids: U32Array


@kernel
def distinct_rows(rows: Rows, table: U32Array, ids: U32Array, out: Rows) -> int:
    """Copy each row to `out` unless it is there, write its number there to `ids`, and return their count."""
    table[:] = NONE
    out.starts[0] = 0
    n_rows = 0
    for row in range(ids.size):
        start, size = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
        end, key = out.starts[u64(n_rows)], u64(size)
        for i in range(size):
            sample, value = rows.samples[u64(start + i)], rows.values[u64(start + i)]
            out.samples[u64(end + i)], out.values[u64(end + i)] = sample, value
            key = ((key ^ (key >> u64(32))) + (u64(value) << u64(20)) + u64(sample)) * GOLDEN
        slot = table_slot(key ^ (key >> u64(32)), table.size)
        while table[slot] != NONE:
            other = out.starts[table[slot]]
            if out.starts[u64(table[slot]) + u64(1)] - other == size:
                difference = u64(0)
                for i in range(size):
                    difference |= u64(out.samples[u64(other + i)] ^ out.samples[u64(end + i)])
                    difference |= u64(out.values[u64(other + i)] ^ out.values[u64(end + i)])
                if not difference:
                    break
            slot = (slot + u64(1)) & u64(table.size - 1)
        else:
            table[slot] = n_rows
            n_rows += 1
            out.starts[u64(n_rows)] = end + size
        ids[row] = table[slot]
    return n_rows


@kernel
def best_width(values: U32View, n_cells: int) -> tuple[int, int]:
    """The width at which `n_cells`, holding `values` and otherwise zeros, take the least; and their bits."""
    union = u32(0)
    for i in range(values.size):
        union = u32(union | values[i])
    best = max(1, bit_length(union))
    least = n_cells * best
    for width in range(best - 1, 1, -1):
        limit, n_large = u32(low_bits(width)), u32(0)
        for i in range(values.size):
            n_large = u32(n_large + u32(values[i] >= limit))
        if OVERFLOW_BITS * i64(n_large) > least:
            break
        if n_cells * width + OVERFLOW_BITS * i64(n_large) < least:
            best, least = width, n_cells * width + OVERFLOW_BITS * i64(n_large)
    return best, least


@kernel
def write_payload(layout: Layout, table: Rows, work: U32Array, piece: U64Array) -> int:
    """Write a piece and return its words. `work` has room for the starts, and twice for the values."""
    n_rows, n_values = table.starts.size - 1, table.starts[-1]
    piece[0] = layout.kind
    end = _write_list(piece, 1, layout.slots)
    end = _write_list(piece, end, layout.ids)
    sparse = layout.kind & SPARSE != 0
    for row in range(n_rows + 1):
        work[row] = table.starts[row]
    end = _write_list(piece, end, work[: (n_rows + 1) * sparse])
    end = _write_list(piece, end, table.samples[: n_values * sparse])

    limit, clipped = u32(low_bits(layout.value_bits)), work[:n_values]
    overflows = False
    for i in range(n_values):
        clipped[i] = min(table.values[i], limit)
        overflows |= table.values[i] > limit
    gapless = sparse or n_values == n_rows * layout.n_samples
    if gapless:
        end = write_fields(piece, end, clipped, layout.value_bits)
    else:
        end = _write_dense(piece, end, layout, Rows(table.starts, table.samples, clipped))

    n_large, row, large, overflow = 0, 0, work[:n_values], work[n_values:]
    for i in range(n_values if overflows else 0):
        if table.values[i] >= limit:
            while not gapless and table.starts[row + 1] <= i:
                row += 1
            large[n_large] = i if gapless else row * layout.n_samples + table.samples[i]
            overflow[n_large] = table.values[i]
            n_large += 1
    end = _write_list(piece, end, large[:n_large])
    return _write_list(piece, end, overflow[:n_large])


@routine
def _write_list(piece: U64Array, at: int, values: U32View) -> int:
    union = u32(0)
    for i in range(values.size):
        union = u32(union | values[i])
    return write_fields(piece, at, values, bit_length(union))


@routine
def _write_dense(piece: U64Array, at: int, layout: Layout, table: Rows) -> int:
    cells = begin_fields(piece, at, (table.starts.size - 1) * layout.n_samples, layout.value_bits)
    piece[cells.start : cells.end + 1] = 0
    for row in range(table.starts.size - 1):
        for i in range(table.starts[row], table.starts[row + 1]):
            bit = u64(64 * cells.start + (row * layout.n_samples + table.samples[u64(i)]) * cells.width)
            value, used = u64(table.values[u64(i)]), bit & u64(63)
            piece[bit >> u64(6)] |= value << used
            piece[(bit >> u64(6)) + u64(1)] |= (value >> u64(1)) >> (u64(63) - used)
    return cells.end
