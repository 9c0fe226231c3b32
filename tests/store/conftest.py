import pytest

from obikmer.remote import retries
from obikmer.store.store import open_store
from tests.remote.emulators import az, azurite, google, gs  # noqa: F401
from tests.store.servers import Proxy, serving


@pytest.fixture(params=["local", "s3"])
def store(request, tmp_path):
    root = tmp_path if request.param == "local" else request.getfixturevalue(request.param)
    return open_store(f"{root}/index")


@pytest.fixture
def local(tmp_path):
    return open_store(tmp_path / "index")


@pytest.fixture
def proxy(s3, s3_endpoint, monkeypatch):
    """A `Proxy`, with in `.store` a bucket that is reached through it."""
    monkeypatch.setattr(retries, "PAUSES", (0.001,) * 3)
    proxy = Proxy(s3_endpoint)
    with serving(proxy.handler) as url:
        proxy.url = url
        proxy.store = open_store(f"{s3}/index", {"endpoint_url": url})
        yield proxy
