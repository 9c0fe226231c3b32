"""A large diverse build on S3 and two worker processes, killed once, against its forecast."""

import json
import os
import re
import subprocess
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from benchmarks import services, simulate
from benchmarks.harness import Bench, CommandError, Words, figure, obikmer

_WORKER_MEMORY = 4 * 10**9
_PHASE_START = re.compile(r"(\w+): started")


def capacity(bench: Bench) -> None:
    """--gigabases of diverse reads on SeaweedFS, with a pass and a kill -9, against the forecast."""
    from obikmer.runtime.resources import usable_memory

    bases = round(bench.gigabases * 1e9)
    reads = bench.cached(f"diverse-{bases}", simulate.diverse_reads, bench.files("cohort")[0], bases)
    histogram = _histogram(bench, reads)
    machine = f"--threads 2 --memory-per-thread {usable_memory(_WORKER_MEMORY)} --json"
    # A build that fits one machine's disk gets a pass only if it has more partitions than it needs.
    for bits in range(17):
        line = f"build -o {services.INDEX_URL} --label all --partition-bits {bits} --ntcard {histogram}"
        forecast = json.loads(bench.once(obikmer(f"estimate {line} {machine}", reads)).stdout)
        if forecast["passes"]:
            break
    print(f"  {forecast['partitions']:,} partitions; {forecast['blocks']:,} blocks")
    with (
        services.seaweedfs(bench.folder()) as port,
        services.counting_relay(port) as traffic,
        mock.patch.dict(os.environ, services.s3_environment(traffic.port)),
        services.dask_workers(2, bench.folder(), str(_WORKER_MEMORY)) as address,
        _watching_scratch(port) as scratch,
    ):
        command, cpu = obikmer(f"{line} --scheduler {address}", reads), defaultdict[str, float](float)
        [n_tasks, *_] = (phase["tasks"] for phase in forecast["phases"] if phase["name"] == "regroup")
        _run(command, cpu, scratch, n_tasks // 2)
        if "regroup" not in cpu or "index" in cpu:
            raise CommandError("the build was not killed during a regrouping pass")
        summary = _run(command, cpu, scratch, None)
    print("".join(f"  {row}\n" for row in summary.splitlines()[-5:]), end="")
    bench.agree("k-mers read", *(_kmers_read(text) for text in (summary, histogram.read_text())))
    measured = {
        "scratch_bytes": scratch["peak"],
        "requests": traffic.requests,
        "cpu_seconds": sum(cpu.values()),
    }
    for name, value in measured.items():
        figure(f"{name}, where {forecast[name]:,.0f} were forecast", value)
        figure(f"{name}: error of the forecast", abs(forecast[name] / value - 1), most=0.25)
    _print_constants(forecast, cpu)


def _kmers_read(text: str) -> int:
    return int(re.findall(r"^(?:Read|F1)\s+([\d,]+)", text, re.MULTILINE)[0].replace(",", ""))


def _histogram(bench: Bench, reads: Path) -> Path:
    """The sketch of the reads as ntCard would write it, which the guide advises for a large build."""
    sketch = json.loads(bench.once(obikmer("estimate spectrum --json", reads)).stdout)
    rows = [("F1", sketch["f1"]), ("F0", sketch["f0"]), *sketch["histogram"]]
    (file := bench.folder() / "reads_k31.hist").write_text("".join(f"{a}\t{b}\n" for a, b in rows))
    return file


@contextmanager
def _watching_scratch(port: int) -> Iterator[dict[str, int]]:
    """The `peak` bytes of the blocks, and the receipts of `regroup` so far. Its requests pass no relay."""
    seen, done, bucket = {"peak": 0, "regroup": 0}, threading.Event(), services.s3_client(port)

    def watch() -> None:
        while not done.wait(1):
            found = bucket.find(f"{services.INDEX_URL}/_work", detail=True)
            stored = sum(entry["size"] for path, entry in found.items() if "/scratch/" in path)
            seen.update(peak=max(seen["peak"], stored), regroup=sum("/receipts/regroup" in p for p in found))

    (thread := threading.Thread(target=watch)).start()
    try:
        yield seen
    finally:
        done.set()
        thread.join()


def _workers_cpu() -> float:
    """The CPU seconds so far of this process's descendants, but for the S3 server."""
    total = 0.0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2]) if process.name() != "weed" else 0
    return total + sum(os.times()[2:4])


def _run(command: Words, cpu: dict[str, float], scratch: dict[str, int], kill_after: int | None) -> str:
    """Run a build, and add its CPU seconds by phase to `cpu`. Kill it once so many tasks have regrouped."""
    phase, since, lines = "start", _workers_cpu(), []
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None

        def kill() -> None:
            services.wait_for(
                lambda: scratch["regroup"] >= (kill_after or 0) or process.poll(), "a pass", 86400
            )
            process.kill()

        if kill_after is not None:
            threading.Thread(target=kill, daemon=True).start()
        for line in process.stderr:
            lines.append(line)
            if started := _PHASE_START.match(line):
                cpu[phase] += (now := _workers_cpu()) - since
                phase, since = started[1], now
    cpu[phase] += _workers_cpu() - since
    if process.returncode > 0:
        raise CommandError("".join(lines[-10:]))
    return "".join(lines)


def _print_constants(forecast: dict[str, Any], cpu: dict[str, float]) -> None:
    """The unit costs that would have made each phase's forecast exact."""
    from obikmer.pipeline.forecast.limits import UNIT_SECONDS

    print("  UNIT_SECONDS of obikmer/pipeline/forecast/limits.py, as measured:")
    for name, costs in UNIT_SECONDS.items():
        foreseen = sum(phase["cpu_seconds"] for phase in forecast["phases"] if phase["name"] == name)
        scaled = ", ".join(
            f'"{unit}": {cost * cpu[name] / foreseen * 1e9:.1f}e-9' for unit, cost in costs.items()
        )
        print(f'    "{name}": {{{scaled}}},  # {cpu[name]:.0f} s, and {foreseen:.0f} forecast')


BENCHMARKS = [capacity]
