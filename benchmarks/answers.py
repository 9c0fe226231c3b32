"""Answers on large inputs, against known figures and KMC."""

from pathlib import Path

from benchmarks import peers
from benchmarks.building import POOLED
from benchmarks.harness import Bench, figure, info, obikmer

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


def reference(bench: Bench) -> None:
    """The known numbers of k-mers of each data set."""
    for name, options, distinct, occurrences in REFERENCE:
        facts = info(bench.index(f"{POOLED} {options}", bench.files(name)))
        bench.agree(f"{name} {options}, distinct", facts["n_kmers"], distinct)
        if occurrences:
            bench.agree(f"{name} {options}, occurrences", facts["samples"][0]["total"], occurrences)


def kmc_equality(bench: Bench) -> None:
    """The sorted dump against KMC's, at odd and even k of both widths."""
    digest = ["sh", "-c", "cksum < dump && rm -r ./*"]
    for name in ("bee", "genomes"):
        for k in (24, 31, 32, 33, 47, 62, 63):
            making = obikmer(f"build -o index {POOLED} --theta 0 -k {k}", *bench.files(name))
            counter = peers.kmc(bench.files(name), k)
            ours = bench.once(making, obikmer("dump --sorted --no-header -o dump index"), digest)
            theirs = bench.once(
                *counter.before, *counter.steps, peers.kmc_dump(Path("counts"), "dump", "-s"), digest
            )
            bench.agree(f"{name}, k = {k}, checksum and bytes", ours.stdout.split(), theirs.stdout.split())


def barcodes(bench: Bench) -> None:
    """Tens of millions of k-mers under a few minimizers: built, compacted and queried in 1 GB."""
    files, small = bench.files("barcodes"), "--workers 2 --memory 1G"
    folder = bench.folder()
    results = {
        "build": bench.once(obikmer(f"build {POOLED} --theta 0 {small} -o", folder / "index", *files)),
        "compact": bench.once(obikmer(f"compact -m 13 {small}", folder / "index")),
        "query": bench.once(obikmer(f"query --no-header -o rows {small}", folder / "index", *files)),
    }
    for name, result in results.items():
        figure(f"{name}, seconds", result.seconds)
        figure(f"{name}, peak GB", result.peak_bytes / 1e9, most=1)
    with open(results["query"].folder / "rows") as rows:
        found = sum(int(row.split("\t")[2]) for row in rows)
    bench.agree("k-mers found", found, info(folder / "index")["samples"][0]["total"])
    counter = peers.kmc(files)
    histogram = ["kmc_tools", "-hp", "transform", "counts", "histogram", "spectrum", "-cx1000000"]
    theirs = bench.once(*counter.before, *counter.steps, histogram, ["awk", "$2 > 0", "spectrum"])
    ours = bench.once(obikmer("spectrum --no-header", folder / "index")).stdout
    pairs = [[line.split()[-2:] for line in text.splitlines()] for text in (ours, theirs.stdout)]
    bench.agree(f"the spectrum, of {len(pairs[1])} counts, is KMC's", pairs[0] == pairs[1], True)


BENCHMARKS = [reference, kmc_equality, barcodes]
