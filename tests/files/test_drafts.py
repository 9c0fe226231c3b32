"""A commit to a folder is safe where locks hold on one node only, or not at all."""

import fcntl
import itertools
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from obikmer.errors import ConflictError
from obikmer.files import drafts
from obikmer.store.manifest import read_manifest
from obikmer.store.store import digest, open_store
from obikmer.store.transactions.transaction import clean
from tests.store.samples import change, numbers_in, paths_in


def without_locks(patch):
    for name in ("flock", "lockf"):
        patch.setattr(fcntl, name, lambda *_: None)


class Turns:
    """Lets two threads take their steps in a given order, and then freely."""

    def __init__(self, order):
        self._order, self._running, self._gone = list(order), None, set()
        self._changed = threading.Condition()

    def step(self, who):
        with self._changed:
            self._yield(who)
            assert self._changed.wait_for(lambda: self._running is None and self._next() in (who, None), 30)
            self._running, self._order = who, self._order[1:]

    def leave(self, who):
        with self._changed:
            self._gone.add(who)
            self._yield(who)

    def _yield(self, who):
        self._running = None if self._running == who else self._running
        self._changed.notify_all()

    def _next(self):
        self._order = [who for who in self._order if who not in self._gone]
        return self._order[0] if self._order else None


def test_one_of_two_writers_wins_in_every_order_of_their_steps(tmp_path, monkeypatch):
    without_locks(monkeypatch)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    file, mine, steps = tmp_path / "x", threading.local(), 5

    def in_turn(function):
        def call(*arguments):
            if hasattr(mine, "name"):
                mine.turns.step(mine.name)
            return function(*arguments)

        return call

    def write(name, turns):
        mine.name, mine.turns = name, turns
        looks = itertools.count()

        def is_old():
            return file.read_bytes() == b"old"

        try:
            return drafts.replace_if(str(file), name, lambda: in_turn(is_old)() if next(looks) else True)
        finally:
            turns.leave(name)

    monkeypatch.setattr(drafts, "_write", in_turn(drafts._write))
    for name in ("listdir", "unlink", "replace"):
        monkeypatch.setattr(os, name, in_turn(getattr(os, name)))
    with ThreadPoolExecutor(2) as pool:
        for places in itertools.combinations(range(2 * steps), steps):
            file.write_bytes(b"old")
            turns = Turns(b"a" if place in places else b"b" for place in range(2 * steps))
            won = list(pool.map(write, (b"a", b"b"), (turns, turns)))
            assert sorted(won) == [False, True]
            assert file.read_bytes() == (b"a" if won[0] else b"b")
            assert os.listdir(tmp_path) == ["x"]


def add_numbers(folder, numbers, start):
    without_locks(pytest.MonkeyPatch())
    store = open_store(folder)
    start.wait(60)
    for number in numbers:
        while True:
            try:
                change(store, [number], base=read_manifest(store))
                break
            except ConflictError:
                continue


def test_processes_that_race_to_commit_lose_no_change(local):
    change(local, [0])
    context = multiprocessing.get_context("spawn")
    start = context.Barrier(2)
    racers = [
        context.Process(target=add_numbers, args=(local.location, range(first, 13, 2), start))
        for first in (1, 2)
    ]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join(120)
    assert [racer.exitcode for racer in racers] == [0, 0]
    assert numbers_in(local) == list(range(13))


@pytest.mark.parametrize("name", [f"zarr.json.{digest(b'')}.draft", "zarr.json.lock"])
def test_the_draft_of_a_killed_writer_holds_nobody_up(local, name):
    local.write(name, b"half a manif")
    manifest = change(local, [1])
    assert paths_in(local) == manifest.objects()
    local.write(name, b"half a manif")
    assert clean(local) == (1, 12)
