"""Whole builds on clusters that come and go."""

import json
import os
import random
import sys
import threading

import cloudpickle
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import obikmer
from obikmer.index.layers.dense.writer import DenseWriter
from tests import oracle
from tests.support import dumped

# The workers cannot import this file.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture
def study(tmp_path):
    """A folder of samples, and the table that their index must hold."""
    rng, folder, columns = random.Random(1), tmp_path / "reads", []
    folder.mkdir()
    for number in range(3):
        reads = ["".join(rng.choices("ACGT", k=2000)) for _ in range(2)]
        (folder / f"s{number}.fa").write_text("".join(f">r\n{read}\n" for read in reads))
        columns.append(oracle.sample_counts(reads, 31, 0.7))
    return folder, oracle.table(columns)


def test_commands_begin_on_an_adaptive_cluster_of_no_workers(study, tmp_path):
    reads, table = study
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=4, interval="50ms")
        index = obikmer.build(reads, tmp_path / "index", partition_bits=3)
        client.retire_workers(list(client.nthreads()))
        cluster.scale(0)
        assert index.distance("jaccard").values[0, 1] == 1
    assert dumped(index) == table


class Mortal(WorkerPlugin):
    """Kills its worker as it begins to write one more partition than `quota`."""

    def __init__(self, quota):
        self.left = quota

    def setup(self, worker):
        begin = DenseWriter.__init__

        def counted(*arguments):
            if not self.left:
                os._exit(1)
            self.left -= 1
            begin(*arguments)

        DenseWriter.__init__ = counted


def test_a_build_ends_on_a_relay_of_workers_that_each_do_a_quarter_of_it(study, new_cluster, tmp_path):
    reads, table = study
    processes, over = new_cluster({"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}), threading.Event()

    def relay():
        while not over.is_set() and len(processes.workers) < 20:
            processes.add_worker().wait()
        processes.scheduler.kill()

    with Client(processes.address) as client:
        client.register_plugin(Mortal(32))
        threading.Thread(target=relay, daemon=True).start()
        try:
            index = obikmer.build(reads, tmp_path / "index", partition_bits=7, report=tmp_path / "r.json")
        finally:
            over.set()
    assert dumped(index) == table
    assert json.loads((tmp_path / "r.json").read_text())["n_lost_workers"] == 3
