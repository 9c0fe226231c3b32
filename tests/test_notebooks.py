"""The notebooks run from top to bottom, and show what their text says."""

import html
import io
import re
from pathlib import Path

import nbformat
import pytest
from Bio import Phylo
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def executed(name, folder):
    """The outputs of a notebook's cells."""
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(outputs):
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


def labels_in(table):
    return [html.unescape(cell) for cell in re.findall("<tr><td>(.*?)</td>", table)]


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_without_outputs(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_metagenomes_group_by_habitat_and_keep_their_labels(tmp_path):
    outputs = executed("metagenomes", tmp_path)
    gut, soil = ["001", "002", "NA"], ["O'Neil (2)", "meadow", "forest"]
    assert labels_in(shown(outputs, "text/html")[0]) == gut + soil
    assert len(shown(outputs, "image/png")) == 4
    assert 63 <= int(re.search(r"Alpha is (\d+)%", printed(outputs))[1]) <= 70
    trees = [Phylo.read(io.StringIO(line), "newick") for line in re.findall(r"\(.*;", printed(outputs))]
    assert len(trees) == 2
    for tree in trees:
        sides = {frozenset(leaf.name for leaf in side.get_terminals()) for side in tree.root.clades}
        assert sides == {frozenset(gut), frozenset(soil)}


def test_markers_detect_only_their_species(tmp_path):
    outputs = executed("markers", tmp_path)
    assert labels_in(shown(outputs, "text/html")[1]) == ["001", "002", "003", "004"]
    percent = {name: int(n) for name, n in re.findall(r"(\w+): (\d+)% of reads", printed(outputs))}
    assert percent["alpha"] > 80
    assert max(percent["beta"], percent["gamma"]) < 5
    kept, reads = map(int, re.findall(r"(\d+) of (\d+) reads are kept", printed(outputs))[0])
    assert round(100 * kept / reads) == percent["gamma"]


def test_a_cluster_builds_in_a_bucket(tmp_path, s3, monkeypatch):
    monkeypatch.setenv("OBIKMER_BUCKET", s3)
    outputs = executed("cluster", tmp_path)
    *_, grown, distances, kmer = shown(outputs, "text/html")
    assert all("<th>003</th>" in frame for frame in (distances, kmer))
    assert s3 in grown
    assert labels_in(grown) == ["001", "002", "003"]
    assert "2 layers" in printed(outputs)
