"""The public API explains itself: every parameter is described, and every example runs as written."""

import doctest
import inspect
import random
import re
import shutil
import typing

import pytest

import obikmer
from obikmer.analysis.metrics import METRICS
from obikmer.api import choices
from obikmer.index.settings import PAYLOADS

# Parameters that take one of a few words.
CHOSEN = {
    "aggregate",
    "evidence",
    "format",
    "group",
    "layout",
    "method",
    "metric",
    "metrics",
    "payload",
    "value",
}


def public_callables():
    for name in obikmer.__all__:
        thing = getattr(obikmer, name)
        if inspect.isfunction(thing):
            yield name, thing
        elif inspect.isclass(thing):
            for method, function in inspect.getmembers(thing, inspect.isfunction):
                if not method.startswith("_"):
                    yield f"{name}.{method}", function


CALLABLES = dict(public_callables())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """What the examples may use: reads/, genes.fa, sites.csv, study.idx and genes.idx."""
    folder = tmp_path_factory.mktemp("examples")
    genome = "".join(random.Random(0).choices("ACGT", k=1000))
    (folder / "reads").mkdir()
    for label, start in {"gut1": 0, "gut2": 100, "soil1": 400}.items():
        (folder / f"reads/{label}.fa").write_text(f">read\n{genome[start : start + 500]}\n" * 2)
    (folder / "genes.fa").write_text(f">gene1\n{genome[200:300]}\n>gene2\n{genome[900:]}\n")
    (folder / "sites.csv").write_text("sample,site\ngut1,gut\ngut2,gut\nsoil1,soil\n")
    obikmer.build(folder / "reads", folder / "study.idx").annotate(folder / "sites.csv")
    obikmer.build(folder / "genes.fa", folder / "genes.idx")
    return folder


@pytest.mark.parametrize("name", CALLABLES)
def test_each_parameter_is_described(name):
    function = CALLABLES[name]
    section = (inspect.getdoc(function) or "").partition("\nArgs:\n")[2].partition("\n\n")[0]
    described = re.findall(r"^    \**(\w+): \S", section, re.MULTILINE)
    assert set(described) == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("name", CALLABLES)
def test_each_example_runs(name, study, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(study, tmp_path / "study"))
    test = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, {"obikmer": obikmer}, name, None, 0)
    assert test.examples
    assert not doctest.DocTestRunner(verbose=False).run(test).failed


def test_choices_are_not_plain_strings():
    plain = [
        f"{name}: {parameter}"
        for name, function in CALLABLES.items()
        for parameter, annotation in function.__annotations__.items()
        if parameter in CHOSEN and re.search(r"\bstr\b", str(annotation))
    ]
    assert plain == []


def test_the_choices_offered_are_those_accepted():
    assert typing.get_args(choices.Metric) == METRICS
    assert typing.get_args(choices.Payload) == PAYLOADS


def test_each_attribute_is_described():
    attributes = inspect.getmembers(obikmer.Index, lambda member: isinstance(member, property))
    assert [name for name, attribute in attributes if not attribute.__doc__] == []
