"""Reading an index of `genomes`: streaming queries and batch lookups."""

from pathlib import Path

from benchmarks import peers, simulate
from benchmarks.building import POOLED
from benchmarks.harness import Bench, Contender, Result, figure, info, obikmer, ratio, speed_up

FOUND = r'"found": (\d+)'
_BATCH = 5_000_000


def plain_reads(bench: Bench, name: str = "cohort") -> Path:
    """The first sample of a set, as plain FASTQ."""
    return bench.cached(f"plain-{name}", simulate.decompressed, bench.files(name)[:2]) / "reads.fq"


def _pooled(bench: Bench, options: str = "") -> Path:
    return bench.index(f"{POOLED} {options}".strip(), bench.files("genomes"))


def _query(name: str, index: Path, reads: Path, workers: int = 1) -> Contender:
    return Contender(name, [peers.probe("query", index, reads, workers)], self_timed=True)


def _per_kmer(results: list[Result], reads: Path) -> None:
    with open(reads, "rb") as fastq:
        windows = sum(max(0, len(line) - 31) for number, line in enumerate(fastq) if number % 4 == 1)
    for result in results:
        figure(f"ns per k-mer, {result.name}", 1e9 * result.seconds / windows)


def _compare(bench: Bench, indexes: dict[str, Path]) -> list[Result]:
    """Query indexes that hold the same k-mers with the reads of `cohort`."""
    results = bench.race(*(_query(name, index, plain_reads(bench)) for name, index in indexes.items()))
    for result in results[1:]:
        bench.agree(f"found, {result.name}", result.number(FOUND), results[0].number(FOUND))
    _per_kmer(results, plain_reads(bench))
    return results


def sshash(bench: Bench) -> None:
    """One thread against SSHash, on reads that hit (`cohort`) and that miss (`bee`)."""
    unitigs = bench.cached("unitigs", peers.make_unitigs, bench.files("genomes")) / "graph.unitigs.fa"
    dictionary = bench.cached("sshash", peers.make_sshash, unitigs) / "dictionary"
    figure("bits per k-mer of SSHash", 8 * dictionary.stat().st_size / peers.bcalm_kmers(unitigs.parent))
    for name in ("cohort", "bee"):
        reads = plain_reads(bench, name)
        *ours, peer = results = bench.race(
            _query(f"obikmer --theta 0, {name}", _pooled(bench, "--theta 0"), reads),
            _query(f"obikmer, {name}", _pooled(bench), reads),
            _query(f"obikmer --layout mphf, {name}", _pooled(bench, "--layout mphf"), reads),
            Contender(f"sshash, {name}", [peers.probe("sshash", dictionary, reads)], self_timed=True),
        )
        bench.agree("found", ours[0].number(FOUND), peer.number(FOUND))
        _per_kmer(results, reads)
        for result in ours:
            ratio(result, peer)


def threads(bench: Bench) -> None:
    """A query on one thread and on two."""
    one, two = bench.race(*(_query(f"--workers {n}", _pooled(bench), plain_reads(bench), n) for n in (1, 2)))
    bench.agree("found", two.number(FOUND), one.number(FOUND))
    speed_up(one, two)


def samples(bench: Bench) -> None:
    """A query of 20 samples with counts, against the same pooled."""
    separate = bench.index("--payload counts", bench.files("genomes"))
    ratio(*_compare(bench, {"20 samples": separate, "pooled": _pooled(bench)}), most=1.4)


def layers(bench: Bench) -> None:
    """A query of 20 layers, against their compacted index."""
    first, *others = bench.files("genomes")
    grown = bench.once(obikmer("build -o index", first), *(obikmer("add index", path) for path in others))
    compacted = bench.once(["cp", "-r", grown.folder / "index", "index"], obikmer("compact index"))
    indexes = {"20 layers": grown.folder / "index", "compacted": compacted.folder / "index"}
    ratio(*_compare(bench, indexes), most=3)


def blocks(bench: Bench) -> None:
    """A query, and the size, at each block size."""
    indexes = {f"--block-bits {bits}": _pooled(bench, f"--block-bits {bits}") for bits in (0, 2, 4, 6)}
    _compare(bench, indexes)
    for name, index in indexes.items():
        figure(f"bits per k-mer, {name}", info(index)["bits_per_kmer"]["total"])


def lookups(bench: Bench) -> None:
    """Batches of random k-mers from Python, on one thread."""
    indexes = {
        "dense": _pooled(bench),
        "mphf": _pooled(bench, "--layout mphf"),
        "-b 8": _pooled(bench, "--evidence approx -b 8"),
    }
    for name, index in indexes.items():
        hits, misses = results = bench.race(
            *(
                Contender(f"{kind}, {name}", [peers.probe("lookup", index, kind, _BATCH)], self_timed=True)
                for kind in ("present", "absent")
            )
        )
        bench.agree("found", hits.number(FOUND), _BATCH)
        figure("false positives per 256 k-mers", 256 * misses.number(FOUND) / _BATCH)
        for result in results:
            figure(f"ns per k-mer, {result.name}", 1e9 * result.seconds / _BATCH)


BENCHMARKS = [sshash, threads, samples, layers, blocks, lookups]
