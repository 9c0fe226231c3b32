"""Commands that overlap: each gives a right result or a clear error, and no sample is lost."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import obikmer
from obikmer.store.transactions.transaction import Transaction
from tests.faults.scene import Operations, copy, leftovers, state_of
from tests.support import dumped

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture(params=["local", "s3"])
def url(request, tmp_path):
    return f"{request.getfixturevalue('s3') if request.param == 's3' else tmp_path}/index"


def test_of_two_simultaneous_adds_one_lands_and_the_other_can_be_repeated(scene, url, monkeypatch):
    copy(scene.folder / "c", url)
    both_ready, commit = threading.Barrier(2), Transaction.commit

    def commit_together(*arguments):
        both_ready.wait(60)
        return commit(*arguments)

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(Transaction, "commit", commit_together)
        adds = {label: pool.submit(obikmer.open(url).add, scene.files[label]) for label in "ab"}
    winner, loser = sorted(adds, key=lambda label: adds[label].exception() is not None)
    adds[winner].result()
    with pytest.raises(obikmer.ConflictError, match="another run changed the index first"):
        adds[loser].result()
    assert state_of(url) == scene.state(["c", winner], n_layers=2)
    obikmer.open(url).add(scene.files[loser])
    assert state_of(url) == scene.state(["c", winner, loser], n_layers=3)
    assert not leftovers(url)


def test_an_add_that_a_compaction_overtakes_says_so(scene, tmp_path):
    url, first = scene.prepare("add", tmp_path / "index"), threading.Lock()

    def watch(kind, path):
        if kind == "put" and "scratch" in path and first.acquire(blocking=False):
            scene.perform("compact", url)

    with Operations(watch), pytest.raises(obikmer.ConflictError):
        scene.perform("add", url)
    assert state_of(url) == scene.after("compact")
    assert not leftovers(url)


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
