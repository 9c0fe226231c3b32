"""A run changes an index wholly or not at all, resumes, and leaves nothing behind."""

import errno
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

from obikmer.errors import ConflictError, DamagedIndexError, InputError, ObikmerError, StoreError
from obikmer.files.local import LocalFiles
from obikmer.store.manifest import read_manifest
from obikmer.store.store import open_store
from obikmer.store.transactions import leases
from obikmer.store.transactions.transaction import Revision, Transaction, clean
from tests.store.samples import change, numbers_in, paths_in, task

PRIMITIVES = ["read", "read_into", "writing", "walk", "children", "delete", "swap"]


def interrupt(store, numbers, after, *, base=None, error=KeyboardInterrupt, **options):
    with suppress(error), Transaction(store, base=base, recipe=list(numbers), **options) as run:
        for number in numbers[:after]:
            task(run.workspace, number)
        raise error


def assert_only_live_objects(store):
    assert paths_in(store) == read_manifest(store).objects()
    if store.is_local:
        assert all(folders or files for _, folders, files in os.walk(store.location))


def test_only_live_objects_remain_after_each_commit(store):
    first = change(store, [1, 2])
    assert_only_live_objects(store)
    second = change(store, [3], base=first)
    assert numbers_in(store) == [1, 2, 3]
    change(store, [4], base=second, keep_old=False)
    assert numbers_in(store) == [4]
    assert_only_live_objects(store)
    assert clean(store) == (0, 0)


def test_the_same_command_skips_finished_work(store):
    interrupt(store, [1, 2, 3], after=1)
    interrupt(store, [1, 2, 3], after=2)
    done = []
    change(store, [1, 2, 3], done=done)
    assert (done, numbers_in(store)) == ([3], [1, 2, 3])
    assert_only_live_objects(store)


def test_another_recipe_or_base_reuses_nothing(local):
    interrupt(local, [1, 2], after=2)
    done = []
    base = change(local, [1], done=done)
    interrupt(local, [5], after=1, base=base)
    change(local, [5], base=change(local, [4], base=base), done=done)
    assert done == [1, 5]
    assert_only_live_objects(local)


def test_a_torn_receipt_means_that_the_work_is_done_again(local):
    interrupt(local, [1, 2], after=2)
    (receipt,) = (path for path in paths_in(local) if path.endswith("receipts/part_1"))
    local.write(receipt, local.read(receipt)[:-3])
    done = []
    change(local, [1, 2], done=done)
    assert done == [1]


def test_a_pack_lost_between_attempts_is_never_committed(local):
    interrupt(local, [1], after=1)
    local.delete(path for path in paths_in(local) if path.endswith("numbers/c.0"))
    with pytest.raises(DamagedIndexError, match="lost before the commit"):
        change(local, [1])
    change(local, [1])
    assert numbers_in(local) == [1]


@pytest.mark.parametrize(("error", "after"), [(InputError, 0), (KeyboardInterrupt, 0), (ConflictError, 1)])
def test_a_build_with_nothing_to_resume_leaves_no_folder(tmp_path, error, after):
    scratch = open_store(tmp_path / "fast" / "disk")
    interrupt(open_store(tmp_path / "new" / "index"), [1], after, error=error, scratch=scratch)
    assert not list(tmp_path.iterdir())


def test_a_failed_run_spares_the_finished_work_of_another(local):
    interrupt(local, [1, 2], after=1)
    before = paths_in(local)
    interrupt(local, [3], after=1, error=ConflictError)
    assert paths_in(local) == before


def test_a_scratch_store_is_emptied_by_the_commit_and_by_clean(store, tmp_path):
    scratch = open_store(tmp_path / "scratch")
    scratch.write("notes.txt", b"mine")
    base = change(store, [1], scratch=scratch)
    assert os.listdir(scratch.location) == ["notes.txt"]
    interrupt(store, [2], after=1, base=base, scratch=scratch)
    assert any("block_2" in path for path in paths_in(scratch))
    clean(store)
    assert os.listdir(scratch.location) == ["notes.txt"]


def test_kept_intermediates_stay_until_clean(store):
    manifest = change(store, [1], keep_intermediate=True)
    kept = [entry for entry in store.list() if entry.path not in manifest.objects()]
    assert any("block_1" in entry.path for entry in kept)
    assert clean(store) == (len(kept), sum(entry.size for entry in kept))
    assert_only_live_objects(store)


@pytest.mark.parametrize("recipe", [[2], [3]], ids=["the same command", "another command"])
def test_of_two_simultaneous_runs_one_fails_and_leaves_nothing(store, recipe):
    base = change(store, [1])

    def lose():
        with Transaction(store, base=base, recipe=recipe) as run:
            pack = task(run.workspace, 3)
            change(store, [2], base=base)
            run.commit(lambda _: Revision({}), [*base.packs.values(), pack])

    with pytest.raises(ConflictError, match="another run changed the index first"):
        lose()
    assert numbers_in(store) == [1, 2]
    assert_only_live_objects(store)
    with pytest.raises(ConflictError):
        Transaction(store, base=base, recipe=None)


