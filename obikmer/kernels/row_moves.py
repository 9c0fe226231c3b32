"""Sparse rows in another order, or as a dense matrix."""

from obikmer.kernels.jit import I64View, U8Array, U32Array, kernel, u64
from obikmer.kernels.rows import Rows


@kernel
def take_rows(rows: Rows, order: I64View, out: Rows) -> None:
    """Make row i of `out` row `order[i]` of `rows`."""
    at = out.starts[0] = 0
    for i in range(order.size):
        row = u64(order[i])
        for entry in range(rows.starts[row], rows.starts[row + u64(1)]):
            out.samples[u64(at)], out.values[u64(at)] = rows.samples[u64(entry)], rows.values[u64(entry)]
            at += 1
        out.starts[i + 1] = at


@kernel
def spread_counts(rows: Rows, width: int, out: U32Array) -> None:
    """Put the values into lines of `width` zeros."""
    for row in range(rows.starts.size - 1):
        line = out[row * width :]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            line[rows.samples[u64(entry)]] = rows.values[u64(entry)]


@kernel
def spread_presence(rows: Rows, width: int, out: U8Array) -> None:
    """Put a 1 for each value into lines of `width` zeros."""
    for row in range(rows.starts.size - 1):
        line = out[row * width :]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            line[rows.samples[u64(entry)]] = 1
