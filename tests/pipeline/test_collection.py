"""A collection over the years: samples leave and are topped up, and its versions are traced and frozen."""

import itertools
import json
import os
import random
import shutil

import pytest

import obikmer
from obikmer.cli.app import run
from obikmer.store.manifest import encode_manifest, read_manifest
from obikmer.store.store import open_store
from tests import digest_model, oracle
from tests.faults.scene import Operations, interrupt_before_commit, leftovers
from tests.support import dumped, random_bases, spectra_of, write_fasta

_RNG = random.Random(3)
SHARED = random_bases(_RNG, 300)
READS = {
    label: [SHARED[n * 20 :], random_bases(_RNG, 200 + n)] for n, label in enumerate(["ann", "bob", "cyd"])
}
SETTINGS = {"theta": 0, "partition_bits": 1}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for label, reads in READS.items():
        write_fasta(tmp_path / f"{label}.fa", reads)
    (tmp_path / "sheet.csv").write_text("sample,site,patient\nann,gut,Smithers\nbob,soil,Quixote\ncyd,gut,\n")


@pytest.fixture(params=["local", "s3"])
def url(request):
    return f"{request.getfixturevalue('s3')}/index" if request.param == "s3" else "index"


def grown(url="index", **options):
    return obikmer.build(["ann.fa", "bob.fa"], url, **SETTINGS | options).add("cyd.fa").annotate("sheet.csv")


def table_of(*labels):
    return oracle.table([oracle.count(READS[label], 31) for label in labels])


def stored(url="index"):
    store = open_store(url)
    return {entry.path: store.read(entry.path) for entry in store.list()}


def mentions(url, *words):
    return [(path, word) for path, data in stored(url).items() for word in words if word.encode() in data]


def test_nothing_of_a_removed_sample_stays(url):
    shutil.copy("bob.fa", "run_of_robert.fa")
    index = grown(url).add("run_of_robert.fa", label="bob", replace=True, keep_intermediate=True)
    index.rename("bob", "withdrawn").rename("cyd", "bob2")
    assert mentions(url, "Quixote", "robert")
    index.remove("site=soil")
    assert not mentions(url, '"bob"', "bob.fa", "withdrawn", "Quixote", "soil", "robert")
    assert not leftovers(url)
    assert (index.labels, dumped(index)) == (["ann", "bob2"], table_of("ann", "cyd"))
    assert not index.lookup(sorted(oracle.count(READS["bob"][1:], 31))).present.any()
    assert (
        index.digest() == obikmer.build(["ann.fa", "cyd.fa"], "other", theta=0).rename("cyd", "bob2").digest()
    )
    assert [commit["samples"] for commit in index.log()] == [
        ["ann"],
        ["cyd"],
        ["ann", "cyd"],
        [],
        [],
        ["bob2"],
        [],
    ]
    assert not mentions(url, "cyd") or not mentions(index.remove("bob2").url, "cyd", "bob2")
    index.verify()


def test_a_removal_that_was_stopped_after_its_commit_is_finished_by_running_it_again():
    index, swapped = grown(), []

    def watch(kind, path):
        if swapped and kind == "list":
            raise OSError("the cable is out")
        swapped.extend([path] * (kind == "swap"))

    with Operations(watch):
        index.remove("bob")
    assert mentions("index", "bob")
    with pytest.raises(obikmer.UsageError, match="no such sample"):
        index.remove("bob")
    assert not mentions("index", "bob") + list(leftovers("index"))


def test_removing_a_mistyped_label_deletes_nothing():
    index = obikmer.build(["ann.fa", "bob.fa"], "index", keep_intermediate=True, **SETTINGS)
    interrupt_before_commit(lambda: index.add("cyd.fa"))
    before = sorted(os.walk("index"))
    with pytest.raises(obikmer.UsageError, match="no such sample"):
        index.remove("bbo")
    assert sorted(os.walk("index")) == before


@pytest.mark.parametrize(("payload", "advice"), [("counts", "--replace"), ("set", "another --label")])
def test_an_assembly_that_the_minimum_count_drops_gets_advice_that_works(payload, advice, caplog):
    obikmer.build("ann.fa", "index", payload=payload, min_count=2, **SETTINGS).add("bob.fa")
    assert f"add it again with {advice} and --min-count 1" in caplog.text


