"""A short seeded run of the fuzzer, with Numba's bounds checks on."""

import os
import subprocess
import sys
from pathlib import Path


def run_checked(*arguments):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_damaged_files_cause_no_crash_hang_or_stray_access():
    result = run_checked("-m", "tests.seqio.fuzz", "0", "250")
    assert result.returncode == 0, result.stderr


def test_the_checks_cover_vector_loads():
    script = (
        "import numpy as np; from obikmer.seqio.parsing.parser import Chunk, Parser;"
        "parser = Parser('FASTA', overlap=10, page_size=100, names=False);"
        "list(parser.parse(Chunk(np.frombuffer(bytearray(b'>a\\nACGT'), np.uint8), 7)))"
    )
    assert "IndexError" in run_checked("-c", script).stderr
