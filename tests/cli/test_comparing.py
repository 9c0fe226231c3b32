"""The options of `distance` that shape its results, and `rename`."""

import gzip
import shutil
from pathlib import Path

import pytest

import obikmer


def test_containment_is_the_share_of_the_rows_kmers(cli, study):
    held = [set(column) for column in study.columns()]
    header, *rows = cli(f"distance {study.index} --metric containment --format lsmat").rows
    assert header == ["", "a", "b", "c"]
    for own, row in zip(held, rows, strict=True):
        assert list(map(float, row[1:])) == pytest.approx([len(own & other) / len(own) for other in held])


def test_a_bare_tree_and_ordinations_come_from_one_command(cli, study):
    line = "--metric mash,jensen-shannon --tree nj --bare-labels --pcoa o.svg --color-by sample -o t"
    assert cli(f"distance {study.index} {line}").status == 0
    assert Path("t.mash.nwk").read_text().startswith("(a:")
    assert "jensen-shannon distance" in Path("o.jensen-shannon.svg").read_text()
    assert "b (1)" in Path("o.mash.svg").read_text()


def test_each_metric_goes_before_the_suffixes_of_a_compressed_name(cli, study):
    line = f"distance {study.index} --metric mash,jaccard -o d.tsv.gz --coordinates pc.tsv.gz"
    assert cli(line).status == 0
    for metric in ("mash", "jaccard"):
        alone = cli(f"distance {study.index} --metric {metric}").out
        assert gzip.decompress(Path(f"d.{metric}.tsv.gz").read_bytes()).decode() == alone
        assert gzip.decompress(Path(f"pc.{metric}.tsv.gz").read_bytes()).startswith(b"sample\tPC1\t")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--metric containment --tree nj", "no tree"),
        ("--metric containment --pcoa o.png", "no ordination"),
        ("--bare-labels", "add --tree"),
        ("--format lsmat --no-header", "need its header"),
        ("--color-by site", "add --pcoa"),
        ("--pcoa o.png --color-by site", "no sample has that key"),
        ("--pcoa o.tsv", "cannot be a .tsv"),
        ("--pcoa o.png --plot o.png", "--pcoa needs a place of its own"),
        ("--pcoa o.png --plot ./o.png", "--pcoa needs a place of its own"),
        ("--coordinates matrix.tsv", "--coordinates needs a place of its own"),
        ("--metric mash,jaccard -o m --coordinates m.tsv", "--coordinates needs a place of its own"),
        ("--pcoa o.png --memory 400M", "the least that would do"),
    ],
)
def test_what_cannot_be_made_is_refused_before_any_work(options, reason, cli, study, tmp_path, monkeypatch):
    monkeypatch.setattr(obikmer.Index, "distances", None)
    outcome = cli(f"distance {study.index} -o matrix.tsv {options}")
    assert outcome.status == 2
    assert reason in outcome.err
    assert not any(tmp_path.iterdir())


def test_rename_keeps_the_column_the_metadata_and_the_spectrum(cli, dump, study):
    Path("sheet.csv").write_text("sample,site\nb,gut\n")
    before = obikmer.open(shutil.copytree(study.index, "index")).annotate("sheet.csv")
    assert cli("rename index b 'né 2'").status == 0
    after = obikmer.open("index")
    assert after.metadata == {"a": {}, "né 2": {"site": "gut"}, "c": {}}
    assert after.labels == ["a", "né 2", "c"]
    assert after.spectrum()["né 2"].kmers.tolist() == before.spectrum()["b"].kmers.tolist()
    assert dump("index") == study.table()
    after.verify()


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ("x y", "has a, b, c"),
        ("a b", "already has"),
        ("a ''", "empty"),
        ("a =1", "formula"),
        ("a 'x '", "space"),
    ],
)
def test_a_wrong_rename_changes_nothing(labels, reason, cli, study):
    shutil.copytree(study.index, "index")
    outcome = cli(f"rename index {labels}")
    assert (outcome.status, reason in outcome.err) == (2, True)
    assert obikmer.open("index").labels == ["a", "b", "c"]
