"""The distances of a built index are those of the oracle's counts, however it is laid out and computed."""

import random

import numpy as np
import pytest
from distributed import Client
from scipy.spatial.distance import pdist, squareform

import obikmer
from obikmer.analysis.metrics import METRICS
from tests import oracle

K = 15


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    """The files of five samples, of which two are equal and one is empty, and their table of counts."""
    rng = random.Random(0)
    genome = "".join(rng.choices("ACGT", k=1500))
    samples = [[genome[i : i + 80] for i in rng.choices(range(1400), k=n)] for n in (30, 500, 90)]
    samples += [samples[1], ["ACGT"]]
    folder = tmp_path_factory.mktemp("community")
    for number, reads in enumerate(samples):
        (folder / f"s{number}.fa").write_text("".join(f">r\n{read}\n" for read in reads))
    table = oracle.table([oracle.count(reads, K) for reads in samples])
    return sorted(folder.iterdir()), np.array(list(table.values())).T


@pytest.fixture(scope="module")
def index(community, tmp_path_factory):
    return obikmer.build(
        community[0], tmp_path_factory.mktemp("one") / "index", k=K, theta=0, partition_bits=0
    )


def test_distances_are_scipys(community, index):
    counts = community[1]
    frequencies = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    expected = {
        "bray-curtis": pdist(counts, "braycurtis"),
        "relfreq-euclidean": pdist(frequencies),
        "hellinger": pdist(np.sqrt(frequencies)),
        "jaccard": pdist(counts >= 3, "jaccard"),
    }
    for metric, found in index.distances(expected, threshold=3).items():
        assert list(found.labels) == ["s0", "s1", "s2", "s3", "s4"]
        np.testing.assert_allclose(found.values, squareform(expected[metric]), rtol=1e-10, atol=0)


def test_layers_partitions_and_worker_processes_change_no_bit(community, index, tmp_path):
    expected = index.distances(METRICS)
    grown = obikmer.build(community[0][:1], tmp_path / "index", k=K, theta=0, partition_bits=4)
    grown.add(community[0][1:])
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        for metric, found in grown.distances(METRICS).items():
            np.testing.assert_array_equal(found.values, expected[metric].values)


def test_presence_gives_the_metrics_that_need_no_counts(community, index, tmp_path):
    presence = obikmer.build(community[0], tmp_path / "index", k=K, theta=0, payload="presence")
    np.testing.assert_array_equal(presence.distance("mash").values, index.distance("mash").values)
    with pytest.raises(obikmer.UsageError, match="needs counts"):
        presence.distance("bray-curtis")


def test_too_little_memory_is_refused_with_the_least_that_would_do(index):
    with pytest.raises(obikmer.UsageError, match="the least that would do"):
        index.distance(memory="360M")
