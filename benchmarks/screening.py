"""Host depletion beside Deacon: how long it takes, and which reads it gets wrong.

The variable DEACON names a virtual environment with the `deacon` wheel, which also holds Deacon's indexes:
chrx.idx of `chrx`, and billion.idx of `chrx` and `billion`.
"""

import collections
import itertools
import os
import re
import shutil
import statistics
from collections.abc import Sequence
from pathlib import Path

from isal import igzip

from benchmarks import noisy_reads
from benchmarks.harness import Bench, CommandError, Contender, Words, figure, obikmer, ratio

_HOST_INDEX = "--label host --payload set --theta 0"
_DEPLETE = "screen --deplete --sensitive -o ."
_RUN_DEACON = """
import os, sys, deacon
index, *inputs = sys.argv[1:]
names = [os.path.basename(path) for path in inputs]
mates = {"input2": inputs[1], "output2": names[1]} if inputs[1:] else {}
result = deacon.Index(index).filter(inputs[0], output=names[0], deplete=True, threads=2, **mates)
print("filtered in", result["time"])
"""


def _deacon(index: str, inputs: Sequence[Path]) -> Words:
    if "DEACON" not in os.environ:
        raise CommandError("set DEACON, as benchmarks/screening.py describes")
    folder = Path(os.environ["DEACON"]).absolute()
    return [folder / "bin/python", "-c", _RUN_DEACON, folder / f"{index}.idx", *inputs]


def hosted(bench: Bench) -> None:
    """Depleting the 2% and the 50% of `hosted` that are reads of `chrx`, against Deacon."""
    _race(bench, "chrx", bench.files("chrx"))


def hosted_billion(bench: Bench) -> None:
    """The same, with `billion` in both indexes."""
    _race(bench, "billion", bench.files("chrx") + bench.files("billion"))


def _race(bench: Bench, name: str, genomes: list[Path]) -> None:
    index, packed = bench.index(_HOST_INDEX, genomes), bench.files("hosted")
    plain = sorted(bench.cached("plain-hosted", _unpacked, packed).iterdir())
    for sample, (form, files, most) in itertools.product(
        ("stool", "saliva"), (("plain", plain, 1.0), ("gzip", packed, 0.65))
    ):
        mates = [path for path in files if path.name.startswith(sample)]
        ours, theirs = bench.race(
            Contender(f"obikmer, {sample}, {form}", [obikmer(_DEPLETE, index, *mates)]),
            Contender("deacon", [_deacon(name, mates)]),
        )
        ratio(ours, theirs, most=most)
        start_up = statistics.median(_start_up(bench, index) for _ in range(3))
        filtering = float(re.findall(r"filtered in (\S+)", theirs.stdout)[0])
        figure("the same without starting and loading", (ours.seconds - start_up) / filtering)
        for result in (ours, theirs):
            left = _reads_by_set(result.folder / mates[0].name, b"-")
            figure(f"host pairs left by {result.name}", left["X"])
            figure(f"other pairs left by {result.name}", left.total() - left["X"])
            shutil.rmtree(result.folder)


def _start_up(bench: Bench, index: Path) -> float:
    """The time for one read. Our index is mapped, so the rest of its loading stays in our time."""
    (read := bench.folder() / "read.fa").write_text(f">read\n{'GATTACA' * 20}\n")
    return bench.once(obikmer(_DEPLETE, index, read)).seconds


def host_accuracy(bench: Bench) -> None:
    """Host reads left and other reads lost, by `--sensitive`, by the default rule and by Deacon's."""
    index = bench.index(_HOST_INDEX, bench.files("chrx"))
    reads = bench.cached("noisy-reads", noisy_reads.write_sets, *bench.files("chrx"), bench.files("genomes"))
    pairs, long = [reads / "pairs_R1.fq", reads / "pairs_R2.fq"], reads / "long.fq"
    contenders = [
        [obikmer(_DEPLETE, index, *pairs, long)],
        [obikmer("screen --deplete -o .", index, *pairs, long)],
        [_deacon("chrx", pairs), _deacon("chrx", [long])],
    ]
    left = []
    for steps in contenders:
        folder = bench.once(*steps).folder
        left.append(_reads_by_set(folder / pairs[0].name, b":") + _reads_by_set(folder / long.name, b":"))
        shutil.rmtree(folder)
    print(f"  {'wrong':22}{'of':>10}{'sensitive':>10}{'default':>10}{'deacon':>10}")
    for each in noisy_reads.SETS:
        wrong = [counts[each.name] if each.is_host else each.size - counts[each.name] for counts in left]
        most = wrong[-1] + each.size / 1000 if each.is_host else each.size / 10_000
        numbers = "".join(f"{number:10,}" for number in (each.size, *wrong))
        print(f"  {each.name:22}{numbers}  (at most {most:g}: {'met' if wrong[0] <= most else 'MISSED'})")


def _reads_by_set(fastq: Path, separator: bytes) -> collections.Counter[str]:
    """The reads of a file, by what their ids have before `separator`."""
    with (igzip.open if fastq.suffix == ".gz" else open)(fastq, "rb") as lines:
        headers = itertools.islice(lines, 0, None, 4)
        return collections.Counter(header[1:].partition(separator)[0].decode() for header in headers)


def _unpacked(folder: Path, files: Sequence[Path]) -> None:
    for path in files:
        with igzip.open(path) as packed, open(folder / path.stem, "wb") as plain:
            shutil.copyfileobj(packed, plain)


BENCHMARKS = [hosted, hosted_billion, host_accuracy]
