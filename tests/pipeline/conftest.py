import pytest
from distributed import Client, LocalCluster

from tests.query_model import LOOPBACK


@pytest.fixture(scope="module")
def client():
    """A caller's own client, which spares each of many small builds the start of a cluster."""
    options = LOOPBACK | {
        "protocol": "tcp://",
        "memory_limit": "4GB",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client
