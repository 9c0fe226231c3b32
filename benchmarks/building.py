"""Building one index: its speed and its memory."""

from pathlib import Path

from benchmarks import peers, simulate
from benchmarks.harness import Bench, Contender, figure, info, obikmer, ratio, within_memory

INDEXED = r"Index +([\d,]+)"
POOLED = "--label all"
SOLID = "--theta 0 --min-count 2 --memory 2G"


def build(name: str, options: str, files: list[Path]) -> Contender:
    """Leaves `index`, of one sample."""
    return Contender(name, [obikmer(f"build -o index {POOLED} {options}", *files)])


def contigs(bench: Bench) -> list[Path]:
    return [bench.cached("contigs", simulate.contigs) / "contigs.fa.gz"]


def long_reads(bench: Bench) -> list[Path]:
    return [bench.cached("long-reads", simulate.long_reads, bench.files("genomes")) / "reads.fq.gz"]


def kmc(bench: Bench) -> None:
    """`metagenome` indexed, with and without the entropy filter, against KMC counting it."""
    files = bench.files("metagenome")
    plain, filtered, mphf, peer = bench.race(
        build("obikmer --theta 0", SOLID, files),
        build("obikmer", "--min-count 2", files),
        build("obikmer --layout mphf", "--min-count 2 --layout mphf", files),
        peers.kmc(files, min_count=2),
    )
    bench.agree("k-mers", info(plain.folder / "index")["n_kmers"], peers.kmc_kept(peer))
    ratio(plain, peer)
    ratio(filtered, peer, most=0.25)
    ratio(mphf, peer)
    within_memory(plain)
    within_memory(filtered)


def diverse(bench: Bench) -> None:
    """`soil`, where a third of the k-mers read are distinct, indexed, against KMC counting it."""
    files = bench.files("soil")
    ours, peer = bench.race(build("obikmer", "", files), peers.kmc(files, min_count=1))
    distinct = peer.number(r"No. of unique k-mers\s*:\s*(\d+)")
    bench.agree("distinct k-mers", ours.number(r"([\d,]+) distinct"), distinct)
    ratio(ours, peer)


def assemblies(bench: Bench) -> None:
    """Inputs in which nearly every k-mer is distinct, indexed, against KMC counting them."""
    cases = [
        ("chrx", bench.files("chrx"), 1, 0.6),
        ("plasmodium", bench.files("plasmodium"), 1, None),
        ("genomes", bench.files("genomes"), 1, None),
        ("contigs", contigs(bench), 1, 0.6),
        ("long reads", long_reads(bench), 2, 0.45),
    ]
    for name, files, least, most in cases:
        ours, peer = bench.race(
            build(f"obikmer {name}", f"--min-count {least}", files), peers.kmc(files, min_count=least)
        )
        distinct = peer.number(r"No. of unique k-mers\s*:\s*(\d+)")
        bench.agree("distinct k-mers", ours.number(r"([\d,]+) distinct"), distinct)
        ratio(ours, peer, most=most)


def long_kmers(bench: Bench) -> None:
    """`metagenome` indexed at k = 63, against KMC counting it."""
    files = bench.files("metagenome")
    ours, peer = bench.race(build("obikmer", f"-k 63 {SOLID}", files), peers.kmc(files, 63, min_count=2))
    bench.agree("k-mers", info(ours.folder / "index")["n_kmers"], peers.kmc_kept(peer))
    ratio(ours, peer, most=0.5)
    within_memory(ours)


def one_gzip(bench: Bench) -> None:
    """`metagenome` as one gzip file and as two, beside decompression alone."""
    files = bench.files("metagenome")
    joined = bench.cached("one-gzip", simulate.concatenated, files) / "reads.fq.gz"
    one, two, floor = bench.race(
        build("one file", SOLID, [joined]),
        build("two files", SOLID, files),
        Contender("decompression on one thread", [peers.probe("gunzip", joined)], self_timed=True),
    )
    bench.agree("k-mers", *(info(result.folder / "index")["n_kmers"] for result in (one, two)))
    ratio(one, two)
    figure("cores busy on one file", one.cpu_seconds / one.seconds)
    figure("share of CPU time that is decompression", floor.seconds / two.cpu_seconds)


def start_up(bench: Bench) -> None:
    """The quick commands."""
    index = bench.index(POOLED, bench.files("genomes"))
    usage, _, lookup = bench.race(
        Contender("--help", [obikmer("--help")]),
        Contender("info", [obikmer("info", index)]),
        Contender("lookup", [obikmer("lookup", index, "GATTACACCGTAGCTTGACGGATCCATGCAA")]),
    )
    figure("seconds of --help", usage.seconds, most=0.3)
    figure("seconds of lookup", lookup.seconds, most=1.5)


def portable(bench: Bench) -> None:
    """`compile --portable`, and commands with its kernels beside those compiled for this processor."""
    in_image = ["env", f"OBIKMER_CACHE_DIR={bench.cache / 'portable'}"]
    figure("seconds of compile --portable", bench.once([*in_image, *obikmer("compile --portable")]).seconds)
    index, reads = bench.index("", bench.files("genomes")), bench.files("cohort")[:8]
    for name, command in {
        "build": obikmer("build -o index --min-count 2", *reads),
        "query": obikmer("query -o /dev/null", index, *reads),
        "distance": obikmer("distance --metric all -o out/", index),
    }.items():
        ours, native = bench.race(
            Contender(f"portable {name}", [[*in_image, *command]]), Contender(name, [command])
        )
        ratio(ours, native, most=1.1)


def tenfold(bench: Bench) -> None:
    """Ten times the reads of `metagenome`, in the same memory. Generates about 8 GB."""
    files = bench.files("metagenome")
    folder = bench.cached("tenfold", simulate.reads, bench.files("genomes"), files, 10)
    large, small = bench.race(build("ten times", SOLID, [folder]), build("metagenome", SOLID, files))
    figure("times the k-mers", large.number(r"Read +([\d,]+)") / small.number(r"Read +([\d,]+)"))
    ratio(large, small, most=11)
    within_memory(large)


def repeats(bench: Bench) -> None:
    """1 Gbp of one read, and of poly-G, beside `metagenome`."""
    reads, batches = {"one-read": simulate.random_read(), "poly-g": b"G" * simulate.READ_LENGTH}, 67
    folders = {name: bench.cached(name, simulate.repeated, read, batches) for name, read in reads.items()}
    *results, ordinary = bench.race(
        *(build(name, SOLID, [folder]) for name, folder in folders.items()),
        build("metagenome", SOLID, bench.files("metagenome")),
    )
    for result in results:
        total = info(result.folder / "index")["samples"][0]["total"]
        bench.agree(
            f"{result.name}, occurrences", total, batches * simulate.BATCH * (simulate.READ_LENGTH - 30)
        )
        ratio(result, ordinary, most=11)
        within_memory(result)


BENCHMARKS = [kmc, diverse, assemblies, long_kmers, one_gzip, start_up, portable, tenfold, repeats]
