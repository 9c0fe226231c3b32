import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    """A caller's own client, which spares each of many small builds the start of a cluster."""
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "memory_limit": "4GB"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client
