"""Azurite, and an emulator of Google Cloud Storage behind a proxy that adds the rules which it lacks."""

import base64
import json
import os
import re
import shutil
import sys
import threading
import urllib.error
import urllib.request
import uuid
from urllib.parse import parse_qs, quote, urlsplit

import fsspec.config
import pytest

from benchmarks.services import free_ports, listening, running, wait_for
from tests.store.servers import Proxy, serving

AZURE_KEY = base64.b64encode(b"made-up-key").decode()
# Without these, gcsfs may look for a metadata server, and ask Google about the bucket.
os.environ.update(NO_GCE_CHECK="true", DO_NOT_TRACK="1", GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT="false")
_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def require(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("OBIKMER_TEST_SERVICES") == "required" else pytest.skip)(
            f"needs {what}"
        )


@pytest.fixture(scope="session")
def azurite(tmp_path_factory):
    require(shutil.which("azurite-blob"), "azurite-blob, from npm's azurite")
    pytest.importorskip("adlfs")
    (port,) = free_ports(1)
    command = ["azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", port, "--disableTelemetry"]
    command += ["--inMemoryPersistence", "--skipApiVersionCheck", "--silent"]
    with running(
        command, tmp_path_factory.mktemp("azurite") / "log", {"AZURITE_ACCOUNTS": f"lab:{AZURE_KEY}"}
    ):
        wait_for(lambda: listening(port), "Azurite")
        yield f"DefaultEndpointsProtocol=http;AccountName=lab;AccountKey={AZURE_KEY};BlobEndpoint=http://127.0.0.1:{port}/lab;"


class GoogleRules:
    """Honours `ifGenerationMatch`, and refuses a range past the end, as Google's documentation says."""

    def __init__(self, upstream):
        self._upstream, self._writing = upstream, threading.Lock()

    def __call__(self, request):
        if request.command == "GET":
            status, body, headers = request.forward()
            request.answer(416 if status == 206 and not body else status, body, headers)
            return True
        with self._writing:
            wanted = parse_qs(urlsplit(request.path).query).get("ifGenerationMatch")
            if wanted and wanted != [self._generation(request)]:
                request.answer(412, b'{"error": {"code": 412, "message": "Precondition Failed"}}')
            else:
                request.answer(*request.forward())
        return True

    def _generation(self, request):
        objects = urlsplit(request.path).path.removeprefix("/upload")
        name = json.loads(re.search(rb'\{"name".*\}', request.body)[0])["name"]
        try:
            with _opener.open(f"{self._upstream}{objects}/{quote(name, safe='')}") as answer:
                return str(json.load(answer)["generation"])
        except urllib.error.HTTPError:
            return "0"


@pytest.fixture(scope="session")
def google(tmp_path_factory):
    pytest.importorskip("gcp_storage_emulator")
    (port,) = free_ports(1)
    command = [sys.executable, "-m", "gcp_storage_emulator", "start", "--host", "127.0.0.1", "--port", port]
    with running([*command, "--in-memory", "--quiet"], tmp_path_factory.mktemp("google") / "log"):
        wait_for(lambda: listening(port), "the emulator of Google Cloud Storage")
        proxy = Proxy(f"http://127.0.0.1:{port}")
        proxy.meddle = GoogleRules(f"http://127.0.0.1:{port}")
        with serving(proxy.handler) as proxy.url:
            yield proxy


@pytest.fixture
def az(azurite, monkeypatch):
    """The URL of a new, empty container. The settings of this process lead to it."""
    name = f"test-{uuid.uuid4().hex[:12]}"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", azurite)
    fsspec.filesystem("az", connection_string=azurite).mkdir(name)
    return f"az://{name}"


@pytest.fixture
def gs(google, monkeypatch):
    """Likewise, of a Google bucket."""
    pytest.importorskip("gcsfs")
    name = f"test-{uuid.uuid4().hex[:12]}"
    options = {"token": "anon", "endpoint_url": google.url, "project": "lab"}
    monkeypatch.setitem(fsspec.config.conf, "gs", options)
    for option, value in options.items():
        monkeypatch.setenv(f"FSSPEC_GS_{option.upper()}", value)
    fsspec.filesystem("gs").mkdir(name)
    return f"gs://{name}"


@pytest.fixture(params=["gs", "az"])
def cloud(request):
    return request.getfixturevalue(request.param)
