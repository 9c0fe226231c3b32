import pytest

from tests.format.frozen import NAMES, unpack


@pytest.fixture(scope="session")
def archives(tmp_path_factory):
    """The frozen indexes by format version and name. A test that changes one takes a copy."""
    return {version: unpack(version, tmp_path_factory.mktemp(f"version-{version}")) for version in NAMES}
