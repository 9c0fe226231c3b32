import random

from distributed import Client, LocalCluster

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from tests import oracle
from tests.query_model import LOOPBACK
from tests.support import dumped, random_bases, write_fasta


def test_a_build_starts_on_a_cluster_of_no_worker(tmp_path):
    rng = random.Random(1)
    reads = [random_bases(rng, 100) for _ in range(200)]
    options = LOOPBACK | {"processes": False, "protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, memory_limit="4GB", **options) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=4, interval="100ms")
        index = obikmer.build(
            write_fasta(tmp_path / "a.fa", reads), tmp_path / "i", theta=0, _sizes=TaskSizes(task_bases=2000)
        )
    assert dumped(index) == oracle.table([oracle.count(reads, 31)])
