"""Clusters whose workers come and go: real schedulers and workers, each in its own process."""

import logging
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cloudpickle
import dask
import pytest
from distributed import get_worker
from distributed.scheduler import heartbeat_interval

from obikmer.errors import ObikmerError, UsageError
from obikmer.runtime.progress import advance, own_memory
from obikmer.runtime.runner import runner
from obikmer.runtime.scheduler_monitor import forget_deaths
from obikmer.runtime.worker_reporter import report_seconds
from tests.conftest import wait_until

# The workers cannot import this file.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

IMPATIENT = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}


def work_until_stopped():
    for _ in range(6000):
        time.sleep(0.01)
        advance()


def test_work_begins_with_no_worker_and_fits_each_that_joins(new_cluster, caplog):
    processes = new_cluster()
    with caplog.at_level(logging.INFO, "obikmer"), runner({"scheduler": processes.address}) as cluster:
        assert cluster.journal.waiting
        processes.add_worker()
        assert (cluster.threads, cluster.task_memory) == (1, 1_250_000_000)
        processes.add_worker(memory="1GB")
        processes.wait_for_workers(2)
        asks = [dask.delayed(lambda: time.sleep(0.05) or own_memory())() for _ in range(8)]
        assert set(cluster.compute(asks, "ask")) == {1_250_000_000, 450_000_000}
        assert (cluster.threads, cluster.task_memory) == (2, 450_000_000)
    assert f"Waiting for a worker to join {processes.address}." in caplog.messages
    with pytest.raises(UsageError, match=r"has 1G of memory.*least that would do is 1\.07G"):
        runner({"scheduler": processes.address}, least_task_memory=500_000_000).__enter__()


def test_a_worker_of_another_version_is_refused_when_it_joins(new_cluster, tmp_path):
    processes = new_cluster()
    (tmp_path / "obikmer").mkdir()
    (tmp_path / "obikmer" / "__init__.py").touch()
    options = {"scheduler_file": processes.scheduler_file}
    with runner(options) as cluster:
        processes.add_worker(env={"PYTHONPATH": str(tmp_path)})
        with pytest.raises(ObikmerError, match=r"worker .* does not have obikmer"):
            cluster.compute([dask.delayed(time.sleep)(1)], "count")
        (tmp_path / "obikmer" / "version.py").write_text("__version__ = '0.0.0'")
        cluster.client.run(lambda: __import__("importlib").invalidate_caches())
    with pytest.raises(ObikmerError, match=r"worker .* has obikmer 0\.0\.0"):
        runner(options).__enter__()


def test_work_outlasts_more_deaths_than_dask_allows_and_loses_no_result(new_cluster, tmp_path, caplog):
    processes = new_cluster(IMPATIENT)

    def task(number):
        """Each worker finishes one task, and is killed in its second."""
        mine = tmp_path / f"worker-{os.getpid()}"
        if mine.exists():
            time.sleep(1)
            os.kill(os.getpid(), signal.SIGKILL)
        mine.write_text(str(number))
        return -number

    def relay():
        for _ in range(3):
            processes.add_worker().wait()
        processes.add_worker()

    with caplog.at_level(logging.INFO, "obikmer"), runner({"scheduler": processes.address}) as cluster:
        threading.Thread(target=relay, daemon=True).start()
        assert cluster.compute([dask.delayed(task)(n) for n in range(4)], "index") == [0, -1, -2, -3]
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["0", "1", "2", "3"]
    assert cluster.journal.lost_workers.count == caplog.text.count("Lost the worker tcp://") == 3
    assert cluster.journal.phases[0].tasks_done == 4


def test_a_task_that_kills_every_worker_and_a_lost_scheduler_are_explained(new_cluster, tmp_path):
    processes = new_cluster(IMPATIENT)
    for _ in range(3):
        processes.add_worker()
    processes.wait_for_workers(3)

    def pre_empted_the_first_time():
        if (tmp_path / "started").exists():
            return "done"
        (tmp_path / "started").touch()
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGTERM)).start()
        return work_until_stopped()

    def deadly():
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGKILL)

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        runner({"scheduler": processes.address}) as cluster,
    ):
        assert cluster.compute([dask.delayed(pre_empted_the_first_time)()], "count") == ["done"]
        with pytest.raises(ObikmerError, match=r"in a deadly task.*out of memory"):
            cluster.compute([dask.delayed(deadly)()], "count")
        threading.Timer(0.2, processes.scheduler.kill).start()
        with pytest.raises(ObikmerError, match="scheduler went away"):
            cluster.compute([dask.delayed(abs)(-1)], "count")


def test_a_dask_without_its_count_of_deaths_keeps_its_own_rule():
    counted, changed = SimpleNamespace(suspicious=3), SimpleNamespace()
    for task in (counted, changed):
        forget_deaths(task, 1)
    assert (vars(counted), vars(changed)) == ({"suspicious": 2}, {})


def test_a_worker_sends_one_event_for_all_its_threads(new_cluster):
    processes = new_cluster()
    processes.add_worker(threads=16, memory="8GB")

    def work(_):
        for _ in range(150):
            advance(1)
            time.sleep(0.01)

    with runner({"scheduler": processes.address}) as cluster:
        cluster.map(work, range(16), "scatter")
        [phase] = cluster.journal.phases
        assert phase.bytes_done == 16 * 150
        assert len(cluster.client.get_events("obikmer")) <= 2 * phase.seconds + 2


@pytest.mark.parametrize("n_workers", [1, 10, 49, 199, 1000, 8000])
def test_a_cluster_of_any_size_sends_at_most_100_events_a_second(n_workers):
    assert n_workers / report_seconds(heartbeat_interval(n_workers)) <= 100


def test_an_autoscaler_that_counts_pending_pods_gets_only_idle_workers(new_cluster, tmp_path):
    processes = new_cluster()
    processes.add_worker()
    processes.add_worker()
    processes.wait_for_workers(2)

    def work(_):
        (tmp_path / "draft").write_text(get_worker().address)
        (tmp_path / "draft").rename(tmp_path / "busy")
        wait_until((tmp_path / "asked").exists, "the autoscaler")

    with runner({"scheduler": processes.address}) as cluster, ThreadPoolExecutor(1) as pool:
        done = pool.submit(cluster.map, work, [0], "scatter")
        wait_until((tmp_path / "busy").exists, "the task")
        # As the operator asks, through the scheduler's HTTP API.
        chosen = cluster.client.sync(cluster.client.scheduler.workers_to_close, n=2)
        (tmp_path / "asked").touch()
        done.result()
    assert len(chosen) == 1
    assert (tmp_path / "busy").read_text() not in chosen
