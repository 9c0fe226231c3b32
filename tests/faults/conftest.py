import pytest

from tests.faults.scene import Scene
from tests.pipeline.conftest import client  # noqa: F401
from tests.store.conftest import proxy  # noqa: F401


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("scene"))
