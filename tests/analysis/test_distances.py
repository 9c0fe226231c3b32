"""Tables, trees and pictures of a distance matrix, read back by other libraries."""

import csv
import io
import itertools
import shutil
import subprocess
import sys
import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from Bio import Phylo
from Bio.Phylo.TreeConstruction import DistanceMatrix, DistanceTreeConstructor
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import pdist, squareform

from obikmer.analysis.distances import Distances
from obikmer.analysis.plots.figures import drawing_bytes
from obikmer.analysis.plots.spectra import plot_spectra
from obikmer.errors import ObikmerError, UsageError

AWKWARD = ["001", "NA", "O'Neil (2)", "_a_b", "$x^$", "a:b,c;[d]", "né"]


def of_points(n, labels=None):
    points = np.random.default_rng(n).random((n, 30))
    return Distances(squareform(pdist(points)), labels or [f"s{i}" for i in range(n)], "euclidean")


def read_tree(text):
    return Phylo.read(io.StringIO(text), "newick")


def path_lengths(tree, labels):
    leaves = {leaf.name: leaf for leaf in tree.get_terminals()}
    return [tree.distance(leaves[a], leaves[b]) for a, b in itertools.combinations(labels, 2)]


def texts_of(svg):
    return {"".join(node.itertext()) for node in ElementTree.parse(svg).findall(".//{*}text")}


def test_tsv_reads_back():
    distances = of_points(7, AWKWARD)
    header, *rows = csv.reader(io.StringIO(distances.to_tsv()), delimiter="\t")
    assert header == ["sample", *AWKWARD]
    assert [row[0] for row in rows] == AWKWARD
    np.testing.assert_allclose([list(map(float, row[1:])) for row in rows], distances.values, rtol=1e-14)
    assert distances.to_tsv(header=False) == distances.to_tsv().split("\n", 1)[1]


def test_phylip_has_names_without_spaces_and_whole_numbers_in_full():
    distances = Distances(
        np.array([[0, 123456789012.0], [123456789012, 0]]), ["a b", "a_long_label"], "hamming"
    )
    assert distances.to_phylip() == "2\na_b        0 123456789012\na_long_label 123456789012 0\n"
    with pytest.raises(UsageError, match="both be 'a_b'"):
        of_points(2, ["a b", "a_b"]).to_phylip()


@pytest.mark.parametrize("n", [2, 3, 4, 9, 30])
def test_upgma_is_scipys_average_linkage(n):
    distances = of_points(n)
    expected = cophenet(linkage(squareform(distances.values), "average"))
    assert path_lengths(read_tree(distances.tree("upgma")), distances.labels) == pytest.approx(expected)


@pytest.mark.parametrize("n", [3, 4, 5, 9, 30])
def test_neighbour_joining_is_biopythons(n):
    distances = of_points(n)
    triangle = [row[: i + 1] for i, row in enumerate(distances.values.tolist())]
    expected = DistanceTreeConstructor().nj(DistanceMatrix(distances.labels, triangle))
    tree = read_tree(distances.tree("nj"))
    assert len(tree.root.clades) == 3
    assert path_lengths(tree, distances.labels) == pytest.approx(path_lengths(expected, distances.labels))


@pytest.mark.parametrize("method", ["nj", "upgma"])
def test_trees_of_few_or_identical_samples_and_awkward_labels(method):
    assert of_points(1).tree(method) == "('s0':0);"
    assert Distances(1 - np.eye(2), ["a", "b"], "mash").tree(method) == "('a':0.5,'b':0.5);"
    tree = read_tree(Distances(np.zeros((7, 7)), AWKWARD, "mash").tree(method))
    assert sorted(leaf.name for leaf in tree.get_terminals()) == sorted(AWKWARD)
    assert tree.total_branch_length() == 0


def test_no_branch_is_negative():
    values = squareform(np.random.default_rng(0).random(190) ** 4)
    assert ":-" not in Distances(values, list("abcdefghijklmnopqrst"), "mash").tree("nj")


def test_a_tree_may_be_deeper_than_pythons_stack():
    ladder = np.maximum.outer(np.arange(1200.0), np.arange(1200.0)) * (1 - np.eye(1200))
    assert Distances(ladder, list(map(str, range(1200))), "hamming").tree("upgma").count("(") == 1199


def test_an_unknown_tree_is_refused():
    with pytest.raises(UsageError, match="nj or upgma"):
        of_points(3).tree("ml")


