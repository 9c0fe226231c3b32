"""Run commands in turn, and print their medians, ratios and peak memory."""

import json
import multiprocessing
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.probes import stolen_seconds

Words = Sequence[object]


class CommandError(Exception):
    """A command could not be measured."""


def obikmer(options: str, *paths: object) -> Words:
    return [sys.executable, "-m", "obikmer", *options.split(), *paths]


@dataclass
class Contender:
    """Steps that are timed together, in a folder that is empty at the start of each run."""

    name: str
    steps: list[Words]
    before: list[Words] = field(default_factory=list)  # Not timed.
    self_timed: bool = False  # It prints JSON with its own "seconds", to leave start-up out.


@dataclass
class Result:
    """What a contender took. The outputs are those of its last run."""

    name: str
    folder: Path
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    peak_bytes: float = 0.0
    stolen_seconds: float = 0.0
    stdout: str = ""
    stderr: str = ""

    def number(self, pattern: str) -> int:
        """The number that `pattern` captures in the outputs."""
        match = re.search(pattern, self.stdout + self.stderr)
        if match is None:
            raise CommandError(f"{self.name} printed nothing like {pattern!r}")
        return int(match[1].replace(",", ""))

    def __str__(self) -> str:
        phases = "; ".join(re.findall(r"^Time .*?\((.*)\)$", self.stderr, re.MULTILINE))
        return (
            f"{self.name:34} {self.seconds:8.3f} s {self.cpu_seconds:8.2f} CPU s "
            f"{self.stolen_seconds:6.2f} stolen s {self.peak_bytes / 1e6:6.0f} MB peak  {phases}"
        ).rstrip()


def execute(steps: Sequence[Words], folder: Path, name: str = "") -> Result:
    """Run `steps` once, in `folder`."""
    result = Result(name, folder)
    for step in steps:
        words = [str(word) for word in step]
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            start, stolen = time.perf_counter(), stolen_seconds()
            process = subprocess.Popen(words, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
            _, status, usage = os.wait4(process.pid, 0)
            result.seconds += time.perf_counter() - start
            result.stolen_seconds += stolen_seconds() - stolen
            process.returncode = os.waitstatus_to_exitcode(status)
            out.seek(0)
            err.seek(0)
            result.stdout = out.read().decode(errors="replace")
            result.stderr += err.read().decode(errors="replace")
        if process.returncode:
            tail = (result.stderr or result.stdout)[-2000:]
            raise CommandError(f"{' '.join(words)[:500]} exited with {process.returncode}:\n{tail}")
        result.cpu_seconds += usage.ru_utime + usage.ru_stime
        result.peak_bytes = max(result.peak_bytes, usage.ru_maxrss * 1024)
    return result


def info(index: Path) -> dict[str, Any]:
    return dict(json.loads(execute([obikmer("info --json", index)], index.parent).stdout))


@dataclass
class Bench:
    """What benchmarks share: the data, the folders, and the list of what went wrong."""

    data: Path
    cache: Path  # Generated inputs and the peers' by-products, kept between invocations.
    temporary: Path  # Whatever depends on our own code.
    runs: int
    baseline: Path | None  # Another version of the package.
    gigabases: float = 8  # Of the reads that `capacity` makes.
    faults: list[str] = field(default_factory=list)
    _indexes: dict[tuple[object, ...], Path] = field(default_factory=dict)

    def files(self, name: str) -> list[Path]:
        """The sequence files of a data set."""
        found = sorted(path for path in (self.data / name).glob("*") if path.suffix in (".gz", ".fa"))
        if not found:
            raise CommandError(f"{self.data / name} holds no .gz or .fa file")
        return found

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.temporary))

    def cached(self, name: str, make: Callable[..., object], *arguments: object) -> Path:
        """The folder that `make(folder, *arguments)` fills, the first time it is asked for."""
        folder, draft = self.cache / name, self.cache / f"{name}.partial"
        if not folder.exists():
            print(f"  making {name}")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            # In a process of its own: later children would inherit this one's peak memory.
            maker = multiprocessing.get_context("spawn").Process(target=make, args=(draft, *arguments))
            maker.start()
            maker.join()
            if maker.exitcode:
                raise CommandError(f"{name} could not be made")
            draft.rename(folder)
        return folder

    def index(self, options: str, inputs: Sequence[Path]) -> Path:
        """An index that benchmarks read and do not change."""
        key = (options, *inputs)
        if key not in self._indexes:
            self._indexes[key] = self.once(obikmer(f"build -o index {options}", *inputs)).folder / "index"
        return self._indexes[key]

    def once(self, *steps: Words) -> Result:
        return execute(steps, self.folder())

    def race(self, *contenders: Contender) -> list[Result]:
        """Run the contenders alternately, and return the median of each."""
        root = self.folder()
        laps: list[list[Result]] = [[] for _ in contenders]
        for run in range(self.runs):
            for number, contender in enumerate(contenders):
                lap = _lap(contender, root / str(number))
                if "Compiling kernels" in lap.stderr:
                    lap = _lap(contender, lap.folder)
                laps[number].append(lap)
                print(f"  run {run + 1}   {lap}")
        medians = [_median(results) for results in laps]
        if self.runs > 1:
            print("\n".join(f"  median  {median}" for median in medians))
        return medians

    def agree(self, what: str, ours: object, expected: object) -> None:
        if ours == expected:
            print(f"  agrees  {what}: {ours}")
        else:
            self.faults.append(f"{what}: {ours}, not {expected}")
            print(f"  DIFFERS {self.faults[-1]}")


def figure(what: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    """Print a figure, beside its target if it has one."""
    verdict = ""
    if most is not None:
        verdict = f"  (at most {most:g}: {'met' if value <= most else 'MISSED'})"
    if least is not None:
        verdict = f"  (at least {least:g}: {'met' if value >= least else 'MISSED'})"
    print(f"  figure  {what}: {value:,.{0 if value >= 1000 else 3}f}{verdict}")


def ratio(first: Result, second: Result, *, most: float | None = None, least: float | None = None) -> None:
    figure(f"time of {first.name} / {second.name}", first.seconds / second.seconds, most=most, least=least)


def speed_up(one: Result, two: Result) -> None:
    """Two cores against one: as timed, and without the time for which the host took them away."""
    ratio(one, two, least=1.7)
    figure(
        "the same, less stolen time",
        (one.seconds - one.stolen_seconds) / (two.seconds - two.stolen_seconds / 2),
    )


def within_memory(result: Result) -> None:
    figure(f"peak GB of {result.name}", result.peak_bytes / 1e9, most=2)


def _lap(contender: Contender, folder: Path) -> Result:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    execute(contender.before, folder)
    os.sync()  # What the previous contender left to write back is not this one's cost.
    result = execute(contender.steps, folder, contender.name)
    if contender.self_timed:
        report = json.loads(result.stdout.splitlines()[-1])
        result.seconds, result.stolen_seconds = report["seconds"], report.get("stolen", result.stolen_seconds)
    return result


def _median(laps: list[Result]) -> Result:
    return Result(
        laps[-1].name,
        laps[-1].folder,
        statistics.median(lap.seconds for lap in laps),
        statistics.median(lap.cpu_seconds for lap in laps),
        max(lap.peak_bytes for lap in laps),
        statistics.median(lap.stolen_seconds for lap in laps),
        laps[-1].stdout,
        laps[-1].stderr,
    )