@pytest.mark.parametrize("path", ["thesis.txt", "zarr.json", "_work/notes", "data/zarr.json"])
def test_nothing_but_an_index_is_replaced_or_cleaned(store, path):
    store.write(path, b'{"zarr_format":3,"node_type":"group","attributes":{"made_by":"obikmer"}}')
    with pytest.raises(StoreError, match="not an obikmer index"):
        change(store, [1], replace=True)
    with suppress(StoreError):
        clean(store)
    assert paths_in(store) == {path}


def test_a_file_is_not_replaced(tmp_path):
    (tmp_path / "reads.fa").write_text(">")
    with pytest.raises(StoreError, match=r"reads\.fa: it is a file"):
        change(open_store(tmp_path / "reads.fa"), [1], replace=True)


@pytest.mark.parametrize("damage", [lambda raw: raw, lambda raw: raw[:90], lambda raw: b"", lambda raw: None])
def test_an_index_is_replaced_only_on_request_and_only_at_the_commit(local, damage):
    change(local, [1])
    raw = damage(local.read("zarr.json"))
    local.delete(["zarr.json"]) if raw is None else local.write("zarr.json", raw)
    local.write("README", b"mine")
    before = paths_in(local)
    with pytest.raises(StoreError, match="already holds an index"):
        change(local, [2])
    interrupt(local, [2], after=1, error=ConflictError, replace=True)
    with suppress(DamagedIndexError):
        clean(local)
    assert paths_in(local) == before
    manifest = change(local, [2], replace=True)
    assert (numbers_in(local), paths_in(local)) == ([2], {"README", *manifest.objects()})


def test_clean_spares_a_run_in_progress_and_what_it_has_adopted(store):
    base = change(store, [1])
    interrupt(store, [2, 3], after=1, base=base)
    interrupt(store, [9], after=1, base=base)
    with Transaction(store, base=base, recipe=[2, 3]) as run:
        done = []
        packs = [task(run.workspace, number, done) for number in (2, 3)]
        assert clean(store)[0] > 0
        assert not any("_9" in path for path in paths_in(store))
        run.commit(lambda _: Revision({}), [*base.packs.values(), *packs])
    assert (done, numbers_in(store)) == ([3], [1, 2, 3])


def test_a_killed_process_is_known_to_be_dead_at_once(local):
    script = f"""
from obikmer.store.transactions.transaction import Transaction
from obikmer.store.store import open_store
from tests.store.samples import task
with Transaction(open_store({local.location!r}), base=None, recipe=[1]) as run:
    task(run.workspace, 1)
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[3], **pipes) as child:
        child.stdout.readline()
        assert clean(local) == (0, 0)
        child.send_signal(signal.SIGKILL)
    assert clean(local)[0] > 0
    assert not os.listdir(local.location)


def test_a_lease_from_another_machine_holds_until_it_expires(local):
    interrupt(local, [1], after=1)
    lease = next(path for path in paths_in(local) if path.endswith("/begun")).replace("begun", "lease")
    local.write(lease, json.dumps({"host": "elsewhere", "pid": 1, "started": 0}).encode())
    assert clean(local) == (0, 0)
    os.utime(local.file(lease), (0, time.time() - leases.EXPIRY_SECONDS - 1))
    clean(local)
    assert not paths_in(local)


def test_a_run_renews_its_lease(local, monkeypatch):
    monkeypatch.setattr(leases, "HEARTBEAT_SECONDS", 0.01)
    with Transaction(local, base=None, recipe=1) as run:
        lease = local.file(f"_work/{run.workspace.attempt}/lease")
        os.utime(lease, (0, 0))
        deadline = time.monotonic() + 10
        while os.stat(lease).st_mtime == 0:
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_a_worker_of_another_version_gets_no_path(local):
    with Transaction(local, base=None, recipe=1) as run, pytest.raises(ObikmerError, match=r"needs 0\.0\.0"):
        replace(run.workspace, version="0.0.0").path("x")


@pytest.mark.parametrize("fault", ["once", "for good", "Ctrl-C after it"])
@pytest.mark.parametrize("has_base", [False, True])
def test_a_fault_at_any_store_operation_leaves_the_old_index_or_the_new(
    tmp_path, monkeypatch, fault, has_base
):
    def faulty(primitive, calls, at):
        def call(*args):
            number = next(calls)
            if fault == "Ctrl-C after it" and number == at:
                primitive(*args)
                raise KeyboardInterrupt
            if number == at or (fault == "for good" and number > at):
                raise OSError(errno.EIO, "Input/output error")
            return primitive(*args)

        return call

    monkeypatch.setattr(os, "fsync", lambda _: None)  # Hundreds of commits, and no power cut.
    for at in itertools.count():
        store = open_store(tmp_path / str(at))
        base = change(store, [1]) if has_base else None
        calls = itertools.count()
        with monkeypatch.context() as patch, suppress(StoreError, KeyboardInterrupt):
            for name in PRIMITIVES:
                patch.setattr(LocalFiles, name, faulty(getattr(LocalFiles, name), calls, at))
            change(store, [2, 3], base=base, keep_old=False)
        if store.read_if_present("zarr.json") is None or numbers_in(store) == [1]:
            change(store, [2, 3], base=base, keep_old=False)
        else:
            clean(store)
        assert numbers_in(store) == [2, 3]
        assert paths_in(store) == read_manifest(store).objects()
        if next(calls) <= at:
            break
    assert at > 20
