"""A build submitted to a real Slurm, with its inputs and index on a real S3 server, loses a worker job."""

import contextlib
import hashlib
import os
import socket
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from benchmarks import services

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
        "PartitionName": "all Nodes=ALL Default=YES",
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
        run("scancel", "--partition=all")
        services.wait_for(lambda: not run("squeue", "--noheader"), "the jobs to end")


def write_samples(folder):
    """Enough bases to keep two workers busy for a moment. Half of them are there twice."""
    rng = np.random.default_rng(1)
    for number in range(8):
        bases = rng.choice(np.frombuffer(b"ACGT", np.uint8), 300_000).tobytes()
        (folder / f"s{number}.fa").write_bytes(b">whole\n%s\n>half\n%s\n" % (bases, bases[:150_000]))


def test_a_build_that_loses_a_worker_job_equals_a_local_one(slurm, study, tmp_path):
    (reads := tmp_path / "reads").mkdir()
    write_samples(reads)
    study.s3.put(str(reads), study.reads, recursive=True)
    overrides = {
        "CORES": "1",
        "MEMORY": "2GiB",
        "INTERFACE": "lo",
        "LOG_DIRECTORY": str(tmp_path),
        "SCHEDULER_OPTIONS__DASHBOARD_ADDRESS": "127.0.0.1:0",
    }
    study.environment.update({f"DASK_JOBQUEUE__SLURM__{name}": value for name, value in overrides.items()})
    # The kernels that other tests have compiled.
    study.environment.setdefault("OBIKMER_CACHE_DIR", os.path.expanduser("~/.cache/obikmer"))
    log, arguments = tmp_path / "build.log", ["--jobs", 2, "-o", study.index, study.reads]
    build = slurm("sbatch", "--parsable", f"--output={log}", "deploy/slurm/build.sbatch", *arguments)

    def state():
        return slurm("squeue", "--noheader", "--states=all", f"--jobs={build}", "--format=%T")

    def ended():
        return state() not in ("PENDING", "RUNNING", "COMPLETING")

    def stored_arrays():
        return [path for path in study.s3.find(study.index) if path.endswith("/c.0")]

    services.wait_for(lambda: stored_arrays() or ended(), "the first block", 240)
    workers = slurm(
        "squeue", "--noheader", "--name=obikmer-worker", "--states=running", "--format=%i"
    ).split()
    assert len(workers) == 2, log.read_text()
    slurm("scancel", workers[0])
    assert "Indexed" not in log.read_text(), "the build ended before it could be disturbed"
    services.wait_for(ended, "the build", 240)
    assert state() == "COMPLETED", log.read_text()

    def digest(index):
        rows = sorted(study.run("obikmer", "dump", index).splitlines())
        return len(rows), hashlib.sha256("\n".join(rows).encode()).hexdigest()

    study.run("obikmer", "build", "--min-count", "2", "-o", tmp_path / "local", reads)
    assert digest(study.index) == digest(tmp_path / "local")
    for path in tmp_path.glob("*.*"):
        assert study.environment["AWS_SECRET_ACCESS_KEY"] not in path.read_text()
