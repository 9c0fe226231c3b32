"""A build submitted to a real Slurm, with its inputs and index on a real S3 server, outlasts its workers."""

import asyncio
import contextlib
import hashlib
import importlib.util
import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest

from benchmarks import services
from tests import oracle

ROOT = Path(__file__).parents[2]


def configuration(folder):
    """One node that claims four cores, listens on loopback only, and confines nothing."""
    node = socket.gethostname().partition(".")[0]
    controller_port, node_port = services.free_ports(2)
    settings = {
        "ClusterName": "obikmer",
        "SlurmctldHost": f"{node}(127.0.0.1)",
        "SlurmctldPort": controller_port,
        "SlurmdPort": node_port,
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "MailProg": "/bin/true",
        "KillWait": 2,
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU_Memory",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{node} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000",
        "PartitionName": "all Nodes=ALL Default=YES\nPartitionName=secret Nodes=ALL Hidden=YES State=DOWN",
    }
    return "".join(f"{name}={value}\n" for name, value in settings.items())


@pytest.fixture
def slurm(require, study):
    """Runs Slurm's commands, from the root of the repository, against a cluster of this test's own."""
    require("munged", "slurmctld", "slurmd", "sbatch", hint="Debian's Slurm packages", root=True)

    def run(*command):
        words = list(map(str, command))
        return subprocess.check_output(words, env=study.environment, cwd=ROOT, text=True).strip()

    with contextlib.ExitStack() as stack:
        # Not under pytest's private folder: munge wants every parent of its socket searchable.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(configuration(folder))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        study.environment["SLURM_CONF"] = str(folder / "slurm.conf")

        def start(*command):
            stack.enter_context(services.running(command, folder / f"{command[0]}.log", study.environment))

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        services.wait_for((folder / "munge.socket").exists, "munge")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        services.wait_for(lambda: run("sinfo", "--noheader", "--format=%t") == "idle", "the node")
        yield run
        run("scancel", "--me")
        services.wait_for(lambda: not run("squeue", "--noheader"), "the jobs to end")


