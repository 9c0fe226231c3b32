"""How much the scattered blocks hold, from the exact counts of a few small cells of routes."""

import collections

import numpy as np

from obikmer.index.prefix import Grain, Prefix, bits_for
from obikmer.kernels.superkmers.orders import SPLITMIX_ROUTE_BITS as ROUTE_BITS
from obikmer.kernels.superkmers.packed import BIN_BITS
from obikmer.pipeline.shuffle.blocks import route_of_record
from obikmer.pipeline.shuffle.partitions import CountJob
from obikmer.pipeline.shuffle.sizing import Volume

_DRAWS = 10
_CELL_RECORDS = 8_000
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def plan(counting: CountJob, _partition: int) -> Volume:
    """Count the cells of some records, and scale by the records.

    A cell is thus drawn in proportion to its records, which holds up where most cells are empty, as with
    a short minimizer, and where one has nearly all, as with poly-G.
    """
    ends = np.cumsum([block.n_records for block in counting.blocks])
    if not ends.size:
        return Volume(0, 0, 0)
    bits = min(max(bits_for(ends[-1] / _CELL_RECORDS), BIN_BITS), ROUTE_BITS)
    drawn = (np.arange(1, _DRAWS + 1) * _GOLDEN_RATIO % 1 * ends[-1]).astype(np.int64)
    cells: collections.Counter[Prefix] = collections.Counter()
    for record, number in zip(drawn.tolist(), np.searchsorted(ends, drawn, "right").tolist(), strict=True):
        block = counting.blocks[number]
        route = route_of_record(
            counting.workspace.scratch, block, record - int(ends[number]) + block.n_records
        )
        cells.update(Prefix(route, ROUTE_BITS).at(bits))

    counter, per_record = counting.counter(), np.zeros(3)
    for cell, times in cells.items():
        reader = counting.reader(cell)
        [(_, uniques)] = reader.batches(Grain(bits, bits), counting.bounds.least.size)
        [(_, counted)] = counter.count(cell, uniques)
        found = counted.kmers.size, counted.entries.rows.size, counter.filter(counted).kmers.size
        per_record += np.array(found) * times / _DRAWS / max(reader.n_records, 1)
    return Volume(*(per_record * ends[-1]).tolist())
