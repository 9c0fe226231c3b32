"""Imports run down the list of layers, and the quick commands load nothing heavy."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "obikmer"
# From the top. The package's own `__init__` hands out the names of `api`.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "api",
    "pipeline",
    "runtime",
    "index",
    "analysis",
    "store",
    "seqio",
    "remote",
    "kernels",
    "steps",
    "errors",
    "version",
]
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def layer_of(module):
    return module.parts[0].removesuffix(".py")


def imported_by(module):
    """The dotted name of everything that a module imports, inside its functions too."""
    for node in ast.walk(ast.parse((PACKAGE / module).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layers_imported_by(module):
    for name in imported_by(module):
        package, layer, *_ = [*name.split("."), "__init__"]
        if package == "obikmer":
            yield layer if layer in LAYERS else "__init__"


def test_every_module_belongs_to_a_layer():
    assert {layer_of(module) for module in MODULES} <= set(LAYERS)


def test_imports_never_run_upwards():
    upwards = [
        f"{module} imports {layer}"
        for module in MODULES
        for layer in layers_imported_by(module)
        if LAYERS.index(layer) < LAYERS.index(layer_of(module))
    ]
    assert upwards == []


def test_nothing_below_the_runtime_knows_dask():
    below = LAYERS[LAYERS.index("runtime") + 1 :]
    found = [
        f"{module} imports {name}"
        for module in MODULES
        for name in imported_by(module)
        if layer_of(module) in below and name.split(".")[0] in ("dask", "distributed")
    ]
    assert found == []


@pytest.mark.parametrize("arguments", [["--help"], ["build", "--help"], ["--version"]])
def test_help_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "obikmer", *arguments]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in trace.splitlines()}
    assert "obikmer" in loaded
    assert not loaded & {"numpy", "numba", "dask", "distributed", "zarr", "fsspec", "rich"}
