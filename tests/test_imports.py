"""Imports run down, from room to room and never in a circle, and the quick commands load nothing heavy."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "obikmer"
# The rooms of each folder that has several, from the top. A room imports only those after it.
ROOMS = {
    (): "cli serve api pipeline runtime index analysis store seqio remote files kernels",
    ("pipeline",): "forecast association profile screen query search unitigs exports shuffle binned common",
    ("analysis",): "association profile plots",
    ("runtime",): "local watching",
    ("index",): "layers payloads",
    ("index", "layers"): "dense mphf",
    ("seqio",): "samples parsing",
    ("remote",): "s3 ftp",
    ("kernels",): "association profile text graph distance "
    "runs dense payload dictionary search count entropy superkmers parse binned",
}
MOST_FILES = 16
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imported_by(module):
    """The dotted name of everything that a module imports, inside its functions and for typing too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_imported_by(module):
    for name in imported_by(module):
        package, *parts = name.split(".")
        if package == "obikmer":
            prefixes = [tuple(parts[:n]) for n in range(len(parts), -1, -1)]
            yield next(m for p in prefixes for m in (p, (*p, "__init__")) if m in TREES)


def crossings():
    """For each import: the folder that holds both its ends, and the entry of that folder at each end."""
    for module in TREES:
        for other in set(modules_imported_by(module)) - {module}:
            depth = next(n for n, (a, b) in enumerate(zip(module, other, strict=False)) if a != b)
            yield module[:depth], module[depth], other[depth], f"{'.'.join(module)} > {'.'.join(other)}"


def test_every_room_has_its_place():
    found = {}
    for module in TREES:
        if len(module) > 1:
            found.setdefault(module[:-2], set()).add(module[-2])
    assert {folder: rooms for folder, rooms in found.items() if len(rooms) > 1} == {
        folder: set(rooms.split()) for folder, rooms in ROOMS.items()
    }


def test_imports_never_run_upwards():
    upwards = []
    for folder, importer, imported, description in crossings():
        order = ROOMS.get(folder, "").split()
        if importer in order and imported in order and order.index(imported) < order.index(importer):
            upwards.append(description)
    assert upwards == []


def test_the_files_and_rooms_of_a_folder_make_no_circle():
    graph = graphlib.TopologicalSorter()
    for folder, importer, imported, _ in crossings():
        graph.add((*folder, importer), (*folder, imported))
    assert len(list(graph.static_order())) > 100


def test_no_folder_is_crowded():
    files = Counter(module[:-1] for module in TREES if module[-1] != "__init__")
    assert {folder: n for folder, n in files.items() if n > MOST_FILES} == {}


def test_no_two_classes_share_a_name():
    classes = (node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, n in Counter(node.name for node in classes).items() if n > 1] == []


def test_nothing_below_the_runtime_knows_dask():
    rooms = ROOMS[()].split()
    found = [
        f"{'.'.join(module)} imports {name}"
        for module in TREES
        for name in imported_by(module)
        if module[0] in rooms[rooms.index("runtime") + 1 :] and name.split(".")[0] in ("dask", "distributed")
    ]
    assert found == []


@pytest.mark.parametrize("arguments", [["--help"], ["build", "--help"], ["--version"]])
def test_help_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "obikmer", *arguments]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in trace.splitlines()}
    assert "obikmer" in loaded
    assert not loaded & {"numpy", "numba", "dask", "distributed", "zarr", "fsspec", "rich"}
