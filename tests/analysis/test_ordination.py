"""Principal coordinates equal scikit-bio's, and their picture says what it shows."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from obikmer import Distances, UsageError


def communities(n, metric="braycurtis", **metadata):
    counts = np.random.default_rng(n).poisson(2, (n, 12)) + 1
    labels = [f"s{i}" for i in range(n)]
    tables = {
        label: {key: own[i] for key, own in metadata.items() if own[i]} for i, label in enumerate(labels)
    }
    return Distances(squareform(pdist(counts, metric)), labels, metric, tables)


def texts_of(distances, path, **options):
    distances.plot_pcoa(path / "pcoa.svg", **options)
    return {"".join(node.itertext()) for node in ElementTree.parse(path / "pcoa.svg").findall(".//{*}text")}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("metric", ["braycurtis", "euclidean"])
@pytest.mark.parametrize("n", [4, 9, 60])
def test_the_ordination_is_scikit_bios_up_to_sign(n, metric):
    skbio = pytest.importorskip("skbio")
    distances = communities(n, metric)
    before = distances.values.copy()
    ours, theirs = distances.pcoa(3), skbio.stats.ordination.pcoa(skbio.DistanceMatrix(before.copy()))
    expected = theirs.samples.to_numpy()[:, :3]
    signs = np.sign((expected * ours.coordinates).sum(axis=0))
    np.testing.assert_allclose(ours.coordinates, expected * signs, atol=1e-9)
    np.testing.assert_allclose(ours.explained, theirs.proportion_explained.to_numpy()[:3], atol=1e-9)
    np.testing.assert_array_equal(distances.values, before)


def test_axes_without_variance_are_zeros(tmp_path):
    two = Distances(0.5 - 0.5 * np.eye(2), ["a", "b"], "mash").pcoa()
    np.testing.assert_allclose(abs(two.coordinates), [[0.25, 0], [0.25, 0]])
    assert two.explained.tolist() == [1, 0]
    for n in (1, 3):
        equal = Distances(np.zeros((n, n)), list("abc"[:n]), "mash")
        assert not equal.pcoa().coordinates.any()
        assert "a" in texts_of(equal, tmp_path)


@pytest.mark.parametrize("n", [3, 11, 50, 200])
def test_samples_that_share_nothing_have_equal_axes(n):
    ordination = Distances(1 - np.eye(n), list(map(str, range(n))), "jaccard").pcoa()
    np.testing.assert_allclose(ordination.explained, 1 / (n - 1))
    np.testing.assert_allclose(ordination.coordinates.T @ ordination.coordinates, np.eye(2) / 2, atol=1e-9)


def test_the_picture_has_the_shares_the_labels_and_the_groups(tmp_path):
    distances = communities(5, Site=["gut", "gut", "$oil$", "_sea", ""])
    texts = texts_of(distances, tmp_path, color_by="site")
    assert f"PCo 2 ({distances.pcoa().explained[1]:.1%} of the variance)" in texts
    assert texts >= {"gut (2)", "$oil$ (1)", "_sea (1)", "no value (1)", *distances.labels}


def test_numbers_make_a_gradient_and_too_many_groups_are_summed_up(tmp_path):
    distances = communities(50, depth=[str(i) for i in range(50)], town=[f"t{i % 30}" for i in range(50)])
    assert not any("(1)" in text for text in texts_of(distances, tmp_path, color_by="depth"))
    assert "others (6)" in texts_of(distances, tmp_path, color_by="town")


def test_what_cannot_be_ordinated_is_refused(tmp_path):
    with pytest.raises(UsageError, match="only sample, site"):
        communities(2, site="ab").plot_pcoa(tmp_path / "pcoa.png", color_by="town")
    with pytest.raises(UsageError, match="Containment gives no ordination"):
        Distances(np.eye(2), ["a", "b"], "containment").pcoa()
    with pytest.raises(UsageError, match="1 or more axes"):
        communities(3).pcoa(0)