@pytest.mark.parametrize(
    ("payload", "names", "cause"),
    [
        ("counts", ["ann", "dan"], "no such sample"),
        ("counts", "site=gut|soil", "every sample"),
        ("counts", "site!=gut|soil", "no sample matches"),
        ("counts", [], "Name the samples"),
        ("set", "ann", "A set does not record"),
    ],
)
def test_a_removal_that_cannot_be_meant_changes_nothing(payload, names, cause):
    index = grown(payload=payload)
    before = stored()
    with pytest.raises(obikmer.UsageError, match=cause):
        index.remove(names)
    assert stored() == before


@pytest.mark.parametrize("layout", ["dense", "mphf"])
def test_a_second_run_tops_a_sample_up(tmp_path, layout, process_cluster, caplog):
    second = [READS["ann"][1][:120], SHARED[200:]]
    write_fasta(tmp_path / "ann2.fa", second)
    (tmp_path / "top.csv").write_text("sample,path,run\ndan,cyd.fa,1\nann,ann.fa,2\nann,ann2.fa,2\n")
    index = obikmer.build(["ann.fa", "bob.fa"], "index", layout=layout, min_count=2, **SETTINGS)
    index.annotate("sheet.csv").add(samples="top.csv", replace=True, scheduler=process_cluster.address)
    counts = [oracle.count(reads, 31) for reads in (READS["ann"] + second, READS["bob"], READS["cyd"])]
    assert dumped(index) == oracle.table([oracle.bounded(own, 2) for own in counts]) != {}
    assert spectra_of(index) == dict(zip(["ann", "bob", "dan"], map(oracle.spectrum, counts), strict=True))
    assert index.metadata["ann"] == {"site": "gut", "patient": "Smithers", "run": "2"}
    assert "already in the index" not in caplog.text
    assert not leftovers("index")
    index.verify()


def test_a_growing_sheet_can_be_given_again(tmp_path, capfd):
    (master := tmp_path / "master.csv").write_text("sample,path\nann,ann.fa\nbob,bob.fa\n")
    index = obikmer.build(samples=master, output="index", **SETTINGS)
    os.remove("ann.fa")
    before = stored()
    assert (run(["add", "index", "--samples", "master.csv", "--skip-existing"]), stored()) == (0, before)
    master.write_text(master.read_text() + "cyd,cyd.fa\n")
    capfd.readouterr()
    assert run(["add", "index", "--samples", "master.csv", "--skip-existing", "--dry-run"]) == 0
    assert [line.split()[0] for line in capfd.readouterr().out.splitlines()] == ["sample", "cyd"]
    assert dumped(index.add(samples=master, skip_existing=True)) == table_of("ann", "bob", "cyd")
    with pytest.raises(obikmer.InputError, match="--skip-existing"):
        index.add("bob.fa")
    with pytest.raises(obikmer.UsageError, match="choose one"):
        index.add("bob.fa", replace=True, skip_existing=True)


@pytest.mark.parametrize("how", [os.rename, shutil.copy, os.symlink])
def test_a_known_file_under_a_new_label_is_warned_of(caplog, how):
    index = grown().rename("bob", "robert")
    assert "already in the index" not in caplog.text
    how("bob.fa", "again.fa")
    index.add("again.fa")
    [warning] = [line for line in caplog.messages if "already in the index" in line]
    assert "'robert'" in warning
    assert "'again'" in warning


def test_a_key_that_is_unset_is_gone_from_the_store():
    index = grown()
    assert run(["annotate", "index", "--unset", "Patient"]) == 0
    assert obikmer.open("index").metadata == {
        "ann": {"site": "gut"},
        "bob": {"site": "soil"},
        "cyd": {"site": "gut"},
    }
    assert not mentions("index", "patient", "Smithers")
    for arguments, cause in [({"unset": "patient"}, "only site"), ({}, "Give a sheet")]:
        with pytest.raises(obikmer.UsageError, match=cause):
            index.annotate(**arguments)


def test_groups_say_which_metadata_they_drop(caplog):
    groups = grown().filter("groups", group_by="site")
    assert groups.metadata == {"gut": {"site": "gut"}, "soil": {"site": "soil", "patient": "Quixote"}}
    assert "Dropped: patient (gut)." in caplog.text


def test_the_log_has_a_row_for_each_commit(capfd):
    grown().rename("cyd", "cy").compact()
    assert run(["log", "index"]) == 0
    header, *rows = (line.split("\t") for line in capfd.readouterr().out.splitlines())
    assert header == ["time", "command", "version", "samples", "n_samples"]
    commands = {"build": "ann,bob", "add": "cyd", "annotate": "ann,bob,cyd", "rename": "cy", "compact": ""}
    assert [row[1:4] for row in rows] == [[name, obikmer.__version__, own] for name, own in commands.items()]
    assert run(["log", "index", "--json"]) == 0
    commits = json.loads(capfd.readouterr().out)
    assert commits[1]["inputs"] == [{"sample": "cyd", "name": "cyd.fa", "size": os.path.getsize("cyd.fa")}]
    assert commits[3]["renamed"] == {"cyd": "cy"}


