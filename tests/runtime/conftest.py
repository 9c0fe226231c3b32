"""A small study, and a build of it that can be held up while a test looks at it."""

import contextlib
import os
import random
import subprocess
import sys

import pytest


@pytest.fixture(scope="package")
def genome():
    bases = "".join(random.Random(1).choices("ACGT", k=5000))
    return f">genome\n{bases}\n".encode()


@pytest.fixture
def held_build(tmp_path, genome):
    """Runs `obikmer build`, whose input is a named pipe that ends only when the block does."""

    @contextlib.contextmanager
    def start(*options, **streams):
        os.mkfifo(tmp_path / "slow.fa")
        command = [sys.executable, "-m", "obikmer", "build", "-o", "index", *options, "slow.fa"]
        with subprocess.Popen(command, cwd=tmp_path, **streams) as child:
            try:
                with open(tmp_path / "slow.fa", "wb") as pipe:
                    pipe.write(genome)
                    pipe.flush()
                    yield child
                assert child.wait(300) == 0
            finally:
                child.kill()

    return start
