import itertools

import numpy as np
import pytest

from obikmer.index.layers.adding import new_totals
from obikmer.index.layers.mphf.pieces import readable
from obikmer.index.payloads.packed_rows import PackedRows
from obikmer.kernels.dictionary.evidence import Probes
from obikmer.kernels.dictionary.hits import empty_hits
from obikmer.kernels.payload.choice import Share
from obikmer.kernels.payload.read import Columns, Wanted, gather, read_entries
from obikmer.kernels.rows import Entries, Rows
from obikmer.kernels.search.columns import FIRST_SAMPLE, SUMS
from tests.support import DirtyWork

VALUES = {
    "presence": lambda rng, shape: np.ones(shape),
    "reads": lambda rng, shape: rng.geometric(0.1, shape),
    "repeats": lambda rng, shape: np.where(rng.random(shape) < 0.01, 70_000, rng.integers(1, 8, shape)),
    "huge": lambda rng, shape: rng.choice([1, 255, 256, 65_535, 65_536, 2**32 - 1], shape),
}


def matrices(values):
    rng = np.random.default_rng(5)
    shapes = itertools.product([1, 700], [1, 3, 70], [0.02, 0.5, 1], [0.03, 0.8, 1], [4, 700])
    for n_slots, n_samples, density, filled, patterns in shapes:
        table = VALUES[values](rng, (patterns, n_samples)) * (rng.random((patterns, n_samples)) < density)
        chosen = rng.permutation(max(patterns, n_slots))[:n_slots] % patterns
        yield (table[chosen] * (rng.random((n_slots, 1)) < filled)).astype(np.uint32)


def piece_of(matrix):
    slots = np.flatnonzero(matrix.any(axis=1)).astype(np.uint32)
    rows, samples = np.nonzero(matrix[slots])
    starts = np.searchsorted(rows, np.arange(slots.size + 1))
    sparse = Rows(starts, samples.astype(np.uint32), matrix[slots][rows, samples])
    share = Share(slots, np.array([0, slots.size]), np.array([len(matrix)]))
    return PackedRows(0, matrix.shape[1]).encode(sparse, share, DirtyWork())


@pytest.mark.parametrize("values", VALUES)
def test_scans_and_queries_read_back_every_encoding(values):
    kinds = set()
    for matrix in filter(np.any, matrices(values)):
        piece, columns = readable(piece_of(matrix)), Columns(0, matrix.shape[1])
        kinds.add(int(piece.words[0]))
        slots = np.arange(len(matrix), dtype=np.uint32)

        entries = Entries(*np.zeros((3, matrix.size + columns.size), np.uint32))
        size = read_entries(piece, np.array([0]), columns, Wanted(slots, np.array([0, slots.size])), entries)
        assert np.array_equal([part[:size] for part in entries], [*np.nonzero(matrix), matrix[matrix > 0]])

        totals = new_totals(matrix.shape, None, SUMS, DirtyWork())
        hits = empty_hits(Probes(None, np.array([0, slots.size])), DirtyWork())
        hits.slots[: slots.size], hits.targets[: slots.size], hits.bounds[:] = (
            slots[::-1],
            slots,
            [0, slots.size],
        )
        gather(piece, columns, hits, totals)
        assert np.array_equal(totals.table[::-1, FIRST_SAMPLE:], matrix)
    assert len(kinds) >= 7


@pytest.mark.parametrize("values", ["presence", "reads", "repeats"])
def test_no_piece_is_much_larger_than_dense_or_than_its_values(values):
    for matrix in matrices(values):
        large = 8 * np.count_nonzero(matrix >= 255)
        limit = min(3 * np.count_nonzero(matrix) + 2 * len(matrix), matrix.size) + large
        assert 8 * piece_of(matrix).starts[-1] <= limit + 120
