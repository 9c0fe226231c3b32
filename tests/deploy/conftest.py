"""A production S3 server, and a study in it. What is not installed is skipped, except in CI."""

import itertools
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import services
from tests import oracle

# As when the environment is active. `make extras` puts one before it that has a single extra.
_FOLDERS = [
    os.environ.get("OBIKMER_TEST_BIN"),
    str(Path(sys.executable).parent),
    os.environ["PATH"],
    "/usr/sbin",
]
PATH = os.pathsep.join(filter(None, _FOLDERS))
_numbers = itertools.count()


@pytest.fixture(scope="session")
def require():
    def check(*programs, hint="the extra `services`", root=False):
        missing = [program for program in programs if not shutil.which(program, path=PATH)]
        if missing or (root and os.geteuid() != 0):
            stop = pytest.fail if os.environ.get("OBIKMER_TEST_SERVICES") == "required" else pytest.skip
            stop(f"needs {', '.join(missing)}, from {hint}" if missing else "needs root to start its servers")

    return check


@pytest.fixture(scope="package")
def s3_port(require, tmp_path_factory):
    require("weed", hint="conda-forge's seaweedfs")
    with services.seaweedfs(tmp_path_factory.mktemp("seaweedfs")) as port:
        yield port


class Study:
    """Samples in a bucket, and the table that their index must hold."""

    def __init__(self, port):
        self.s3 = services.s3_client(port)
        self.root = f"s3://{services.BUCKET}/study-{next(_numbers)}"
        self.reads, self.index = f"{self.root}/reads", f"{self.root}/index"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        self.environment = {**inherited, **services.s3_environment(port), "PATH": PATH}
        self.columns = []

    def upload(self, samples=2, length=3000):
        rng = random.Random(1)
        genome = "".join(rng.choices("ACGT", k=length))
        for number in range(samples):
            reads = [genome[start : start + 100] for start in rng.choices(range(length), k=length // 20)]
            self.s3.pipe(f"{self.reads}/s{number}.fa", "".join(f">r\n{read}\n" for read in reads).encode())
            self.columns.append(oracle.bounded(oracle.sample_counts(reads, 31, 0.7), min_count=2))

    def run(self, *command):
        done = subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def dump(self, index=None):
        rows = self.run("obikmer", "dump", "--no-header", index or self.index).splitlines()
        return {kmer: tuple(map(int, values)) for kmer, *values in map(str.split, rows)}


@pytest.fixture
def study(s3_port):
    return Study(s3_port)
