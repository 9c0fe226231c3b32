"""The shuffle on S3: its requests against the forecast, and its time."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from isal import igzip

from benchmarks import services
from benchmarks.building import INDEXED, POOLED, SOLID, build
from benchmarks.harness import Bench, Contender, figure, obikmer, ratio


def random_sequence(folder: Path, megabases: int) -> None:
    rng, letters = np.random.default_rng(1), np.frombuffer(b"ACGT", np.uint8)
    with open(folder / "random.fa", "wb") as file:
        for number in range(megabases):
            file.write(b">r%d\n%s\n" % (number, letters[rng.integers(0, 4, 1_000_000)].tobytes()))


def shuffled(folder: Path, files: Sequence[Path]) -> None:
    """The same reads in a random order, so that a block has few repeats."""
    for path in files:
        with igzip.open(path) as lines:
            records = list(iter(lambda lines=lines: b"".join(itertools.islice(lines, 4)), b""))  # type: ignore[misc]
        with igzip.open(folder / path.name, "wb") as out:
            out.writelines(records[number] for number in np.random.default_rng(1).permutation(len(records)))


def s3_requests(bench: Bench) -> None:
    """The requests of random sequence built by 64 threads on SeaweedFS, and of four times as much."""
    counts, machine = [], "--workers 64 --memory 14G"
    for megabases, bits in ((128, 8), (512, 10)):
        file = bench.cached(f"random-{megabases}", random_sequence, megabases) / "random.fa"
        line = f"build -o {services.INDEX_URL} --partition-bits {bits} {machine}"
        forecast = json.loads(bench.once(obikmer(f"estimate {line} --json", file)).stdout)
        with services.seaweedfs(bench.folder()) as port, services.counting_relay(port) as traffic:
            bench.once(services.on_s3(traffic.port, obikmer(line, file)))
        counts.append(traffic.requests)
        figure(f"{megabases} Mbp: requests", traffic.requests, most=4000 if megabases == 128 else None)
        figure(
            f"{megabases} Mbp: error of the forecast", abs(forecast["requests"] / counts[-1] - 1), most=0.25
        )
    figure("growth of the requests", counts[1] / counts[0], most=8)


def s3_shuffled(bench: Bench) -> None:
    """`metagenome` with its reads shuffled on SeaweedFS, which shares the two cores, against a folder."""
    files = sorted(bench.cached("shuffled", shuffled, bench.files("metagenome")).iterdir())
    with services.seaweedfs(bench.folder()) as port:
        command = services.on_s3(
            port, obikmer(f"build -o {services.INDEX_URL} --force {POOLED} {SOLID}", *files)
        )
        remote, local = bench.race(Contender("S3", [command]), build("local", SOLID, files))
    bench.agree("k-mers", remote.number(INDEXED), local.number(INDEXED))
    ratio(remote, local, most=1.6)


BENCHMARKS = [s3_requests, s3_shuffled]
