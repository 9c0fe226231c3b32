"""Installed as users install it, the command builds an index far from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pip(verb, *arguments):
    """The dependencies are those of the test environment."""
    run(sys.executable, "-m", "pip", verb, "--no-deps", "--disable-pip-version-check", *arguments)


def wheel(folder):
    pip("wheel", "--wheel-dir", folder, ROOT)
    return next(folder.glob("obikmer-*.whl"))


def repository(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a clone")
    return f"git+{ROOT.as_uri()}"


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", [wheel, repository])
def test_a_read_only_install_builds_and_is_not_written_to(source, reads, dump, tmp_path):
    site = tmp_path / "site"
    pip("install", "--target", site, source(tmp_path))
    run("chmod", "-R", "a-w", site)
    before = snapshot(site)  # Root could write there all the same.
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    try:
        origin = run(sys.executable, "-c", "import obikmer; print(obikmer.__file__)", **options).stdout
        assert origin.startswith(str(site))
        run(site / "bin/obikmer", "build", "-o", "index", reads.folder, **options)
        assert snapshot(site) == before
    finally:
        run("chmod", "-R", "u+w", site)
    assert dump("index") == reads.table()


def test_a_first_run_without_a_home_says_that_it_compiles(study, tmp_path):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    lookup = [sys.executable, "-m", "obikmer", "lookup", study.index, min(study.table())]
    first, second = run(*lookup, env=environment), run(*lookup, env=environment)
    assert "Compiling" in first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")
