"""Building one index: its answers, speed, memory and size."""

from pathlib import Path

from benchmarks import peers, simulate
from benchmarks.harness import Bench, Contender, figure, info, obikmer, ratio, within_memory

# A set pooled as one sample, the options, its distinct 31-mers, and their occurrences where known.
REFERENCE = [
    ("bee", "--theta 0", 983_141, 4_135_159),
    ("bee", "--theta 0.7", 981_982, 4_132_102),
    ("genbank", "--theta 0", 4_408_066, 4_592_484),
    ("plasmodium", "--theta 0", 21_161_981, 23_261_338),
    ("plasmodium", "--theta 0.7", 17_405_609, 18_520_703),
    ("genomes", "--theta 0", 27_392_115, 70_437_160),
    ("chrx", "--theta 0", 59_917_781, 66_239_510),
    ("metagenome", "--theta 0", 79_781_882, 868_108_782),
    ("metagenome", "--theta 0 --min-count 2", 27_658_636, None),
]
POOLED = "--label all"
SOLID = "--theta 0 --min-count 2 --memory 2G"


def build(name: str, options: str, files: list[Path]) -> Contender:
    """Leaves `index`, of one sample."""
    return Contender(name, [obikmer(f"build -o index {POOLED} {options}", *files)])


def reference(bench: Bench) -> None:
    """The known numbers of k-mers of each data set."""
    for name, options, distinct, occurrences in REFERENCE:
        facts = info(bench.index(f"{POOLED} {options}", bench.files(name)))
        bench.agree(f"{name} {options}, distinct", facts["n_kmers"], distinct)
        if occurrences:
            bench.agree(f"{name} {options}, occurrences", facts["samples"][0]["total"], occurrences)


def kmc_equality(bench: Bench) -> None:
    """The sorted dump against KMC's, at an odd and an even k."""
    digest = ["sh", "-c", "LC_ALL=C sort -S 2G -T . dump | cksum && rm dump"]
    for name in ("bee", "genomes"):
        for k in (31, 24):
            index = bench.index(f"{POOLED} --theta 0 -k {k}", bench.files(name))
            counter = peers.kmc(bench.files(name), k)
            ours = bench.once(obikmer("dump --no-header -o dump", index), digest)
            theirs = bench.once(
                *counter.before, *counter.steps, peers.kmc_dump(Path("counts"), "dump"), digest
            )
            bench.agree(f"{name}, k = {k}, checksum and bytes", ours.stdout.split(), theirs.stdout.split())


def kmc(bench: Bench) -> None:
    """`metagenome` indexed, with and without the entropy filter, against KMC counting it."""
    files = bench.files("metagenome")
    plain, filtered, peer = bench.race(
        build("obikmer --theta 0", SOLID, files),
        build("obikmer", "--min-count 2 --memory 2G", files),
        peers.kmc(files, min_count=2),
    )
    bench.agree("k-mers", info(plain.folder / "index")["n_kmers"], peers.kmc_kept(peer))
    ratio(plain, peer, most=0.5)
    ratio(filtered, peer, most=0.5)
    ratio(filtered, plain, most=1.2)
    within_memory(plain)
    within_memory(filtered)


def assemblies(bench: Bench) -> None:
    """`chrx`, `plasmodium` and `genomes` indexed, against KMC counting them."""
    for name in ("chrx", "plasmodium", "genomes"):
        ours, peer = bench.race(build(f"obikmer {name}", "", bench.files(name)), peers.kmc(bench.files(name)))
        bench.agree("distinct k-mers", ours.number(r"([\d,]+) distinct"), peers.kmc_kept(peer))
        ratio(ours, peer, most=1)


def bcalm(bench: Bench) -> None:
    """`genomes` indexed, against BCALM making its unitigs."""
    files = bench.files("genomes")
    ours, peer = bench.race(build("obikmer", "", files), peers.bcalm(files))
    bench.agree("distinct k-mers", ours.number(r"([\d,]+) distinct"), peers.bcalm_kmers(peer.folder))
    ratio(ours, peer, most=0.1)
    if not (bench.cache / "unitigs").exists():
        bench.cached("unitigs", peers.keep_unitigs, peer.folder)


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


def size(bench: Bench) -> None:
    """Bits per k-mer on disk, for `genomes` with each payload and evidence."""

    def bits(options: str, most: float | None = None) -> float:
        index = bench.index(options, bench.files("genomes"))
        stored = sum(path.stat().st_size for path in index.rglob("*") if path.is_file())
        facts = info(index)
        parts = ", ".join(f"{part} {bits:.2f}" for part, bits in facts["bits_per_kmer"].items())
        figure(f"bits per k-mer, {options} ({parts})", 8 * stored / facts["n_kmers"], most=most)
        return float(8 * stored / facts["n_kmers"])

    bare = bits(f"{POOLED} --payload set", most=32)
    bits(f"{POOLED} --payload set --evidence approx -b 8", most=21)
    figure("bits that presence adds", bits("--payload presence") - bare, most=10)
    counts = info(bench.index("--payload counts", bench.files("genomes")))
    values = sum(sample["kmers"] for sample in counts["samples"]) / counts["n_kmers"]
    figure("bits that counts add", bits("--payload counts") - bare, most=8 * (3 * values + 2))


def start_up(bench: Bench) -> None:
    """The quick commands, and a first build that has to compile."""
    index = bench.index(POOLED, bench.files("genomes"))
    usage, _, lookup = bench.race(
        Contender("--help", [obikmer("--help")]),
        Contender("info", [obikmer("info", index)]),
        Contender("lookup", [obikmer("lookup", index, "GATTACACCGTAGCTTGACGGATCCATGCAA")]),
    )
    figure("seconds of --help", usage.seconds, most=0.3)
    figure("seconds of lookup", lookup.seconds, most=1.5)
    first = ["env", f"OBIKMER_CACHE_DIR={bench.folder()}", *obikmer("build -o index", *bench.files("bee"))]
    cold, warm = bench.once(first), bench.once(first)
    figure("seconds of a build of bee", warm.seconds)
    figure("seconds of compilation", cold.seconds - warm.seconds, most=60)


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


BENCHMARKS = [reference, kmc_equality, kmc, assemblies, bcalm, one_gzip, size, start_up, tenfold, repeats]
