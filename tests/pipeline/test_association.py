"""The worked example of docs/guide/matrices.md runs as written, and finds the gene."""

import re
from pathlib import Path

import pytest

from tests import oracle

PAGE = (Path(__file__).parents[2] / "docs/guide/matrices.md").read_text()


def test_the_example_finds_the_kmers_of_the_gene(tmp_path, monkeypatch, capsys):
    pytest.importorskip("xarray")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)), names)
    assert sorted(names["hits"]) == sorted(oracle.count([names["gene"]], 31))
    assert f"\n    {capsys.readouterr().out}" in PAGE
