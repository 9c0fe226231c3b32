"""What queries cost on an index that is large, far away or in many layers."""

import os
import random
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import decompress
from pathlib import Path

from benchmarks import peers, services, simulate
from benchmarks.building import POOLED
from benchmarks.harness import Bench, Contender, Result, Words, execute, figure, info, obikmer, ratio
from benchmarks.hosting import WebHost, web_host
from obikmer.store.store import digest

_LATENCIES = (0.0, 0.03)
_UNFILTERED = f"{POOLED} --theta 0"


def _random_fasta(path: Path, seed: int, n_records: int, length: int) -> Path:
    rng, letters = random.Random(seed), b"ACGT" * 64
    with path.open("wb") as file:
        file.writelines(
            b">r%d\n%b\n" % (n, rng.randbytes(length).translate(letters)) for n in range(n_records)
        )
    return path


def _make_big(folder: Path, genomes: list[Path]) -> None:
    billion = _random_fasta(folder / "billion.fa", 3, 100, 10_000_000)
    execute([obikmer(f"build -o index {_UNFILTERED}", *genomes, billion)], folder)
    billion.unlink()


def _big(bench: Bench) -> Path:
    """`genomes` and a billion random bases. It is kept: delete it from the cache when the format changes."""
    return bench.cached("big", _make_big, bench.files("genomes")) / "index"


def _reads(bench: Bench) -> Path:
    return bench.cached("plain-two-samples", simulate.decompressed, bench.files("cohort")[-4:]) / "reads.fq"


def _genes(bench: Bench, number: int) -> Path:
    """Stretches of 1 kb of the first genome."""
    lines = decompress(bench.files("genomes")[0].read_bytes()).splitlines()
    genome, path = b"".join(line for line in lines if line[:1] != b">"), bench.folder() / "genes.fa"
    starts = random.Random(number).sample(range(len(genome) - 1000), number)
    path.write_bytes(b"".join(b">g%d\n%b\n" % (start, genome[start : start + 1000]) for start in starts))
    return path


@contextmanager
def _served(index: Path) -> Iterator[tuple[WebHost, str]]:
    with web_host(index.parent) as host:
        yield host, f"{host.url}/{index.name}"


def _counted(
    bench: Bench,
    host: WebHost,
    what: str,
    command: Words,
    most: tuple[float | None, float | None],
) -> Result:
    """Run a command at each latency, and print its traffic beside the `most` requests and bytes."""
    for host.latency in _LATENCIES:
        host.reset()
        result = bench.once(command)
        figure(f"{what}, seconds at {1000 * host.latency:g} ms", result.seconds)
    figure(f"{what}, requests", host.requests, most=most[0])
    figure(f"{what}, MB", host.bytes / 1e6, most=most[1] and most[1] / 1e6)
    return result


def served_genes(bench: Bench) -> None:
    """A gene and a k-mer in a billion k-mers on a web server, with and without 30 ms of latency."""
    index, gene = _big(bench), _genes(bench, 1)
    kmer, cache = gene.read_text().split()[1][:31], ["--cache", bench.folder()]
    with _served(index) as (host, url):
        row = _counted(bench, host, "one gene", obikmer("query", url, gene), (300, 5e6)).stdout
        bench.agree("row", row.split(), bench.once(obikmer("query", index, gene)).stdout.split())
        _counted(bench, host, "one k-mer", obikmer("lookup", url, kmer), (20, 2e6))
        bench.once(obikmer("query", url, gene, *cache))
        _counted(bench, host, "the gene again, --cache", obikmer("query", url, gene, *cache), (1, None))


def s3_genes(bench: Bench) -> None:
    """The same gene and k-mer, with that index on SeaweedFS."""
    index, gene = _big(bench), _genes(bench, 1)
    kmer, cache = gene.read_text().split()[1][:31], ["--cache", bench.folder()]
    cases: list[tuple[str, str, Words, int, int | None]] = [
        ("one k-mer", "lookup", [kmer], 20, 2),
        ("one gene", "query", [gene, *cache], 300, 5),
        ("the gene again, --cache", "query", [gene, *cache], 1, None),
    ]
    with services.seaweedfs(bench.folder()) as port:
        bench.once(services.on_s3(port, peers.probe("upload", index, services.INDEX_URL)))
        for what, verb, asked, most_requests, most_megabytes in cases:
            with services.counting_relay(port) as traffic:
                row = bench.once(services.on_s3(traffic.port, obikmer(verb, services.INDEX_URL, *asked)))
            bench.agree("row", row.stdout.split(), bench.once(obikmer(verb, index, asked[0])).stdout.split())
            figure(f"{what}, requests", traffic.requests, most=most_requests)
            figure(f"{what}, MB", traffic.bytes_received / 1e6, most=most_megabytes)


def served_reads(bench: Bench) -> None:
    """Two samples of reads against that served index: in 800M, and on four workers of 1 GB."""
    index, reads = _big(bench), _reads(bench)
    size = info(index)["bytes"]["total"]

    def rows(result: Result) -> str:
        return digest((result.folder / "rows").read_bytes())

    expected = rows(bench.once(obikmer("query -o rows", index, reads)))
    with _served(index) as (host, url):
        command = obikmer("query -o rows --memory 800M", url, reads)
        small = _counted(bench, host, "--memory 800M", command, (None, 1.2 * size))
        figure("peak MB", small.peak_bytes / 1e6, most=800)
        bench.agree("rows", rows(small), expected)
        with services.dask_workers(4, bench.folder(), "1GB") as address:
            command = obikmer(f"query -o rows --scheduler {address}", url, reads)
            bench.agree(
                "rows", rows(_counted(bench, host, "four workers", command, (None, 1.3 * size))), expected
            )


def _grown(bench: Bench, n_adds: int) -> Path:
    """`genomes`, and a layer for each of some samples of 1 Mbp."""
    folder = bench.folder()
    index = shutil.copytree(bench.index(POOLED, bench.files("genomes")), folder / "index")
    for number in range(n_adds):
        bench.once(obikmer("add", index, _random_fasta(folder / f"new{number}.fa", number, 1, 1_000_000)))
    return index


def served_layers(bench: Bench) -> None:
    """`genomes` after eight `add`s on a web server: 100 genes, `merge`, `verify`, `dump` and `distance`."""
    index, genes = _grown(bench, 8), _genes(bench, 100)
    most_bytes = 1.1 * info(index)["bytes"]["total"]
    with _served(index) as (host, url):
        _counted(bench, host, "100 genes", obikmer("query", url, genes), (600, most_bytes))
        _counted(bench, host, "merge", obikmer("merge -o merged", url), (1000, most_bytes))
        _counted(bench, host, "verify", obikmer("verify", url), (1500, most_bytes))
        _counted(bench, host, "dump", obikmer(f"dump -o {os.devnull}", url), (None, most_bytes))
        _counted(bench, host, "distance", obikmer("distance", url), (None, most_bytes))


def _query(name: str, index: Path, reads: Path) -> Contender:
    return Contender(name, [peers.probe("query", index, reads, 1)], self_timed=True)


def large_index(bench: Bench) -> None:
    """Reads on one thread against a billion k-mers on disk, and against `genomes` alone."""
    small = bench.index(_UNFILTERED, bench.files("genomes"))
    ratio(
        *bench.race(_query("a billion", _big(bench), _reads(bench)), _query("genomes", small, _reads(bench))),
        most=1.6,
    )


BENCHMARKS = [served_genes, s3_genes, served_reads, served_layers, large_index]
