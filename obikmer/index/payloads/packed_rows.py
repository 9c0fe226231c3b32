"""The `packed-rows` encoding: rows by slot, in the smallest of eight forms for each bucket."""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.jit import I64Array
from obikmer.kernels.packed_ints import NewPieces, Pieces
from obikmer.kernels.payload.choice import EncodingWork, Share, encode_rows
from obikmer.kernels.payload.read import Columns, Wanted, read_entries
from obikmer.kernels.rows import Entries, Rows
from obikmer.kernels.work import WorkArrays

_FIRST_ROOM = 1 << 20


class AskedSlots(NamedTuple):
    """Slots of some buckets, and for each piece the bucket to which it belongs."""

    homes: I64Array
    slots: Wanted


class PackedRows:
    """The values of one group of columns. Results are in the current scope of `work`."""

    def __init__(self, first_sample: int, n_samples: int) -> None:
        self._columns = Columns(first_sample, n_samples)

    def encode(self, values: Rows, members: Share, work: WorkArrays) -> NewPieces:
        value_bounds = values.starts[members.bounds]
        n, n_values = int(members.sizes.max()), int(np.diff(value_bounds).max())
        words = 2 * int(members.bounds[-1] + value_bounds[-1] - value_bounds[0]) + 32 * members.bounds.size
        made = NewPieces(work.u64(words), np.zeros(members.bounds.size, np.int64))
        with work.scope():
            arrays = EncodingWork(
                table=work.table(2 * n),
                distinct=Rows(work.i64(n + 1), work.u32(n_values), work.u32(n_values)),
                ids=work.u32(2 * n),
                starts=work.i64(n + 1),
                items=work.u32(n + 2 * n_values + 2),
            )
            encode_rows(values, members, self._columns.size, arrays, made)
        return made

    def decode(self, pieces: Pieces, wanted: AskedSlots, work: WorkArrays) -> Entries:
        room = min((wanted.slots.slots.size + 1) * self._columns.size, _FIRST_ROOM)
        while True:
            entries = Entries(*work.u32(3 * room).reshape(3, room))
            if (size := read_entries(pieces, wanted.homes, self._columns, wanted.slots, entries)) >= 0:
                return Entries(*(array[:size] for array in entries))
            room *= 4
