import pytest

from tests.faults.scene import Scene
from tests.pipeline.conftest import client  # noqa: F401
from tests.remote.emulators import az, azurite, google, gs  # noqa: F401
from tests.store.conftest import proxy  # noqa: F401


@pytest.fixture(scope="session", params=["dense", "mphf"])
def scene(tmp_path_factory, request):
    return Scene(tmp_path_factory.mktemp("scene"), request.param)
