"""A run of many threads on one machine goes to child processes, and behaves as it does on threads."""

import functools
import logging
import os
import signal

import psutil
import pytest

import obikmer
from obikmer.errors import InputError, ObikmerError
from obikmer.remote import traffic
from obikmer.runtime import runner
from obikmer.runtime.local.processes import Processes
from obikmer.runtime.progress import advance, own_memory, own_threads
from obikmer.runtime.watching.watch import watching
from tests import oracle
from tests.conftest import wait_until
from tests.query_model import SAMPLES, write_fasta
from tests.support import dumped

OPTIONS = {"workers": 13, "memory": "7G"}


@pytest.fixture
def executor():
    before = set(psutil.Process().children())
    with watching({}) as watch, Processes(OPTIONS, 1, watch, least_bytes=100) as made:
        yield made
    assert set(psutil.Process().children()) <= before


def test_a_large_phase_runs_in_children_within_the_memory_and_with_no_port(executor, caplog):
    def work(number):
        advance(10)
        traffic.count(requests=2)
        if not number:
            logging.getLogger("obikmer.seqio").warning("100% odd.")
        return os.getpid(), own_memory(), own_threads(), len(psutil.Process().net_connections("inet"))

    assert {row[0] for row in executor.map(work, [1], "small", 99)} == {os.getpid()}
    rows = executor.map(work, range(300), "large", 3000)
    assert len({row[0] for row in rows} - {os.getpid()}) == 2
    assert {row[1:] for row in rows} == {((7 * 10**9 - 3 * 350_000_000) // 13, n, 0) for n in (6, 7)}
    phase = executor.journal.phases[1]
    assert (phase.bytes_done, phase.tasks_done, executor.journal.traffic.requests) == (3000, 300, 602)
    assert caplog.messages == ["100% odd."]


def test_an_error_stops_the_other_tasks_and_a_killed_child_is_explained(executor, tmp_path):
    def work(number):
        if number:
            wait_until((tmp_path / "started").exists, "the other task")
            raise InputError("reads.fq: cut short.")
        try:
            (tmp_path / "started").touch()
            wait_until(advance, "the cancellation")
        finally:
            (tmp_path / "stopped").touch()

    with pytest.raises(InputError, match="cut short"):
        executor.map(work, range(2), "scatter", 100)
    assert (tmp_path / "stopped").exists()
    with pytest.raises(ObikmerError, match="worker process was killed"):
        executor.map(lambda _: os.kill(os.getpid(), signal.SIGKILL), [0], "index", 100)


def test_a_build_and_an_add_in_children_equal_the_oracle(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "Processes", functools.partial(Processes, least_bytes=0))
    files = [
        write_fasta(tmp_path / f"s{n}.fa", list(enumerate(reads))) for n, reads in enumerate(SAMPLES[:3])
    ]
    index = obikmer.build(
        files[:2], tmp_path / "index", partition_bits=3, report=tmp_path / "r.json", **OPTIONS
    )
    assert '"workers": 2,' in (tmp_path / "r.json").read_text()
    index.add(files[2], **OPTIONS)
    assert dumped(index) == oracle.table([oracle.sample_counts(reads, 31, 0.7) for reads in SAMPLES[:3]])


@pytest.mark.parametrize("n_items", [12, 300])
def test_threads_start_tasks_in_the_order_of_their_items(n_items):
    """Neighbours then share what is read ahead of a remote index."""
    started = []
    with runner.runner({"workers": 1, "progress": False}) as threads:
        threads.map(started.append, range(n_items), "scan")
    assert started == list(range(n_items))
