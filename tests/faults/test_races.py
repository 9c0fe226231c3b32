"""Commands that overlap: each gives a right result or a clear error, and no sample is lost."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import obikmer
from obikmer.seqio.pages import PageReader
from obikmer.store.transactions.transaction import Transaction
from tests.faults.scene import Operations, copy, interrupt_before_commit, leftovers, state_of
from tests.support import dumped

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture(params=["local", "s3"])
def url(request, tmp_path):
    return f"{tmp_path if request.param == 'local' else request.getfixturevalue(request.param)}/index"


@contextmanager
def files_opened(monkeypatch):
    """Lists the inputs that tasks read."""
    opened, start = [], PageReader.__init__

    def watched(self, split, **options):
        opened.append(split.source.file_name)
        start(self, split, **options)

    with monkeypatch.context() as patch:
        patch.setattr(PageReader, "__init__", watched)
        yield opened


@contextmanager
def before_commit(monkeypatch, other_command):
    """Runs another command when the next one is about to commit."""
    commit, waiting = Transaction.commit, [other_command]

    def overtaken(*arguments, **options):
        if waiting:
            waiting.pop()()
        return commit(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "commit", overtaken)
        yield


@pytest.mark.parametrize("url", ["local", "s3", "gs", "az"], indirect=True)
def test_of_two_simultaneous_adds_one_lands_and_the_other_can_be_repeated(scene, url, monkeypatch):
    copy(scene.folder / "c", url)
    both_ready, commit = threading.Barrier(2), Transaction.commit

    def commit_together(*arguments, **options):
        both_ready.wait(60)
        return commit(*arguments, **options)

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(Transaction, "commit", commit_together)
        adds = {label: pool.submit(obikmer.open(url).add, scene.files[label]) for label in "ab"}
    winner, loser = sorted(adds, key=lambda label: adds[label].exception() is not None)
    adds[winner].result()
    with pytest.raises(obikmer.ConflictError, match="another run changed the index first"):
        adds[loser].result()
    assert state_of(url) == scene.state(["c", winner], n_layers=2)
    with files_opened(monkeypatch) as opened:
        obikmer.open(url).add(scene.files[loser])
    assert not opened
    assert state_of(url) == scene.state(["c", winner, loser], n_layers=3)
    assert not leftovers(url)


def test_an_add_that_a_compaction_overtakes_says_so(scene, tmp_path, monkeypatch):
    url, first = scene.prepare("add", tmp_path / "index"), threading.Lock()

    def watch(kind, path):
        if kind == "put" and "scratch" in path and first.acquire(blocking=False):
            scene.perform("compact", url)

    with Operations(watch), pytest.raises(obikmer.ConflictError):
        scene.perform("add", url)
    assert state_of(url) == scene.after("compact")
    # Its scatter outlasts further commits too.
    obikmer.open(url).rename("a", "x").rename("x", "a").compact(partition_bits=2)
    with files_opened(monkeypatch) as opened:
        scene.perform("add", url)
    assert (opened, state_of(url), leftovers(url)) == ([], scene.state("abc", n_layers=2), set())


@pytest.mark.parametrize("command", ["add", "compact", "replace", "remove"])
def test_labels_and_metadata_may_change_during_a_command(scene, url, tmp_path, monkeypatch, command):
    scene.prepare(command, url)
    (tmp_path / "sheet.csv").write_text("sample,age\nbee,7\n")

    def edit():
        obikmer.open(url).rename("b", "bee").annotate(tmp_path / "sheet.csv")

    with before_commit(monkeypatch, edit), files_opened(monkeypatch) as opened:
        scene.perform(command, url)
    expected, index = scene.after(command), obikmer.open(url)
    assert state_of(url) == expected._replace(labels=[{"b": "bee"}.get(one, one) for one in expected.labels])
    assert index.metadata["bee"] == {"age": "7"}
    assert opened.count("c.fa") == (command in ("add", "replace"))
    assert [commit["command"] for commit in index.log()][-3:-1] == ["rename", "annotate"]
    assert not leftovers(url)


def test_a_rename_lands_on_top_of_an_add(scene, tmp_path, monkeypatch):
    url = scene.prepare("add", tmp_path / "index")
    with before_commit(monkeypatch, lambda: scene.perform("add", url)):
        obikmer.open(url).rename("b", "bee")
    assert state_of(url) == scene.after("add")._replace(labels=["a", "bee", "c"])
    assert not leftovers(url)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [(lambda index: index.rename("b", "c"), "label 'c'"), (lambda index: index.freeze(), "frozen")],
)
def test_an_add_does_not_land_on_a_taken_label_or_a_frozen_index(scene, tmp_path, monkeypatch, edit, cause):
    url = scene.prepare("add", tmp_path / "index")
    with (
        before_commit(monkeypatch, lambda: edit(obikmer.open(url))),
        pytest.raises(obikmer.ObikmerError, match=cause),
    ):
        scene.perform("add", url)
    assert state_of(url).table == scene.before("add").table


@pytest.mark.parametrize("command", ["add", "compact"])
def test_an_edit_leaves_the_work_of_an_interrupted_command(scene, tmp_path, command):
    url, written = scene.prepare(command, tmp_path / "index"), []
    interrupt_before_commit(lambda: scene.perform(command, url))
    scene.perform("annotate", url)
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        scene.perform(command, url)
    assert not [path for path in written if "/receipts/" in path]
    assert (state_of(url), leftovers(url)) == (scene.after(command)._replace(site="gut"), set())


def test_a_failed_add_spares_what_the_same_command_committed_earlier(scene, tmp_path):
    url = scene.prepare("add", tmp_path / "index")
    scene.perform("add", url)
    obikmer.open(url).rename("c", "old")
    with pytest.raises(obikmer.UsageError, match="memory"):
        scene.perform("add", url, memory="10M", workers=1)
    assert state_of(url) == scene.after("add")._replace(labels=["a", "b", "old"])


@pytest.mark.parametrize("command", ["add", "compact", "reindex"])
def test_a_reader_answers_from_its_own_state_or_says_that_the_index_changed(scene, url, command):
    scene.prepare(command, url)
    table = scene.before(command).table
    kmers = sorted(table)

    def looked_up(index):
        return dict(zip(kmers, map(tuple, index.lookup(kmers).values[:, :2].tolist()), strict=True))

    def read(reading, index):
        try:
            return reading(index)
        except obikmer.ConflictError as error:
            return table if "changed while it was being read" in str(error) else error

    cold, warm = obikmer.open(url), obikmer.open(url)
    assert looked_up(warm) == table
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(scene.perform, command, url)
        while not writer.done():
            assert read(looked_up, obikmer.open(url)) == table
        writer.result()
    for index in (cold, warm):
        assert read(looked_up, index) == table
        assert read(dumped, index) == table


@pytest.mark.parametrize("command", ["build", "add", "compact"])
def test_cleaning_before_each_write_does_not_harm_a_run(scene, tmp_path, command):
    url, removed = scene.prepare(command, tmp_path / "index"), []

    def watch(kind, path):
        if kind in ("put", "swap") and not path.endswith("lease"):
            removed.append(obikmer.clean(url))

    with Operations(watch):
        scene.perform(command, url, scratch=tmp_path / "scratch")
    assert set(removed) == {(0, 0)}
    assert state_of(url) == scene.after(command)
