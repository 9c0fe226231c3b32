"""Phases on real Dask clusters, embedded and in other processes, and on plain threads."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import cloudpickle
import dask
import dask.bag
import pytest
from dask.highlevelgraph import HighLevelGraph
from distributed import Client, Security

from obikmer.errors import InputError, ObikmerError, StoreError, UsageError
from obikmer.remote import traffic
from obikmer.runtime.progress import advance, own_memory
from obikmer.runtime.runner import runner
from obikmer.seqio.inputs import gather_sources
from obikmer.store.store import open_store
from obikmer.store.transactions.transaction import Transaction
from tests.conftest import wait_until

# The workers cannot import this file.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture(params=["threads", "embedded", "processes"])
def options(request):
    if request.param != "processes":
        return {"workers": 2, "dashboard": request.param == "embedded" and "0"}
    return {"scheduler": request.getfixturevalue("process_cluster").address}


def wait_for(file):
    deadline = time.monotonic() + 60
    while not Path(file).exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def work_until_stopped(folder):
    (folder / "started").touch()
    try:
        for _ in range(6000):
            time.sleep(0.01)
            advance(1)
    finally:
        (folder / "stopped").touch()


def fail_once_the_other_runs(folder):
    wait_for(folder / "started")
    raise InputError("reads.fq: cut short.")


def test_results_come_in_order(options):
    with runner(options) as cluster:
        assert cluster.threads == 2
        squares = [dask.delayed(pow)(number, 2) for number in range(20)]
        assert cluster.compute(squares, "square") == [number**2 for number in range(20)]
        bag = dask.bag.from_sequence(range(30), npartitions=15).map(str)
        assert cluster.compute(bag, "name") == [str(number) for number in range(30)]
        assert cluster.compute([], "nothing") == []
        assert list(cluster.phases) == ["square", "name", "nothing"]


def test_many_calls_are_not_culled_one_by_one(options, monkeypatch):
    # Culling copies all the keys for each call, which stalls a scheduler on the graphs of terabases.
    culled = []
    monkeypatch.setattr(HighLevelGraph, "cull", lambda graph, keys: culled.append(keys) or graph)
    base = dask.delayed(abs)(-2)
    powers = [dask.delayed(pow)(base, n, dask_key_name=("power", n)) for n in range(300)]
    with runner(options) as cluster:
        assert cluster.compute(powers, "power") == [2**n for n in range(300)]
    assert not culled


def test_a_large_graph_gives_no_warning(options, recwarn):
    with runner(options) as cluster:
        assert cluster.compute([dask.delayed(len)(bytes(15_000_000))], "measure") == [15_000_000]
    assert not [warning for warning in recwarn if "large graph" in str(warning.message)]


def test_a_task_knows_its_share_of_its_own_worker(options):
    with runner({**options, "memory": "1G"}) as cluster:
        share = 1_250_000_000 if "scheduler" in options else 325_000_000
        assert cluster.compute([dask.delayed(own_memory)()], "ask") == [share]
        assert list(cluster.stream(lambda _: own_memory(), [0], "ask")) == [share]
        with cluster.here("ask"):
            assert own_memory() == 325_000_000


def test_a_failure_comes_through_unchanged_and_stops_the_rest(options, tmp_path, capfd, request):
    tasks = [dask.delayed(work_until_stopped)(tmp_path), dask.delayed(fail_once_the_other_runs)(tmp_path)]
    with runner(options) as cluster:
        with pytest.raises(InputError, match=r"^reads\.fq: cut short\.$"):
            cluster.compute(tasks, "count")
        assert (tmp_path / "stopped").exists()
        assert cluster.compute([dask.delayed(abs)(-1)], "go on") == [1]
    assert capfd.readouterr().err == ""
    if "scheduler" in options:
        assert "cut short" not in request.getfixturevalue("process_cluster").log()


def test_running_tasks_move_their_phase_and_finished_ones_are_counted(options, tmp_path):
    def work_until_seen():
        calls = 0
        while not (tmp_path / "moved").exists():
            advance(10)
            calls += 1
            time.sleep(0.01)
        return 10 * calls

    def look(phases):
        wait_until(lambda: phases and phases[0].bytes_done, "some bytes")
        (tmp_path / "moved").touch()

    with runner(options) as cluster:
        threading.Thread(target=look, args=[cluster.journal.phases]).start()
        parts = [dask.delayed(work_until_seen)() for _ in range(3)]
        [reported] = cluster.compute([dask.delayed(sum)(parts)], "scatter", total_bytes=10**6)
    [phase] = cluster.journal.phases
    assert (phase.bytes_done, phase.tasks, phase.tasks_done) == (reported, 4, 4)


def test_the_warnings_and_requests_of_tasks_reach_the_command_once(options, caplog):
    def work():
        advance()
        traffic.count(requests=3, bytes_read=100)
        logging.getLogger("obikmer.seqio").warning("%s looks odd.", "reads.fq")

    with runner(options) as cluster:
        cluster.compute([dask.delayed(abs)(-1)], "first")
        before = cluster.journal.traffic
        cluster.compute([dask.delayed(work)()], "scatter")
    assert caplog.messages == cluster.journal.warnings.first == ["reads.fq looks odd."]
    assert cluster.journal.traffic - before == (3, 100, 0, 0)


def test_a_stream_keeps_order_takes_items_lazily_and_stops_when_closed(options, tmp_path):
    taken = []

    def items():
        for number in range(30):
            taken.append(number)
            yield number

    with runner(options) as cluster:
        for place, result in enumerate(cluster.stream(lambda n: time.sleep(n % 3 / 200) or -n, items(), "a")):
            assert result == -place
            assert len(taken) <= place + 4
        assert len(taken) == 30
        work = lambda n: work_until_stopped(tmp_path) if n else wait_for(tmp_path / "started")  # noqa: E731
        results = cluster.stream(work, [0, 1], "b")
        next(results)
        results.close()
        assert (tmp_path / "stopped").exists()


def test_threads_import_no_scheduler_and_for_a_stream_no_dask():
    script = """