def test_a_long_history_keeps_the_manifest_small(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    index, sizes, labels = obikmer.build("ann.fa", "index", label="0"), [], list(map(str, range(150)))
    for old, new in itertools.pairwise(labels):
        index.rename(old, new)
        sizes.append(os.path.getsize("index/zarr.json"))
    assert max(sizes) < sizes[20] + 500
    assert [commit["samples"] for commit in index.log()] == [[label] for label in labels]
    assert not leftovers("index")
    reads = []
    with Operations(lambda kind, path: reads.append(path)):
        obikmer.open("index").info()
    assert reads == ["zarr.json"]


def test_a_damaged_log_stops_no_command(tmp_path, caplog):
    index = grown()
    for path in tmp_path.glob("index/*/log_*/c.0"):
        path.unlink()
    with pytest.raises(obikmer.DamagedIndexError, match="log_"):
        index.log()
    index.remove("bob").add("bob.fa").verify()
    assert "Some of the log is lost" in caplog.text


def test_the_digest_follows_the_content_and_nothing_else(tmp_path, process_cluster):
    expected = digest_model.digest(31, 0, 6, list(READS), table_of(*READS))
    # The definition is a promise.
    assert expected == "obikmer1:dab1cf7d4d5607fb2962dc60323bfb36"
    assert grown().digest(scheduler=process_cluster.address) == expected
    backwards = ["cyd.fa", "bob.fa", "ann.fa"]
    other = obikmer.build(backwards, "other", theta=0, level_max=3, layout="mphf", m=9, partition_bits=2)
    assert other.digest() == expected
    digests = {expected, other.rename("ann", "anne").digest()}
    digests.add(other.rename("bob", "ann").rename("anne", "bob").digest())
    write_fasta(tmp_path / "ann.fa", [*READS["ann"], SHARED[:31]])
    digests.add(obikmer.build(backwards, "one count more", theta=0).digest())
    digests.add(obikmer.build(backwards, "filtered", theta=0.01).digest())
    assert len(digests) == 5


WRITING = [
    "add {} cyd.fa --label dan",
    "add {} cyd.fa --replace",
    "add {} cyd.fa --skip-existing",
    "remove {} ann",
    "rename {} ann anne",
    "annotate {} sheet.csv",
    "annotate {} --unset site",
    "compact {}",
    "compact {} --small",
    "reindex {} --evidence approx",
    "clean {}",
    "build ann.fa --force -o {}",
    "merge other --force -o {}",
    "filter other --keep ann --force -o {}",
]


def test_every_writing_command_refuses_a_frozen_index(url, capfd):
    index, _ = grown(url), grown("other")
    assert run(["freeze", "-q", url]) == 0
    assert capfd.readouterr().out == f"{index.digest()}\n"
    before = stored(url)
    for line in WRITING:
        assert run(line.format(url).split()) == 1, line
        assert "freeze --undo" in capfd.readouterr().err, line
    assert [run([command, url]) for command in ("freeze", "verify", "info")] == [0, 0, 0]
    assert capfd.readouterr().out.count(index.digest()) == 2
    assert (stored(url), leftovers(url)) == (before, set())
    assert index.filter("copy", keep="ann").info()["frozen"] is None
    assert index.freeze(undo=True).remove("ann").info()["frozen"] is None
    assert [commit["command"] for commit in index.log()][-3:] == ["freeze", "freeze --undo", "remove"]
    assert not leftovers(url)


def test_freezing_deletes_abandoned_work():
    index = grown()
    interrupt_before_commit(index.compact)
    assert not leftovers(index.freeze().url)


@pytest.mark.parametrize("keeps_mark", [True, False], ids=["by hand", "by an older release"])
def test_a_change_to_a_frozen_index_is_noticed(keeps_mark):
    index, store = grown().freeze(), open_store("index")
    old = read_manifest(store)
    old.content["samples"][0]["label"] = "anne"
    mark = old.frozen if keeps_mark else None
    store.write("zarr.json", encode_manifest(old.content, [*old.stored, *old.log], 9, old.history, 2, mark))
    with pytest.raises(obikmer.DamagedIndexError, match=f"frozen with the digest {old.frozen.digest}"):
        index.verify()
    with pytest.raises(obikmer.StoreError, match="frozen"):
        index.rename("anne", "ann")
    index.freeze(undo=True).verify()
