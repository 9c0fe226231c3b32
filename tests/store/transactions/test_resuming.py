"""What a transaction keeps when it fails, and which receipts serve whom."""

import pickle
from contextlib import suppress

import pytest

from obikmer.errors import (
    ConflictError,
    DamagedIndexError,
    InputError,
    ObikmerError,
    StoreError,
    UsageError,
)
from obikmer.store.store import open_store
from obikmer.store.transactions import workspace as workspaces
from obikmer.store.transactions.transaction import Recipe, Transaction
from obikmer.store.transactions.workspace import DamagedBlockError
from tests.store.samples import change, numbers_in, paths_in, task

OTHER = "0123456789abcdef-01234567"
# Each error is made from the name of the attempt that meets it.
ENDS = {
    "Ctrl-C": (lambda _: KeyboardInterrupt(), "kept"),
    "a fault of the program": (lambda _: ZeroDivisionError(), "kept"),
    "no memory": (lambda _: MemoryError(), "kept"),
    "lost workers or scheduler": (lambda _: ObikmerError("Workers kept dying."), "kept"),
    "too small a --memory, or an unfit worker": (lambda _: UsageError("Give more memory."), "kept"),
    "an outage of the inputs": (lambda _: InputError("a.fq: the server answered 503."), "kept"),
    "a bad input": (lambda _: InputError("a.fq.gz: the gzip stream ends early."), "kept"),
    "an outage of the store, or a full disk": (lambda _: StoreError("The disk is full."), "kept"),
    "damage in an index that is read": (lambda _: DamagedIndexError(f"in/{OTHER}/p: missing."), "kept"),
    "damage in a block": (lambda own: DamagedBlockError("Damaged.", f"_work/{own}/scratch/b.0"), "kept"),
    "damage in the blocks of two tasks": (lambda _: DamagedBlockError("Damaged.", "a.0", "b.0"), "deleted"),
    "a conflict": (lambda _: ConflictError("Another run changed the index first."), "deleted"),
}


@pytest.mark.parametrize("end", ENDS)
def test_what_each_kind_of_error_keeps(local, tmp_path, end):
    error, fate = ENDS[end]
    scratch = open_store(tmp_path / "scratch")

    def fail():
        with Transaction(local, base=None, recipe=[1, 2], scratch=scratch) as transaction:
            task(transaction.workspace, 1)
            raise error(transaction.workspace.attempt)

    for _ in range(2):  # The second only resumes.
        with pytest.raises(type(error(""))):
            fail()
        assert bool(paths_in(local)) == bool(paths_in(scratch)) == (fate == "kept")
    done = []
    manifest = change(local, [1, 2], done=done, scratch=scratch)
    assert done == ([2] if fate == "kept" else [1, 2])
    assert (numbers_in(local), paths_in(local), paths_in(scratch)) == ([1, 2], manifest.objects(), set())


@pytest.mark.parametrize("recipe", [[1], None], ids=["files", "a pipe"])
@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_task_that_is_run_again_finds_its_own_receipt(local, monkeypatch, recipe, elsewhere):
    done = []
    with Transaction(local, base=None, recipe=recipe) as transaction:
        if elsewhere:
            monkeypatch.setattr(workspaces, "_written_here", {})
        results = [task(pickle.loads(pickle.dumps(transaction.workspace)), 1, done) for _ in range(2)]
    assert results[0] == results[1]
    # Threads of the leading process lose no result, so they write no receipt that nothing can resume from.
    assert done == ([1] if recipe or elsewhere else [1, 1])


def test_a_receipt_costs_one_request_to_find_however_many_attempts_there_were(proxy):
    def requests_of(name):
        with suppress(KeyboardInterrupt), Transaction(proxy.store, base=None, recipe=1) as transaction:
            proxy.store.write(transaction.workspace.path("pack"), b"")
            proxy.requests.clear()
            transaction.workspace.checkpoint(name, int)
            methods = [method for method, _ in proxy.requests]
            raise KeyboardInterrupt
        return methods

    assert [requests_of(name) for name in "abca"] == [["PUT"], ["GET", "PUT"], ["GET", "PUT"], ["GET"]]


def test_only_lasting_receipts_outlive_the_details_of_a_recipe(local):
    def attempt(family, details):
        with suppress(InputError), Transaction(local, base=None, recipe=Recipe(family, details)) as each:
            workspace, made = each.workspace, [family, details]
            local.write(workspace.path("pack"), b"")
            seen = workspace.recall(), workspace.checkpoint("a", lambda: made, lasting=True)
            seen += (workspace.checkpoint("b", lambda: made),)
            raise InputError
        return seen

    assert attempt(1, 1) == ([], [1, 1], [1, 1])
    assert attempt(1, 2) == ([[1, 1]], [1, 2], [1, 2])
    assert attempt(1, 1)[1:] == ([1, 1], [1, 1])
    assert attempt(2, 1) == ([], [2, 1], [2, 1])


def test_a_failure_spares_an_index_of_the_same_family_that_has_lost_its_manifest(local):
    change(local, [1])
    local.delete(["zarr.json"])
    before = paths_in(local)
    with suppress(InputError), Transaction(local, base=None, recipe=[1], replace=True):
        raise InputError
    assert paths_in(local) == before
