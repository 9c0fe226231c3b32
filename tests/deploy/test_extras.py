"""The command that each extra is documented for. `make extras` runs each with only that extra installed."""

import os
import subprocess
from pathlib import Path

import pytest

from benchmarks.clients import serving
from tests.deploy.conftest import PATH
from tests.query_model import SAMPLES, write_fasta

pytestmark = pytest.mark.skipif("OBIKMER_TEST_BIN" not in os.environ, reason="run by `make extras`")


@pytest.fixture
def obikmer(tmp_path):
    def run(line):
        done = subprocess.run(
            ["obikmer", *line.split()],
            cwd=tmp_path,
            env=os.environ | {"PATH": PATH},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    for number, reads in enumerate(SAMPLES[:3]):
        write_fasta(tmp_path / f"s{number}.fa", list(enumerate(reads)))
    return run


@pytest.mark.extra("plot")
def test_plots(obikmer, tmp_path):
    obikmer("build -o index s0.fa s1.fa s2.fa")
    obikmer("distance index --plot heat.png --pcoa axes.png")
    assert {(tmp_path / name).read_bytes()[:4] for name in ("heat.png", "axes.png")} == {b"\x89PNG"}


@pytest.mark.extra("dashboard")
def test_the_dashboard(obikmer):
    assert "Dashboard: http://127.0.0.1:" in obikmer("build -o index s0.fa --dashboard 0")


@pytest.mark.extra("pandas")
def test_a_data_frame(obikmer, tmp_path):
    obikmer("build -o index s0.fa")
    script = "import obikmer; print(obikmer.profile('s0.fa', 'index').to_pandas().reference[0])"
    assert (
        subprocess.check_output(["python", "-c", script], cwd=tmp_path, env=os.environ | {"PATH": PATH})
        == b"s0\n"
    )


@pytest.mark.extra("serve")
def test_the_server_and_the_files_of_its_page(obikmer, tmp_path):
    obikmer("build -o index s0.fa")
    with serving(["obikmer", "serve", "index"], tmp_path / "log", {"PATH": PATH}) as server:
        for file in (Path(__file__).parents[2] / "obikmer/serve/page").iterdir():
            assert server.ask(f"/page/{file.name}").body == file.read_bytes()
        assert b"Which samples" in server.ask("/").body
        [record] = server.ask("/api/indexes/index/query", {"sequences": {"a": SAMPLES[0][1]}}).json["records"]
        assert record["samples"] == {"s0": len(SAMPLES[0][1]) - 30}
