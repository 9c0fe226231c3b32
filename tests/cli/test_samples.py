"""Choosing samples, and giving lists of k-mers, as a user does."""

from pathlib import Path

import pytest

import obikmer
from tests.seqio.reading import dna

READS = {"gut.R1": dna(60, 1), "gut.R2": dna(60, 2), "ctrl_1": dna(60, 3), "ctrl_2": dna(60, 4)}


@pytest.fixture
def folder(cli):
    Path("d").mkdir()
    for n, (name, read) in enumerate(READS.items()):
        Path(f"d/{name}.fq").write_text(f"@M:{max(n, 1)}:7\n{read}\n+\n{'I' * 60}\n")


def test_a_dry_run_prints_the_sheet_of_the_same_index(cli, folder, dump):
    dry = cli("build --dry-run d")
    assert [row[0] for row in dry.rows] == ["sample", "ctrl", "ctrl", "gut", "gut"]
    assert dry.out == obikmer.sample_sheet("d") == cli("build --dry-run d -o never").out
    assert [path.name for path in Path().iterdir()] == ["d"]
    Path("d/sheet.tsv").write_text(dry.out)
    assert "4 files make 2 samples." in cli("build d -o one").err
    cli("build --samples d/sheet.tsv -o two")
    assert dump("one") == dump("two")
    assert "already in the index" in cli("add one --dry-run d").err
    assert len(cli("add one --dry-run --group file d").rows) == 5
    cli("add one --group file d/ctrl_1.fq d/ctrl_2.fq")
    assert obikmer.open("one").labels == ["ctrl", "gut", "ctrl_1", "ctrl_2"]


def test_quiet_keeps_the_warnings(cli, folder):
    [warning] = cli("build --dry-run --quiet d").err.splitlines()
    assert warning.startswith("Warning: d/ctrl_1.fq and d/ctrl_2.fq are taken for mates")


def test_a_build_needs_an_output(cli, folder):
    outcome = cli("build d")
    assert outcome.status == 2
    assert "--output" in outcome.err


def test_lookup_takes_lists_among_its_kmers(cli, folder):
    index = obikmer.build("d", "one")
    kmers = [read[:31] for read in READS.values()]
    Path("list").write_text(f"kmer,count\r{kmers[1]},5\r{kmers[2]},1\r")
    outcome = cli(f"lookup one {kmers[0]} list {kmers[3]}")
    assert outcome.out == cli(f"lookup one {' '.join(kmers)}").out
    assert index.lookup(Path("list")).values.tolist() == [[0, 1], [1, 0]]
    index.write_lookup(Path("list"), "rows.tsv")
    assert Path("rows.tsv").read_text() == cli("lookup one list").out
    assert "this is an input" in cli("lookup one list -o list").err
    assert "lost.txt: there is no such file" in cli("lookup one lost.txt").err
