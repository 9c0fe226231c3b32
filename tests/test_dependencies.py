"""Every package that the code imports is declared, and every one that users get has a floor."""

import ast
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from tests.floors import PROJECT, USER_EXTRAS, floor_of, name_of, requirements

ROOT = Path(__file__).parents[1]
# `compression` is standard from Python 3.14, and `backports` stands in for it until then.
NOT_FOREIGN = {*sys.stdlib_module_names, "compression", "obikmer", "tests", "benchmarks", "docs", "workflows"}


def imported(folder):
    """The foreign packages that a folder imports, inside functions too, and a file that does."""
    found = {}
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= dict.fromkeys((alias.name.split(".")[0] for alias in node.names), file.name)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                found[node.module.split(".")[0]] = file.name
    return {package: file for package, file in found.items() if package not in NOT_FOREIGN}


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("obikmer", USER_EXTRAS),
        ("tests", PROJECT["optional-dependencies"]),
        ("workflows", (*USER_EXTRAS, "services")),
    ],
)
def test_every_imported_package_is_declared(folder, extras):
    declared = set(map(name_of, requirements(extras)))
    # A package that is not installed is taken to have the name of its distribution, but for these.
    providers = {"backports": ["backports.zstd"], "azure": ["azure-core"]} | packages_distributions()
    undeclared = {
        package: file
        for package, file in imported(folder).items()
        if not declared & set(map(name_of, providers.get(package, [package])))
    }
    assert undeclared == {}


def test_every_dependency_of_users_has_a_floor():
    assert [line for line in requirements(USER_EXTRAS) if not floor_of(line)] == []
