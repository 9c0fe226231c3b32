import pytest

from obikmer.remote import retries
from tests.remote.emulators import az, azurite, cloud, google, gs  # noqa: F401
from tests.store.conftest import local, proxy  # noqa: F401


@pytest.fixture
def pauses(monkeypatch):
    """The waits between tries, which are noted and not taken."""
    pauses = []
    monkeypatch.setattr(retries, "sleep", pauses.append)
    return pauses
