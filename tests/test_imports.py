"""Imports run down the list of rooms and never in a circle, and the quick commands load nothing heavy."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "obikmer"
# From the top. A module is in the room with the longest name that begins its own.
ROOMS = [
    *("__main__", "cli", "__init__", "api"),
    *("pipeline", "pipeline.query", "pipeline.shuffle", "pipeline.scratch", "pipeline.change", "runtime"),
    *("index.table", "index.windows", "index.layers.registry", "index.layers.dense", "index.layers.mphf"),
    *("index.layers", "index.payloads", "index"),
    *("analysis.distances", "analysis.plots", "analysis"),
    *("store", "store.backends", "store.interface"),
    *(
        "seqio.samples",
        "seqio.pages",
        "seqio.parsing",
        "seqio",
        "seqio.places",
        "seqio.streams",
        "seqio.formats",
    ),
    *("remote.s3", "remote.ftp", "remote"),
    *("kernels.runs", "kernels.dense", "kernels.payload", "kernels.search", "kernels.dictionary"),
    *(
        "kernels.count",
        "kernels.superkmers",
        "kernels.text",
        "kernels.entropy",
        "kernels.distance",
        "kernels.parse",
    ),
    *("kernels", "steps", "errors", "version"),
]
MOST_FILES = 16


def name_of(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" and len(parts) > 1 else parts)


TREES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}


def longest_start(name, choices):
    parts = name.split(".")
    return next((s for n in range(len(parts), 0, -1) if (s := ".".join(parts[:n])) in choices), None)


def imported_by(module):
    """The dotted name of everything that a module imports: in functions and for type checkers too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_imported_by(module):
    names = (name.partition(".") for name in imported_by(module))
    return {longest_start(rest, TREES) or "__init__" for package, _, rest in names if package == "obikmer"}


IMPORTS = {module: modules_imported_by(module) - {module} for module in TREES}


def height(module):
    return -ROOMS.index(longest_start(module, ROOMS))


def test_every_folder_is_a_room_of_few_files():
    files = Counter(name_of(path.with_name("__init__.py")) for path in PACKAGE.rglob("*.py"))
    assert set(files) <= set(ROOMS)
    assert {room: n for room, n in files.items() if n > MOST_FILES + 1} == {}


def test_imports_never_run_upwards():
    assert [f"{m} imports {other}" for m in TREES for other in IMPORTS[m] if height(other) > height(m)] == []


def test_no_import_runs_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(TREES)


def test_only_the_pipeline_and_the_runtime_know_dask():
    below = [module for module in TREES if height(module) < height("runtime")]
    found = [
        (m, name) for m in below for name in imported_by(m) if name.split(".")[0] in ("dask", "distributed")
    ]
    assert found == []


def test_no_two_classes_share_a_name():
    names = Counter(n.name for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, times in names.items() if times > 1] == []


@pytest.mark.parametrize("arguments", [["--help"], ["build", "--help"], ["--version"]])
def test_help_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "obikmer", *arguments]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in trace.splitlines()}
    assert "obikmer" in loaded
    assert not loaded & {"numpy", "numba", "dask", "distributed", "zarr", "fsspec", "rich"}
