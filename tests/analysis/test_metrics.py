"""Every metric equals SciPy's or the plain formula, whichever way its rows are summed."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import jensenshannon, pdist, squareform

from obikmer.analysis.metrics import DISTANCES, METRICS, distance_matrix, sums_needed
from obikmer.errors import UsageError
from obikmer.kernels.distance.pair_sums import PairSummer, add_sums
from obikmer.kernels.rows import Rows

K = 21


def sparse(table):
    rows, samples = np.nonzero(table)
    starts = np.searchsorted(rows, np.arange(len(table) + 1))
    return Rows(starts, samples.astype(np.uint32), table[rows, samples].astype(np.uint32))


def ours(table, metrics=METRICS, threshold=1, parts=1):
    totals = table.sum(axis=0).tolist()
    partials = []
    for part in np.array_split(table, parts):
        summer = PairSummer(sums_needed(metrics, threshold, "counts"), totals, threshold)
        for block in np.array_split(part, 3):
            summer.add(sparse(block))
        partials.append(summer.finish())
    sums = functools.reduce(add_sums, partials)
    return {metric: distance_matrix(metric, sums, totals, K) for metric in metrics}


def scipys(table, threshold=1):
    counts = np.ascontiguousarray(np.vstack([table, np.zeros(table.shape[1])]).T)
    frequencies = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    present = counts >= threshold
    jaccard = pdist(present, "jaccard")
    condensed = {
        "bray-curtis": np.nan_to_num(pdist(counts, "braycurtis")),
        "relfreq-bray-curtis": np.nan_to_num(pdist(frequencies, "braycurtis")),
        "euclidean": pdist(counts),
        "relfreq-euclidean": pdist(frequencies),
        "hellinger": pdist(np.sqrt(frequencies)),
        "jensen-shannon": jensen_shannons(frequencies),
        "jaccard": jaccard,
        "hamming": pdist(present, "cityblock"),
        "mash": [min(1, -math.log(2 * j / (1 + j)) / K) if j else 1 for j in 1 - jaccard],
    }
    held = present.astype(float)
    containment = held @ held.T / np.maximum(held.sum(axis=1, keepdims=True), 1)
    return {metric: squareform(values) for metric, values in condensed.items()} | {"containment": containment}


def jensen_shannons(frequencies):
    """`pdist` is quick, and leaves only the empty and the nearly equal to be taken one by one."""
    quick = pdist(frequencies, "jensenshannon") / math.sqrt(math.log(2))
    pairs = zip(quick.tolist(), itertools.combinations(frequencies, 2), strict=True)
    return [value if 1e-3 < value < 1 else jensen_shannon(p, q) for value, (p, q) in pairs]


def jensen_shannon(p, q):
    """SciPy has no answer for an empty sample, and only half its digits for equal ones."""
    if np.allclose(p, q, rtol=1e-14, atol=0):
        return 0
    return jensenshannon(p, q, base=2) if p.any() and q.any() else 1


def random_table(seed, rows, samples, largest):
    """Rows of every density, and values of every size up to `largest`."""
    rng = np.random.default_rng(seed)
    values = np.floor((largest + 1.0) ** rng.random((rows, samples)) ** 2).astype(np.int64)
    return values * (rng.random((rows, samples)) < rng.random((rows, 1)) ** 2)


def assert_agree(found, expected):
    for metric, matrix in found.items():
        power = 2 if metric == "jensen-shannon" else 1  # SciPy's root of a small sum has few digits.
        np.testing.assert_allclose(
            matrix**power, expected[metric] ** power, rtol=1e-10, atol=1e-12, err_msg=metric
        )
        assert not np.signbit(matrix).any()


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    rows=st.integers(0, 300),
    samples=st.sampled_from([1, 2, 3, 12, 17, 70, 140]),
    largest=st.sampled_from([1, 3, 40, 70_000, 2**32 - 1]),
    threshold=st.integers(1, 4),
)
def test_metrics_equal_scipys(seed, rows, samples, largest, threshold):
    table = random_table(seed, rows, samples, largest)
    assert_agree(ours(table, threshold=threshold), scipys(table, threshold))


@pytest.mark.parametrize(("rows", "samples"), [(4096, 2), (4097, 2), (30_000, 5), (7000, 260)])
def test_many_rows_give_the_same_bits_however_they_are_divided(rows, samples):
    table = random_table(rows, rows, samples, 30) if samples > 2 else np.ones((rows, 2), np.int64)
    table[0, 0] = 2
    found = ours(table)
    assert_agree(found, scipys(table))
    for metric, matrix in ours(table[::-1], parts=7).items():
        np.testing.assert_array_equal(matrix, found[metric])


@pytest.mark.parametrize("metric", METRICS)
def test_a_metric_is_the_same_alone(metric):
    table = random_table(1, 200, 6, 1000)
    np.testing.assert_array_equal(ours(table, [metric])[metric], ours(table)[metric])


def test_identical_samples_and_empty_samples_are_at_exactly_zero():
    table = random_table(2, 5000, 5, 2**32 - 1)
    table[:, 3], table[:, 1], table[:, 4] = table[:, 0], 0, 0
    found = ours(table, parts=3)
    assert_agree(found, scipys(table))
    for metric in DISTANCES:
        assert found[metric][0, 3] == found[metric][1, 4] == 0


def test_a_small_difference_between_huge_counts_is_not_lost():
    table = np.full((5000, 2), 2**32 - 1)
    table[7, 1] -= 1
    found = ours(table, parts=4)
    assert found["euclidean"][0, 1] == 1
    assert found["bray-curtis"][0, 1] == pytest.approx(1 / table.sum(), rel=1e-12, abs=0)


def test_proportional_samples_have_equal_frequencies():
    table = random_table(3, 5000, 1, 1000) * [1, 7]
    for matrix in ours(
        table, ["relfreq-bray-curtis", "relfreq-euclidean", "hellinger", "jensen-shannon"]
    ).values():
        assert matrix[0, 1] < 1e-14


@pytest.mark.parametrize(
    ("metrics", "threshold", "payload", "reason"),
    [
        (["cosine"], 1, "counts", "no metric 'cosine'.*bray-curtis"),
        ([], 1, "counts", "at least one metric"),
        (["jaccard"], 1, "set", "which sample holds"),
        (["jaccard", "hellinger"], 1, "presence", "hellinger distance needs counts"),
        (["jaccard"], 2, "presence", "threshold 2 needs counts"),
        (["jaccard"], 0, "counts", "from 1"),
        (["jaccard"], 1.5, "counts", "whole number"),
        (["euclidean"], 2, "counts", "applies to jaccard"),
    ],
)
def test_what_cannot_be_given_is_refused_with_the_reason(metrics, threshold, payload, reason):
    with pytest.raises(UsageError, match=reason):
        sums_needed(metrics, threshold, payload)


def test_samples_with_a_few_kmers_among_samples_with_many():
    """Their columns of a tile are counted in different ways, and each pair of them must be counted once."""
    rng = np.random.default_rng(1)
    shares = [0.9, 0.0003, 0.5, 0.0006, 0, 0.002, 0.7, 0.0003, 0.0003]
    table = (rng.random((9000, len(shares))) < shares) * rng.integers(1, 3, (9000, len(shares)))
    table[[5, 4100, 8999]] = 1
    found, expected = ours(table, ["bray-curtis", "jaccard"]), scipys(table)
    for metric, matrix in found.items():
        assert matrix == pytest.approx(expected[metric], abs=1e-12)