def test_plots_show_labels_as_they_are(tmp_path):
    of_points(7, AWKWARD).plot(tmp_path / "heat.svg")
    plot_spectra({label: ([1, 2, 9], [50, 5, 1]) for label in AWKWARD}, tmp_path / "spectra.svg")
    assert texts_of(tmp_path / "heat.svg") >= set(AWKWARD) <= texts_of(tmp_path / "spectra.svg")


def test_one_sample_and_an_empty_one_can_be_drawn():
    heat, spectrum = io.BytesIO(), io.BytesIO()
    of_points(1).plot(heat)
    plot_spectra({"empty": ([], [])}, spectrum)
    assert heat.getvalue()[:4] == spectrum.getvalue()[:4] == b"\x89PNG"


def test_a_plot_that_cannot_be_written_is_explained(tmp_path):
    with pytest.raises(UsageError, match=r"cannot be a \.tsv"):
        of_points(2).plot(tmp_path / "heat.tsv")
    with pytest.raises(ObikmerError, match=r"heat\.png: cannot write"):
        of_points(2).plot(tmp_path / "missing" / "heat.png")


def test_only_plots_need_the_extra(tmp_path):
    script = (
        "import sys; sys.modules['matplotlib'] = sys.modules['scipy'] = None\n"
        "import numpy; from obikmer.analysis.distances import Distances\n"
        "distances = Distances(numpy.zeros((1, 1)), ['a'], 'mash'); print(distances.tree())\n"
        "distances.plot('heat.png')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path)
    assert result.stdout == "('a':0);\n"
    assert "obikmer[plot]" in result.stderr


def test_scikit_bio_reads_lsmat():
    skbio = pytest.importorskip("skbio")
    distances = of_points(9, [*AWKWARD, '"quoted"', "#2"])
    matrix = skbio.DistanceMatrix.read(io.StringIO(distances.to_lsmat()))
    assert list(matrix.ids) == distances.labels
    np.testing.assert_allclose(matrix.data, distances.values, rtol=1e-14)
    with pytest.raises(UsageError, match="comment"):
        of_points(2, ["#1", "#2"]).to_lsmat()


@pytest.mark.parametrize("method", ["nj", "upgma"])
def test_ape_reads_bare_labels_unchanged(method):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(ape)"]).returncode:
        pytest.skip("R's ape is not installed")
    distances = of_points(6, ["001", "gut_1", "E.coli-K12", "1e5", "a|b/c#d", "S1"])
    script = 'write.table(cophenetic(ape::read.tree(file("stdin"))), quote=FALSE)'
    text = distances.tree(method, bare_labels=True)
    read = subprocess.run(
        ["Rscript", "-e", script], input=text + "\n", capture_output=True, text=True, check=True
    )
    labels, *rows = (line.split() for line in read.stdout.splitlines())
    assert sorted(labels) == sorted(distances.labels)
    lengths = squareform(np.array([row[1:] for row in rows], float), checks=False)
    assert lengths == pytest.approx(path_lengths(read_tree(distances.tree(method)), labels))


def test_labels_that_need_quotes_keep_them_with_a_warning(caplog):
    text = of_points(7, AWKWARD).tree(bare_labels=True)
    assert sorted(leaf.name for leaf in read_tree(text).get_terminals()) == sorted(AWKWARD)
    assert "'001'" not in text
    assert "2 keep them" in caplog.text


def test_containment_has_a_heat_map_and_no_tree(tmp_path):
    shares = Distances(
        np.array([[1, 1, 0], [0.25, 1, 0], [0, 0, 1]]), ["part", "whole", "other"], "containment"
    )
    shares.plot(tmp_path / "heat.svg")
    assert texts_of(tmp_path / "heat.svg") >= {
        "part",
        "0.25",
        "share of the row's k-mers that the column has",
    }
    with pytest.raises(UsageError, match="no tree"):
        shares.tree()


def test_a_heat_map_takes_no_more_memory_than_is_set_aside():
    of_points(2).plot(io.BytesIO())
    positions = np.random.default_rng(0).random(2000)
    distances = Distances(abs(positions[:, None] - positions), list(map(str, range(2000))), "mash")
    tracemalloc.start()
    try:
        distances.plot(io.BytesIO())
        assert tracemalloc.get_traced_memory()[1] < drawing_bytes(2000) + distances.values.nbytes / 2
    finally:
        tracemalloc.stop()
