"""Where the time goes."""

import json
import sys
from pathlib import Path

from benchmarks.harness import Bench


def steps(bench: Bench) -> None:
    """CPU seconds by step, in one run each of `build`, `add`, `query` and `distance`."""
    cohort, genomes = bench.files("cohort"), bench.index("--payload counts", bench.files("genomes"))
    growing = bench.index("", cohort[:-2])
    copy = bench.once(["cp", "-r", growing, "index"]).folder / "index"
    commands: dict[str, list[object]] = {
        "build metagenome": [
            "build",
            "-o",
            "index",
            "--min-count",
            2,
            "--memory",
            "2G",
            *bench.files("metagenome"),
        ],
        "build chrx": ["build", "-o", "index", *bench.files("chrx")],
        "add": ["add", copy, *cohort[-2:]],
        "query": ["query", genomes, "-o", "/dev/null", *cohort[:8]],
        "distance": ["distance", copy, "--metric", "all", "-o", "matrices/"],
    }
    columns = []
    for command in commands.values():
        result = bench.once([sys.executable, Path(__file__).with_name("steps.py"), *command])
        report = json.loads(result.stderr.splitlines()[-1])
        totals = {
            "all steps": result.cpu_seconds,
            "of which in the system": report["system"],
            "idle or stolen": 2 * result.seconds - result.cpu_seconds,
            "wall": result.seconds,
        }
        columns.append((report["steps"], totals))
    print(f"  {'':24}" + "".join(f"{name:>18}" for name in commands))
    for part in zip(*columns, strict=True):
        for row in dict.fromkeys(step for column in part for step in column):
            print(f"  {row:24}" + "".join(f"{column.get(row, 0):18.2f}" for column in part))


BENCHMARKS = [steps]
