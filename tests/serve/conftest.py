"""One server for the tests that only ask, with an index of each kind."""

import pytest

from benchmarks.clients import serving
from benchmarks.harness import obikmer
from tests.serve.study import MAX_BODY, MAX_RECORDS, build_study


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    return build_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="package")
def server(study):
    indexes = [study / name for name in ("counts", "presence", "set", "windows")]
    limits = f"--max-body {MAX_BODY} --max-records {MAX_RECORDS} --max-reply 2M --allow-host proxy.test"
    with serving(obikmer(f"serve {limits}", *indexes), study / "log") as server:
        yield server
    assert "Traceback" not in server.log.read_text()