import sys
from obikmer.runtime.runner import runner
with runner({"progress": True}) as threads:
    assert list(threads.stream(abs, [-1], "query")) == [1] and "dask" not in sys.modules
    import dask.bag
    assert threads.compute(dask.bag.from_sequence([-1]).map(abs), "scatter") == [1]
assert "distributed" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_ctrl_c_stops_within_seconds_and_leaves_no_litter(tmp_path):
    script = f"""
import pathlib, signal, time, dask
from obikmer.runtime.runner import runner
from obikmer.runtime.progress import advance
def work(_):
    pathlib.Path({str(tmp_path / "started")!r}).touch()
    while True:
        time.sleep(0.01)
        advance(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with runner({{"workers": 2}}) as cluster:
        cluster.compute([dask.delayed(work)(number) for number in range(50)], "count")
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    (tmp_path / "tmp").mkdir()
    environment = {**os.environ, "TMPDIR": str(tmp_path / "tmp")}
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, env=environment) as child:
        try:
            wait_for(tmp_path / "started")
            child.send_signal(signal.SIGINT)
            assert (child.communicate(timeout=10)[1], child.returncode) == (b"", 130)
        finally:
            child.kill()
    assert not list((tmp_path / "tmp").iterdir())


def test_the_callers_client_is_used_and_left_open(process_cluster):
    with Client(process_cluster.address) as client:
        with runner({}) as cluster:
            assert (cluster.client, cluster.shares_memory) == (client, False)
        assert client.submit(abs, -1).result() == 1


def test_a_workers_own_limit_sizes_the_tasks(process_cluster):
    with runner({"scheduler_file": process_cluster.scheduler_file}) as cluster:
        assert 10**9 < cluster.task_memory < 1.6e9
    with pytest.raises(UsageError, match=r"has 2G of memory.*least that would do is 4\.19G"):
        runner({"scheduler": process_cluster.address}, least_task_memory=3 * 10**9).__enter__()


def test_credentials_reach_workers_that_lack_them(process_cluster, s3):
    store = open_store(s3)
    with Transaction(store, base=None, recipe=1), runner({"scheduler": process_cluster.address}) as cluster:
        cluster.check_visible([], [store])
        cluster.compute([dask.delayed(store.write)("x", b"from a worker")], "write")
        with pytest.raises(TypeError):
            cluster.compute([dask.delayed(len)(store)], "bug")
    assert store.read("x") == b"from a worker"
    assert "made-up" not in process_cluster.log()


def test_what_workers_cannot_see_is_reported_at_once(process_cluster, tmp_path):
    (tmp_path / "reads.fa").write_text(">r\nACGT\n")
    sources = gather_sources(tmp_path / "reads.fa")
    options = {"scheduler": process_cluster.address}
    with runner(options) as cluster:
        cluster.check_visible(sources, [])
    (tmp_path / "reads.fa").unlink()
    with runner(options) as cluster, pytest.raises(InputError, match=r"worker .* cannot see.*reads\.fa"):
        cluster.check_visible(sources, [])
    private = open_store(f"memory://{tmp_path.name}")
    with (
        Transaction(private, base=None, recipe=1),
        runner(options) as cluster,
        pytest.raises(StoreError, match="cannot see"),
    ):
        cluster.check_visible([], [private])


def test_an_unreachable_scheduler_is_named(tmp_path):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ObikmerError, match=f"Cannot connect to the Dask scheduler at {address}"):
            runner({"scheduler": address}).__enter__()
        with pytest.raises(ObikmerError, match=r"s\.json: there is no such file"):
            runner({"scheduler_file": tmp_path / "s.json"}).__enter__()


def test_tls_comes_from_dasks_configuration(new_cluster, tmp_path):
    pytest.importorskip("cryptography", reason="it makes the certificate")
    made = Security.temporary()
    (tmp_path / "cert.pem").write_text(made.tls_ca_file)
    (tmp_path / "key.pem").write_text(made.tls_client_key)
    settings = {"require-encryption": True, "tls.ca-file": str(tmp_path / "cert.pem")}
    for role in ("client", "scheduler", "worker"):
        settings |= {f"tls.{role}.{part}": str(tmp_path / f"{part}.pem") for part in ("cert", "key")}
    settings = {f"distributed.comm.{name}": value for name, value in settings.items()}
    processes = new_cluster(
        {f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": str(v) for name, v in settings.items()}
    )
    processes.add_worker()
    for options, scheme in (
        ({"scheduler_file": processes.scheduler_file}, "tls"),
        ({"dashboard": "0"}, "inproc"),
    ):
        with dask.config.set(settings), runner(options) as cluster:
            assert cluster.client.scheduler.address.startswith(f"{scheme}://")
            assert cluster.compute([dask.delayed(abs)(-1)], "count") == [1]
    with pytest.raises(ObikmerError, match="TLS"):
        runner({"scheduler": processes.address}).__enter__()
