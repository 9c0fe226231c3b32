"""A small study, and two ways to run the real command line: in this process and in a new one."""

import random
import shlex
import subprocess
import sys
from typing import NamedTuple

import pytest

from obikmer.cli import app
from tests import oracle


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return [line.split("\t") for line in self.out.splitlines()]


class Study:
    """Three overlapping samples, with repeats, an N and a stretch of low complexity."""

    def __init__(self, folder):
        rng = random.Random(1)
        genome = "".join(rng.choices("ACGT", k=1500))
        self.reads = {
            "a": [genome[:700], genome[100:400], "AC" * 40],
            "b": [genome[400:1100], oracle.reverse_complement(genome[500:900])],
            "c": [genome[600:1000] + "N" + genome[1001:]],
        }
        self.folder, self.index = folder / "reads", folder / "index"
        self.folder.mkdir()
        for label, reads in self.reads.items():
            text = "".join(f">{label}{number} a read\n{read}\n" for number, read in enumerate(reads))
            (self.folder / f"{label}.fa").write_text(text)

    def columns(self, labels="abc", k=31, theta=0.7):
        return [oracle.sample_counts(self.reads[label], k, theta) for label in labels]

    def table(self, labels="abc", payload="counts"):
        return oracle.table(self.columns(labels), payload)


@pytest.fixture(scope="package")
def reads(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="package")
def study(reads):
    """The study with its index, which tests must not change."""
    assert app.run(["build", "--quiet", "-o", str(reads.index), str(reads.folder)]) == 0
    return reads


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        capfd.readouterr()
        status = app.run(shlex.split(line))
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def dump(cli):
    def run(index):
        rows = cli(f"dump --no-header {index}").rows
        table = {kmer: tuple(map(int, values)) for kmer, *values in rows}
        assert len(table) == len(rows)
        return table

    return run


@pytest.fixture
def shell(tmp_path):
    def run(script):
        prelude = f'set -o pipefail; obikmer() {{ {shlex.quote(sys.executable)} -m obikmer "$@"; }}; '
        command = ["bash", "-c", prelude + script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run
