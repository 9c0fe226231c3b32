"""The command lines of the peers, and how to read their answers."""

import csv
import gzip
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import metadata
from itertools import pairwise
from pathlib import Path

from benchmarks.harness import Contender, Result, Words, execute

Matrix = dict[tuple[str, str], float]


def probe(*arguments: object) -> Words:
    return [sys.executable, Path(__file__).with_name("probes.py"), *arguments]


def _write(name: str, lines: Sequence[object]) -> Words:
    return ["sh", "-c", f'printf "%s\\n" "$@" > {name}', "sh", *lines]


def kmc(files: Sequence[Path], k: int = 31, min_count: int = 1) -> Contender:
    """Leaves the database `counts`."""
    kind = "-fq" if files[0].name.endswith((".fq.gz", ".fastq.gz")) else "-fm"
    line = f"kmc -hp -k{k} -t2 -m2 -ci{min_count} -cs1000000000 {kind} @inputs counts ."
    return Contender("kmc", [line.split()], before=[_write("inputs", files)])


def kmc_kept(result: Result) -> int:
    return result.number(r"unique counted k-mers\s*:\s*(\d+)")


def kmc_dump(database: Path, output: str, *options: str) -> Words:
    return ["kmc_tools", "-hp", "-t2", "transform", database, "dump", *options, output]


def kmc_specific(inside: Sequence[Path], outside: Path) -> list[Words]:
    """Leaves the database `result`: the k-mers of all the databases `inside`, less those of `outside`."""
    operations = [*((database, "intersect") for database in inside[1:]), (outside, "kmers_subtract")]
    results = [inside[0], *(f"step{number}" for number in range(1, len(inside))), "result"]
    return [
        ["kmc_tools", "-hp", "-t2", "simple", left, right, operation, result]
        for (left, result), (right, operation) in zip(pairwise(results), operations, strict=True)
    ]


def bcalm(files: Sequence[Path]) -> Contender:
    """Leaves `graph.unitigs.fa`."""
    line = "bcalm -kmer-size 31 -abundance-min 1 -nb-cores 2 -in inputs -out graph"
    return Contender("bcalm", [line.split()], before=[_write("inputs", files)])


def bcalm_kmers(folder: Path) -> int:
    with open(folder / "graph.unitigs.fa") as unitigs:
        return sum(len(line.rstrip()) - 30 for line in unitigs if line[0] != ">")


def make_unitigs(folder: Path, files: Sequence[Path]) -> None:
    contender = bcalm(files)
    execute([*contender.before, *contender.steps], folder)


def keep_unitigs(folder: Path, run: Path) -> None:
    """Fill `folder` as `make_unitigs` would, from a run of BCALM that has already been paid for."""
    shutil.copy(run / "graph.unitigs.fa", folder)


def make_sshash(folder: Path, unitigs: Path) -> None:
    line = "sshash build -k 31 -m 15 --canonical -o dictionary -i"
    execute([[*line.split(), unitigs]], folder)


def simka(samples: dict[str, list[Path]]) -> Contender:
    line = "simka -kmer-size 31 -abundance-min 1 -simple-dist -nb-cores 2 -in inputs -out out -out-tmp tmp"
    rows = [f"{label}: {' ; '.join(map(str, files))}" for label, files in samples.items()]
    return Contender("simka", [line.split()], before=[_write("inputs", rows)])


def read_matrix(path: Path) -> Matrix:
    """One of Simka's compressed matrices, or one of ours."""
    simkas = path.suffix == ".gz"
    text = gzip.decompress(path.read_bytes()).decode() if simkas else path.read_text()
    header, *rows = csv.reader(text.splitlines(), delimiter=";" if simkas else "\t")
    return {(row[0], b): float(value) for row in rows for b, value in zip(header[1:], row[1:], strict=True)}


def ntcard(files: Sequence[Path]) -> Contender:
    return Contender("ntcard", [["ntcard", "-k31", "-t2", "-p", "spectrum", *files]])


def versions() -> str:
    """Those of the peers that are installed, and of our main dependencies."""
    found = []
    if shutil.which("dpkg-query"):  # Not all of them can print their version.
        query = ["dpkg-query", "--show", "kmc", "bcalm", "simka", "ntcard"]
        found = subprocess.run(query, capture_output=True, text=True).stdout.replace("\t", " ").splitlines()
    if shutil.which("weed"):
        banner = subprocess.run(["weed", "version"], capture_output=True, text=True).stdout
        found += [f"seaweedfs {number}" for number in re.findall(r"\d+\.\d+", banner)[:1]]
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    wanted = ["obikmer", "numba", "dask"]
    return ", ".join(found + [f"{name} {installed[name]}" for name in wanted if name in installed])
