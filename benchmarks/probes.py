"""Timings taken inside a process, after start-up. Each prints one line of JSON."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

Report = dict[str, float]


def stolen_seconds() -> float:
    """For how long, in all, the host of this virtual machine has kept its cores waiting."""
    with open("/proc/stat") as counters:
        return int(counters.readline().split()[8]) / os.sysconf("SC_CLK_TCK")


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _steady(work: Callable[[], object]) -> Report:
    """The median pass of as many as begin within three seconds, since one short pass is mostly noise."""
    passes: list[float] = []
    stolen = stolen_seconds()
    while sum(passes) < 3:
        passes.append(_seconds(work))
    return {"seconds": statistics.median(passes), "stolen": (stolen_seconds() - stolen) / len(passes)}


def _hold_to_cores(cores: int) -> None:
    """So that a reading or writing thread gets no core of its own."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def query(url: str, reads: str, workers: str) -> Report:
    """Reading the FASTQ and formatting the rows are timed too. A first pass loads the kernels and pages."""
    _hold_to_cores(int(workers))
    import obikmer

    index, options = obikmer.open(url), dict[str, Any](workers=int(workers), progress=False, header=False)
    with tempfile.TemporaryFile() as rows, open(os.devnull, "wb") as nowhere:
        index.write_query(reads, rows, **options)
        report = _steady(lambda: index.write_query(reads, nowhere, **options))
        rows.seek(0)
        return report | {"found": sum(int(row.split(b"\t", 3)[2]) for row in rows)}


def lookup(url: str, kind: str, size: str) -> Report:
    """One batch of k-mers in random order, all `present` or all absent."""
    _hold_to_cores(1)
    import numpy as np

    import obikmer

    index, rng = obikmer.open(url), np.random.default_rng(1)
    if kind == "present":
        kmers = rng.choice(np.concatenate([block.kmers.copy() for block in index.blocks()]), int(size))
    else:
        kmers = rng.integers(0, 4**index.k, int(size), dtype=np.uint64)
    found = int(index.lookup(kmers).present.sum())
    return _steady(lambda: index.lookup(kmers)) | {"found": found}


def sshash(dictionary: str, reads: str) -> Report:
    """The C++ program's own time, which leaves out loading the dictionary. It writes no rows."""
    _hold_to_cores(1)
    command, passes = ["sshash", "query", "-i", dictionary, "-q", reads], list[float]()
    while sum(passes) < 3:
        output = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        report = json.loads(output.splitlines()[-1])
        passes.append(int(report["elapsed_millisec"]) / 1000)
    return {"seconds": statistics.median(passes), "found": int(report["num_positive_kmers"])}


def gunzip(*paths: str) -> Report:
    """Decompression alone, on one thread: the least that reading these files can cost."""
    from isal import igzip

    start = time.perf_counter()
    for path in paths:
        with igzip.open(path) as stream:
            while stream.read(1 << 20):
                pass
    return {"seconds": time.perf_counter() - start}


def adaptive(url: str, *inputs: str) -> Report:
    """A build on a cluster of worker processes that starts with none, and may grow to four."""
    from distributed import Client, LocalCluster

    import obikmer

    addresses: dict[str, Any] = dict.fromkeys(
        ("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0"
    )
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, memory_limit="2GB", host="127.0.0.1", **addresses
        ) as cluster,
        Client(cluster),
    ):
        # Dask adds no worker for work that it expects to end within the target.
        policy = cluster.adapt(minimum=0, maximum=4, interval="200ms", target_duration="1s")
        seconds = _seconds(lambda: obikmer.build(inputs, url))
        return {"seconds": seconds, "workers": max(change.get("n", 0) for _, change in policy.log)}


def upload(folder: str, url: str) -> Report:
    import s3fs

    return {"seconds": _seconds(lambda: s3fs.S3FileSystem().put(folder, url, recursive=True))}


PROBES: list[Callable[..., Report]] = [query, lookup, sshash, gunzip, adaptive, upload]

if __name__ == "__main__":
    by_name = {probe.__name__.replace("_", "-"): probe for probe in PROBES}
    print(json.dumps(by_name[sys.argv[1]](*sys.argv[2:])))
