"""Any rows come back from the `row-runs` encoding as they went in, and similar ones cost little."""

import numpy as np
import pytest

from obikmer.index.layers.mphf.pieces import as_pieces
from obikmer.index.payloads.row_runs import RowRuns, SuperkmerRange
from obikmer.kernels.bits import NONE
from obikmer.kernels.dense.piece import FIRST_AND_VALUES, HEADER, Segments
from obikmer.kernels.rows import Buckets, Entries
from tests.support import DirtyWork

FIRST_NUMBER = 1000
VALUES = {
    "ones": lambda rng, shape: np.ones(shape),
    "small": lambda rng, shape: rng.integers(1, 4, shape),
    "extreme": lambda rng, shape: rng.choice([1, 2, 2**16, 2**31, 2**32 - 1], shape),
}


def encoded(matrix, firsts, counts, by_sample=True):
    """A piece with a section for the super-k-mers, which begin at `firsts`, that have any value."""
    held = matrix.any(axis=1)
    members = np.flatnonzero(np.add.reduceat(held, firsts[:-1]))
    slots = np.concatenate([np.arange(firsts[n], firsts[n + 1]) for n in members])
    numbers = np.where(held, np.cumsum(held) - 1, NONE)[slots].astype(np.uint32)
    owners, samples = np.nonzero(matrix[held].T)[::-1] if by_sample else np.nonzero(matrix[held])
    entries = Entries(*np.array([owners, samples, matrix[held][owners, samples]], np.uint32))
    rows = Buckets(np.empty(0, np.uint64), np.array([0, held.sum()]), entries)
    ends = np.cumsum([0, *np.diff(firsts)[members]]).astype(np.uint32)
    segments = Segments(
        np.array([0, members.size]), (members + FIRST_NUMBER).astype(np.uint32), ends, numbers
    )
    words, bounds = RowRuns(0, matrix.shape[1], counts).encode(rows, segments, DirtyWork())
    head = np.zeros(HEADER + 1, np.uint64)
    head[FIRST_AND_VALUES], head[HEADER] = HEADER << 32, HEADER + 1
    return np.concatenate([head, words[: bounds[-1]], np.zeros(8, np.uint64)])


@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("n_samples", [1, 2, 12, 700])
@pytest.mark.parametrize("members", [1.0, 0.5, 0.03])
def test_rows_come_back(values, n_samples, members):
    rng = np.random.default_rng(n_samples)
    firsts = np.cumsum([0, *rng.choice([1, 2, 9, 17, 34, 59], 120)]).astype(np.uint32)
    for change in (0.02, 0.9):
        shape = firsts[-1], n_samples
        density = rng.choice([0.002, 0.1, 0.5, 0.97, 1], (shape[0], 1))
        matrix = (VALUES[values](rng, shape) * (rng.random(shape) < density)).astype(np.uint32)
        matrix = matrix[np.maximum.accumulate(np.arange(shape[0]) * (rng.random(shape[0]) < change))]
        matrix *= np.repeat(rng.random(firsts.size - 1) < members, np.diff(firsts))[:, None]
        matrix[0, -1] = 1
        counts = values != "ones"
        piece = as_pieces(encoded(matrix, firsts, counts), np.zeros(1, np.int64))
        assert np.array_equal(encoded(matrix, firsts, counts, by_sample=False), piece.words)
        for start, stop in ((0, firsts.size - 1), (37, 90)):
            wanted = SuperkmerRange(0, FIRST_NUMBER + start, firsts[start : stop + 1])
            rows, samples, found = RowRuns(5, n_samples, counts).decode(piece, wanted, DirtyWork())
            back = np.zeros((firsts[stop] - firsts[start], n_samples), np.uint32)
            back[rows, samples - 5] = found
            assert found.size == np.count_nonzero(back)
            assert np.array_equal(back, matrix[firsts[start] : firsts[stop]])


@pytest.mark.parametrize("held", [3, 1997])
def test_a_row_of_nearly_all_samples_costs_as_little_as_one_of_few_and_a_run_as_one_row(held):
    rng = np.random.default_rng(1)
    rows = np.array([rng.permutation(2000) < held for _ in range(100)], np.uint32)
    piece = encoded(np.repeat(rows, 10, axis=0), np.arange(0, 1001, 10), False)
    # Three of 2,000 samples hold 30 bits of information, and ten bitmaps would take 20,000.
    assert 64 * piece.size < 100 * 90
