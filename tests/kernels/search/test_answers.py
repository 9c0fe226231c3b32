"""Windows and totals against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.search.answers import add_up, fold_windows


@given(n=st.integers(0, 60), width=st.integers(2, 9), z=st.integers(1, 20))
def test_a_window_has_the_least_values_of_its_kmers(n, width, z):
    rows = np.random.default_rng(n).integers(1, 1000, (n, width), np.uint64)
    expected = [rows[i : i + z].min(axis=0).tolist() if i + z <= n else [0] * width for i in range(n)]
    fold_windows(rows.reshape(-1), width, z)
    assert rows.tolist() == expected


@given(lengths=st.lists(st.integers(0, 30), max_size=8), summed=st.booleans())
def test_totals_count_positions_or_add_up_values(lengths, summed):
    starts = np.cumsum([0, *lengths])
    rng = np.random.default_rng(len(lengths))
    rows = rng.integers(0, 3, (starts[-1], 5), np.uint64) * np.uint64(2**31 - 1)
    rows[:, 1] = rows[:, 1] > 0
    rows[:, 0] = rows[:, 1] | (rows[:, 0] > 0)
    rows[:, 2:] *= rows[:, 1:2]
    totals = np.zeros((len(lengths), 5), np.uint64)
    add_up(rows, starts, summed, totals)
    records = np.split(rows if summed else rows > 0, starts[1:])[:-1]
    assert totals.tolist() == [record.sum(axis=0).tolist() for record in records]
