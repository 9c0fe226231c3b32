"""The commands that make and change indexes, against the oracle."""

import json
import re
import shutil

import pytest

from tests import oracle


def test_build_applies_its_options_and_reports_what_it_dropped(cli, dump, reads):
    built = cli(f"build -o i {reads.folder} -k 20 -m 9 --min-count 2 --max-count 5 --partition-bits 2")
    assert (built.status, built.out) == (0, "")
    everything, complex_ = reads.columns(k=20, theta=0), reads.columns(k=20)
    kept = [oracle.bounded(column, 2, 5) for column in complex_]
    assert dump("i") == oracle.table(kept)

    def reported(pattern):
        return int(re.search(pattern, built.err)[1].replace(",", ""))

    distinct = [sum(map(len, columns)) for columns in (everything, complex_, kept)]
    assert reported(r"Read +([\d,]+)") == sum(sum(column.values()) for column in everything)
    assert reported(r"([\d,]+) distinct") == distinct[0]
    assert reported(r"Dropped +([\d,]+)") == distinct[0] - distinct[1]
    assert reported(r"([\d,]+) \S+ by --min-count") == distinct[1] - distinct[2]
    assert reported(r"Index +([\d,]+)") == len(oracle.table(kept))
    facts = json.loads(cli("info --json i").out)
    assert (facts["k"], facts["m"], facts["n_partitions"]) == (20, 9, 4)


def test_a_label_pools_the_inputs_and_quiet_says_nothing(cli, dump, reads):
    assert cli(f"build -q -o i --label all --theta 0 {reads.folder}") == (0, "", "")
    pooled = oracle.count([read for sample in reads.reads.values() for read in sample], 31)
    assert dump("i") == oracle.table([pooled])


def test_an_index_is_replaced_only_by_force(cli, dump, study):
    shutil.copytree(study.index, "i")
    refused = cli(f"build -o i {study.folder}/a.fa")
    assert refused.status != 0
    assert "--force" in refused.err
    assert dump("i") == study.table()
    assert cli(f"build -o i --force --payload set {study.folder}/a.fa").status == 0
    assert dump("i") == study.table("a", "set")


def test_adding_compacting_and_reindexing_keep_the_table(cli, dump, reads):
    for line in [
        f"build -o i {reads.folder}/a.fa",
        f"add i {reads.folder}/b.fa {reads.folder}/c.fa",
        "reindex i --evidence approx -b 12 -z 2",
        "compact i --partition-bits 1",
        "clean i",
        "verify i",
    ]:
        done = cli(line)
        assert (done.status, done.out) == (0, ""), done.err
    assert dump("i") == reads.table()
    facts = json.loads(cli("info --json i").out)
    assert (facts["n_layers"], facts["n_partitions"], facts["evidence"]["b"]) == (1, 2, 12)


def test_merge_may_step_the_payload_down(cli, dump, reads):
    for label in "ca":
        assert cli(f"build -o {label} {reads.folder}/{label}.fa").status == 0
    assert cli("merge -o i c a --payload presence").status == 0
    assert dump("i") == reads.table("ca", "presence")


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ("", lambda a, b, c: a and b and not c),
        ("--min-ingroup 1", lambda a, b, c: (a or b) and not c),
        ("--max-outgroup 1", lambda a, b, c: a and b),
    ],
)
def test_filter_selects_by_the_groups_that_annotate_set(cli, dump, study, tmp_path, options, wanted):
    shutil.copytree(study.index, "i")
    (tmp_path / "sites.csv").write_text("sample,site\na,gut\nb,gut\nc,soil\n")
    assert cli("annotate i sites.csv").status == 0
    assert cli(f"filter i -o gut --ingroup site=gut --outgroup site=soil {options}").status == 0
    assert dump("gut") == {kmer: row for kmer, row in study.table().items() if wanted(*row)}


def test_filter_keeps_or_drops_samples(cli, dump, study):
    assert cli(f"filter {study.index} -o kept --keep a --keep c").status == 0
    assert cli(f"filter {study.index} -o rest --drop b").status == 0
    assert dump("kept") == dump("rest") == study.table("ac")


def test_a_sheet_needs_no_other_input(cli, dump, reads, tmp_path):
    rows = "".join(f"{label},{reads.folder}/{label}.fa,lake\n" for label in "ba")
    (tmp_path / "sheet.csv").write_text(f"sample,path,site\n{rows}")
    assert cli("build -o i --samples sheet.csv").status == 0
    assert dump("i") == reads.table("ba")
    assert "site=lake" in cli("info i").out
