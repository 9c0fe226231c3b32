"""What a killed command leaves beside its output is removed by the next, and a full disk is named."""

import os
import resource
import shlex
import signal
import subprocess
import sys
import time

import pytest

import obikmer
from obikmer.cli.app import run
from obikmer.store.temporary import remove_abandoned, temporary_path
from tests.query_model import SAMPLES, write_fasta

LINES = [
    "export index -o out/matrix.zarr",
    "unitigs index --maximal -o out/unitigs.fa --matrix out/matrix.tsv --scratch out",
    "screen index reads.fa -o out",
]
KILLED_AT_THE_FIRST_TASK = """
import os, sys
from obikmer.cli import main
from obikmer.runtime.watching.phase import Phase
Phase.add_task = lambda *_: os.kill(os.getpid(), 9)
main()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    obikmer.build(write_fasta(tmp_path / "reads.fa", list(enumerate(SAMPLES[0] * 3))), "index")
    (tmp_path / "out").mkdir()
    return tmp_path


@pytest.mark.parametrize("line", LINES)
def test_a_rerun_removes_what_a_killed_run_left(folder, line):
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_FIRST_TASK, *shlex.split(line), "-q"])
    assert killed.returncode == -signal.SIGKILL
    assert list(folder.glob("out/.*"))
    assert run([*shlex.split(line), "-q"]) == 0
    assert not list(folder.glob("out/.*"))


def test_the_files_of_a_live_run_or_of_another_machine_stay_until_they_are_old(tmp_path):
    (live := temporary_path(tmp_path, ".tsv")).touch()
    names = [".obikmer-0123456789abcdef-1-01234567", ".obikmer-0123456789ab.fa", ".obikmer-notes"]
    recent, of_a_release, unrelated = (tmp_path / name for name in names)
    for path in (recent, of_a_release, unrelated):
        path.touch()
    for path in (live, of_a_release, unrelated):
        os.utime(path, (time.time() - 30 * 86400,) * 2)
    remove_abandoned(f"{tmp_path}/.")
    assert set(tmp_path.iterdir()) == {live, recent, unrelated}


@pytest.mark.parametrize(
    "line", [*LINES, "dump index -o out/kmers.tsv.gz", "spectrum index --plot out/a.png"]
)
def test_a_disk_that_takes_no_more_is_named(folder, line, capfd):
    assert run([*shlex.split(line), "-q", *["--force"] * line.startswith("export")]) == 0  # Compiles.
    subprocess.run(["rm", "-r", "out"], check=True)
    (folder / "out").mkdir()

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    command = [sys.executable, "-B", "-m", "obikmer", *shlex.split(line), "-q"]
    done = subprocess.run(command, preexec_fn=little_room, capture_output=True, text=True)
    assert done.returncode == 1
    assert "out/" in done.stderr
    assert "too large" in done.stderr
    assert not list(folder.glob("out/*"))
