"""Settings and real services shared by every test."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
import uuid

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# No test may use the developer's own AWS account, or ask the network for credentials.
for _name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
    del os.environ[_name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull
)
# On Python 3.11, Dask's profiler can deadlock a worker that starts a thread (python/cpython#106883).
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


def pytest_addoption(parser):
    parser.addoption("--extra", help="run only the tests of this extra's documented command")


def pytest_configure(config):
    config.addinivalue_line("markers", "extra(name): it runs the command that an extra is documented for")


def pytest_collection_modifyitems(config, items):
    if extra := config.getoption("extra"):
        items[:] = [item for item in items if any(extra in mark.args for mark in item.iter_markers("extra"))]


def pytest_itemcollected(item):
    """Let `-k s3` choose the tests that use the server, as `make floors` does."""
    if "s3_endpoint" in item.fixturenames:
        item.extra_keyword_matches.add("s3")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A logged file name need not be UTF-8, and pytest-xdist ends the whole run on such text."""
    report = yield
    report.sections = [
        (name, text.encode(errors="backslashreplace").decode()) for name, text in report.sections
    ]
    return report


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="session")
def s3_endpoint():
    """The URL of a moto S3 server on loopback."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_listening(port), "moto")
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    """`s3://NAME` of a new, empty bucket. The AWS variables of this process lead to it."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    bucket = f"test-{uuid.uuid4().hex[:12]}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(urllib.request.Request(f"{s3_endpoint}/{bucket}", method="PUT")).close()
    return f"s3://{bucket}"


class ProcessCluster:
    """A Dask scheduler and workers on loopback, each its own process, with no AWS credentials."""

    def __init__(self, folder, env=None):
        self.folder = folder
        self.scheduler_file = folder / "scheduler.json"
        self.workers = []
        self._processes = []
        self._env = env or {}
        port = free_port()
        protocol = "tls" if "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION" in self._env else "tcp"
        self.address = f"{protocol}://127.0.0.1:{port}"
        options = ["--port", str(port), "--protocol", protocol, "--scheduler-file", str(self.scheduler_file)]
        self.scheduler = self._start("scheduler", options, {})

    def add_worker(self, memory="2GB", env=None, threads=1):
        """Start a worker and return its process, without waiting for it to join."""
        options = [self.address, "--no-nanny", "--nthreads", str(threads), "--memory-limit", memory]
        self.workers.append(self._start("worker", options, env or {}))
        return self.workers[-1]

    def wait_for_workers(self, count):
        wait_until(lambda: self.log().count("Registered to:") >= count, "Dask workers")

    def log(self):
        """Everything that the scheduler and the workers have printed."""
        return "".join(file.read_text() for file in sorted(self.folder.glob("*.log")))

    def close(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def _start(self, role, options, env):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        inherited |= {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            # A worker that was not told the endpoint must fail here, not go to Amazon.
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{free_port()}",
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        with (self.folder / f"{len(self._processes)}-{role}.log").open("w") as log:
            environment = inherited | self._env | env
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, env=environment)
        self._processes.append(process)
        return process


@pytest.fixture(scope="session")
def process_cluster(tmp_path_factory):
    """A shared `ProcessCluster` of two workers: pass `scheduler=process_cluster.address`."""
    cluster = ProcessCluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.add_worker()
        cluster.add_worker()
        cluster.wait_for_workers(2)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def new_cluster(tmp_path_factory):
    """Makes a `ProcessCluster` with no worker yet, for a test that will break it."""
    clusters = []

    def start(env=None):
        clusters.append(ProcessCluster(tmp_path_factory.mktemp("cluster"), env))
        return clusters[-1]

    yield start
    for cluster in clusters:
        cluster.close()
