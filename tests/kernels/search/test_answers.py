"""Sparse sums, windows and the best values against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from obikmer.index.layers import adding
from obikmer.kernels.search.answers import add_up, fold_windows, keep_best
from obikmer.kernels.search.columns import POSITIONS, SUMS
from obikmer.kernels.search.spooled import add_values, list_values
from obikmer.kernels.search.totals import SampleValues
from obikmer.kernels.work import WorkArrays


def sparse(matrix):
    rows = csr_array(matrix)
    return SampleValues(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data.copy())


def dense(rows, width):
    rows = adding.trimmed(rows)
    matrix = csr_array((rows.values, rows.samples, rows.starts), (rows.starts.size - 1, width))
    assert matrix.has_canonical_format
    assert rows.values.all()
    return matrix.toarray().tolist()


def some_values(seed, n, width, unit=1):
    return np.random.default_rng(seed).choice(np.array([0, 0, 1, 2, 5], np.uint64), (n, width)) * np.uint64(
        unit
    )


@given(n=st.integers(0, 60), width=st.integers(1, 9), z=st.integers(1, 20))
def test_a_window_has_the_least_values_of_its_kmers(n, width, z):
    matrix = some_values(n, n, 2 + width) + (some_values(z, n, 2 + width) < 5)
    expected = [matrix[i : i + z].min(axis=0).tolist() if i + z <= n else [0] * (2 + width) for i in range(n)]
    fold_windows(table := matrix[:, :2].copy(), rows := sparse(matrix[:, 2:]), z)
    assert [a + b for a, b in zip(table.tolist(), dense(rows, width), strict=True)] == expected


@given(lengths=st.lists(st.integers(0, 30), max_size=8), summed=st.booleans(), listed=st.booleans())
def test_totals_count_positions_or_add_up_values(lengths, summed, listed):
    starts, work = np.cumsum([0, *lengths]), WorkArrays()
    matrix = some_values(len(lengths), starts[-1], 5, 2**31 - 1)
    matrix[:, :2] = matrix[:, :2] > 0
    totals = adding.new_totals(
        (len(lengths), 3), matrix.size if listed else None, SUMS if summed else POSITIONS, work
    )
    add_up(matrix[:, :2].copy(), sparse(matrix[:, 2:]), starts, totals)
    table, rows = adding.sparse_rows(totals, 3, work)
    records = np.split(matrix if summed else matrix > 0, starts[1:])[:-1]
    assert [a + b for a, b in zip(table.tolist(), dense(rows, 3), strict=True)] == [
        record.sum(axis=0).tolist() for record in records
    ]


@given(n=st.integers(0, 9), top=st.integers(1, 8), least=st.sampled_from([0, 0.5, 1, 2.5]))
def test_the_best_values_are_kept_and_of_equal_ones_the_first(n, top, least):
    matrix, out = some_values(n + top, n, 7), adding.empty_rows(n, 7 * n)
    keep_best(sparse(matrix), np.full(n, 2, np.uint64), least, top, out)
    ranks = np.argsort(np.argsort(~matrix, axis=1, kind="stable"), axis=1)
    assert dense(out, 7) == (matrix * ((ranks < top) & (matrix / 2 >= least))).tolist()


@given(unit=st.sampled_from([1, 1 << 15, 1 << 16, (1 << 32) + 1, (1 << 60) + 3]))
def test_totals_of_any_size_come_back_from_scratch(unit):
    matrix, words, bounds = some_values(1, 9, 6, unit), np.empty(4 * 54, np.uint64), np.empty(10, np.int64)
    first, work = (1 << 24) - 9, WorkArrays()
    list_values(matrix[:, :2].copy(), sparse(matrix[:, 2:]), first + np.arange(9), bounds, words)
    add_values(words[: bounds[-1]], first, totals := adding.new_totals((9, 4), None, SUMS, work))
    assert totals.table.tolist() == matrix.tolist()
