"""Values on their way to and from payload pieces."""

from obikmer.index.layers.mphf.pieces import largest, room_for
from obikmer.kernels.jit import U32View
from obikmer.kernels.packed_ints import NewPieces
from obikmer.kernels.payload.choice import EncodingWork, Share, encode_rows
from obikmer.kernels.rows import Entries, Rows, group_entries
from obikmer.kernels.work import WorkArrays


def empty_rows(n_rows: int, n_values: int, work: WorkArrays) -> Rows:
    return Rows(work.i64(n_rows + 1), work.u32(n_values), work.u32(n_values))


def grouped(entries: Entries, places: U32View, work: WorkArrays, *, none_empty: bool = False) -> Rows:
    """`entries` as rows, of which row r is at `places[r]`."""
    rows = empty_rows(places.size, entries.rows.size, work)
    group_entries(entries, places, none_empty, rows)
    return rows


def encode(rows: Rows, share: Share, n_samples: int, work: WorkArrays) -> NewPieces:
    """A piece for each bucket of `share`, whose slots have the first of `rows`."""
    value_bounds = rows.starts[share.bounds]
    n, n_values = int(share.sizes.max()), largest(value_bounds)
    made = room_for(2 * int(share.bounds[-1] + value_bounds[-1] - value_bounds[0]), share.bounds, work)
    with work.scope():
        arrays = EncodingWork(
            table=work.table(2 * n),
            distinct=empty_rows(n, n_values, work),
            ids=work.u32(2 * n),
            starts=work.i64(n + 1),
            items=work.u32(n + 2 * n_values + 2),
        )
        encode_rows(rows, share, n_samples, arrays, made)
    return made
