"""Values on their way to and from payload pieces."""

import numpy as np

from obikmer.index.layers.mphf.pieces import largest, room_for
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.jit import U32View
from obikmer.kernels.packed_ints import NewPieces
from obikmer.kernels.payload.choice import EncodingWork, Share, encode_rows
from obikmer.kernels.rows import Entries, Rows, group_entries


def entry_buffers(buffers: Buffers, size: int, keep: int = 0) -> Entries:
    return Entries(*(buffers.get(f"entry {name}", size, np.uint32, keep=keep) for name in Entries._fields))


def row_buffers(buffers: Buffers, name: str, n_rows: int, n_values: int) -> Rows:
    samples, values = buffers.u32(f"{name} samples", n_values), buffers.u32(f"{name} values", n_values)
    return Rows(buffers.i64(f"{name} starts", n_rows + 1), samples, values)


def grouped(entries: Entries, places: U32View, buffers: Buffers, *, none_empty: bool = False) -> Rows:
    """`entries` as rows, of which row r is at `places[r]`."""
    rows = row_buffers(buffers, "grouped", places.size, entries.rows.size)
    group_entries(entries, places, none_empty, rows)
    return rows


def encode(rows: Rows, share: Share, n_samples: int, buffers: Buffers) -> NewPieces:
    """A piece for each bucket of `share`, whose slots have the first of `rows`."""
    value_bounds = rows.starts[share.bounds]
    n, n_values = int(share.sizes.max()), largest(value_bounds)
    work = EncodingWork(
        buffers.table("table", 2 * n),
        row_buffers(buffers, "distinct", n, n_values),
        buffers.u32("links", 2 * n),
        buffers.i64("own starts", n + 1),
        buffers.u32("sides", n + 2 * n_values + 2),
    )
    made = room_for(
        "payload", 2 * int(share.bounds[-1] + value_bounds[-1] - value_bounds[0]), share.bounds, buffers
    )
    encode_rows(rows, share, n_samples, work, made)
    return made