@pytest.fixture
def workflow(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # Importing dask-jobqueue takes over Ctrl-C.
    spec = importlib.util.spec_from_file_location("workflow", ROOT / "workflows/slurm.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def configure_jobs(study, folder, **more):
    """Small worker jobs, on loopback."""
    overrides = {
        "CORES": "1",
        "MEMORY": "2GiB",
        "INTERFACE": "lo",
        "LOG_DIRECTORY": str(folder),
        "SHARED_TEMP_DIRECTORY": str(folder),
        "SCHEDULER_OPTIONS__DASHBOARD_ADDRESS": "127.0.0.1:0",
    }
    study.environment |= {f"DASK_JOBQUEUE__SLURM__{name}": text for name, text in (overrides | more).items()}
    study.environment["DASK_CONFIG"] = str(ROOT / "deploy/slurm/jobqueue.yaml")
    # The kernels that other tests have compiled.
    study.environment.setdefault("OBIKMER_CACHE_DIR", os.path.expanduser("~/.cache/obikmer"))


def write_samples(folder):
    """Enough bases to keep two workers busy for a moment. Half of them are there twice."""
    rng = np.random.default_rng(1)
    for number in range(8):
        bases = rng.choice(np.frombuffer(b"ACGT", np.uint8), 300_000).tobytes()
        (folder / f"s{number}.fa").write_bytes(b">whole\n%s\n>half\n%s\n" % (bases, bases[:150_000]))


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [
        ("04:00:00", 14400),
        ("90", 5400),
        (90, 5400),
        ("2:30", 150),
        ("1-2", 93600),
        ("1-0:30", 88200),
        ("0-0:1:5", 65),
    ],
)
def test_workers_retire_shortly_before_their_walltime(walltime, seconds, workflow):
    with dask.config.set({"jobqueue.slurm.walltime": walltime, "jobqueue.slurm.worker-extra-args": []}):
        words = workflow.worker_arguments()
    assert words[::2] == ["--lifetime", "--lifetime-stagger"]
    lifetime, stagger = map(dask.utils.parse_timedelta, words[1::2])
    assert 0.79 * seconds < lifetime - stagger < lifetime + stagger < seconds


def test_a_build_from_no_job_that_loses_its_only_worker_twice_equals_a_local_one(slurm, study, tmp_path):
    (reads := tmp_path / "reads").mkdir()
    write_samples(reads)
    study.s3.put(str(reads), study.reads, recursive=True)
    configure_jobs(study, tmp_path)
    study.environment["DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT"] = "0.1s"
    log, report = tmp_path / "build.log", tmp_path / "report.json"
    arguments = ["--jobs", 1, "--report", report, "-o", study.index, study.reads]
    build = slurm("sbatch", "--parsable", f"--output={log}", "deploy/slurm/build.sbatch", *arguments)

    def state():
        return slurm("squeue", "--noheader", "--states=all", f"--jobs={build}", "--format=%T")

    def ended():
        return state() not in ("PENDING", "RUNNING", "COMPLETING")

    def said(text):
        return ended() or (log.exists() and text in log.read_text())

    for text in ("Going on with 1 worker", "index: started"):
        services.wait_for(lambda text=text: said(text), text, 240)
        assert not ended(), log.read_text()
        assert {key.stat().st_mode & 0o77 for key in tmp_path.glob(".dask-jobqueue.*")} == {0}
        slurm("scancel", "--name=obikmer-worker", "--state=running")
    services.wait_for(ended, "the build", 240)
    assert state() == "COMPLETED", log.read_text()
    assert log.read_text().index("scatter: started") < log.read_text().index(
        "Waiting for a worker to join tls://"
    )
    assert json.loads(report.read_text())["n_lost_workers"] == 2
    assert not list(tmp_path.glob(".dask-jobqueue.*"))

    def digest(index):
        rows = sorted(study.run("obikmer", "dump", index).splitlines())
        return len(rows), hashlib.sha256("\n".join(rows).encode()).hexdigest()

    study.run("obikmer", "build", "--min-count", "2", "-o", tmp_path / "local", reads)
    assert digest(study.index) == digest(tmp_path / "local")
    for path in tmp_path.glob("*.*"):
        assert study.environment["AWS_SECRET_ACCESS_KEY"] not in path.read_text()


def run_workflow(study):
    study.upload()
    study.environment["DASK_DISTRIBUTED__ADAPTIVE__INTERVAL"] = "50ms"
    command = ["python", ROOT / "workflows/slurm.py", "--jobs", "1", "-o", study.index, study.reads]
    return subprocess.run(command, env=study.environment, capture_output=True, text=True, timeout=240)


@pytest.mark.extra("slurm")
def test_a_job_that_is_refused_once_is_submitted_again(slurm, study, tmp_path):
    configure_jobs(study, tmp_path)
    (tmp_path / "sbatch").write_text(
        f'#!/bin/sh\n[ -e {tmp_path}/tried ] && exec {shutil.which("sbatch")} "$@"\n'
        f"touch {tmp_path}/tried; echo 'sbatch: error: Socket timed out' >&2; exit 1\n"
    )
    (tmp_path / "sbatch").chmod(0o755)
    study.environment["PATH"] = f"{tmp_path}{os.pathsep}{study.environment['PATH']}"
    done = run_workflow(study)
    assert (done.returncode, "Socket timed out" in done.stderr) == (0, True), done.stderr
    assert study.dump() == oracle.table(study.columns)


def test_a_build_whose_jobs_are_always_refused_stops_with_slurms_message(slurm, study, tmp_path):
    configure_jobs(study, tmp_path, QUEUE="misspelt")
    done = run_workflow(study)
    assert done.returncode == 1
    assert "invalid partition" in done.stderr.splitlines()[-1].lower()
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.glob(".dask-jobqueue.*"))


def test_a_job_that_waits_on_a_hidden_partition_is_not_cancelled(
    slurm, study, tmp_path, workflow, monkeypatch
):
    # Root sees every partition, so another user asks.
    as_user = "setpriv --reuid=65534 --regid=65534 --clear-groups"
    submit = ["sbatch", "--parsable", "--partition=secret", "--chdir=/tmp", "--mem=1", "--wrap=true"]
    waiting = slurm(*as_user.split(), *submit)
    (tmp_path / "squeue").write_text(f'#!/bin/sh\nexec {as_user} {shutil.which("squeue")} "$@"\n')
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_CONF", study.environment["SLURM_CONF"])
    dropped = []

    async def scale_down(names):
        dropped.extend(names)

    jobs = {"waiting": SimpleNamespace(job_id=waiting), "ended": SimpleNamespace(job_id="999")}
    adaptive = SimpleNamespace(cluster=SimpleNamespace(workers=jobs, scale_down=scale_down), observed=set())
    asyncio.run(workflow.Replenishing.forget_failed_jobs(adaptive))
    slurm("scancel", waiting)
    assert dropped == ["ended"]
