"""Collections of samples: growing them, and comparing them."""

import json
import re
from pathlib import Path

from benchmarks import peers, simulate
from benchmarks.harness import Bench, Contender, figure, info, obikmer, ratio, within_memory

SIMKA_MATRICES = {"bray-curtis": "abundance_braycurtis", "jaccard": "presenceAbsence_jaccard"}
METAGENOME_DISTINCT = 79_781_882


def simka(bench: Bench) -> None:
    """`cohort` indexed and compared by all the metrics, against Simka."""
    files = bench.files("cohort")
    samples = {
        mates[0].name.split("_")[0]: list(mates) for mates in zip(files[::2], files[1::2], strict=True)
    }
    distances = obikmer("distance index --metric all -o matrices/")
    plain, filtered, peer = bench.race(
        Contender("obikmer --theta 0", [obikmer("build -o index --theta 0", *files), distances]),
        Contender("obikmer", [obikmer("build -o index", *files), distances]),
        peers.simka(samples),
    )
    for metric, name in SIMKA_MATRICES.items():
        ours = peers.read_matrix(plain.folder / f"matrices/{metric}.tsv")
        theirs = peers.read_matrix(peer.folder / f"out/mat_{name}.csv.gz")
        close = sum(abs(ours[pair] - value) <= 1e-6 for pair, value in theirs.items())
        bench.agree(f"{metric}, distances within 1e-6", close, len(samples) ** 2)
    ratio(plain, peer)
    ratio(filtered, peer, most=0.09)


def add(bench: Bench) -> None:
    """Adding the last sample of `cohort`, against building all twelve again."""
    files = bench.files("cohort")
    copy = ["cp", "-r", bench.index("", files[:-2]), "index"]
    added, rebuilt = bench.race(
        Contender("add", [obikmer("add index", *files[-2:])], before=[copy]),
        Contender("rebuild", [obikmer("build -o index", *files)]),
    )
    bench.agree("k-mers", *(info(result.folder / "index")["n_kmers"] for result in (added, rebuilt)))
    ratio(added, rebuilt, most=0.3)


def strains(bench: Bench) -> None:
    """200 and 2,000 generated strains, within 2 GB and 256 open files."""
    limited = ["prlimit", "--nofile=256"]
    folders = {number: bench.cached(f"strains-{number}", simulate.strains, number) for number in (200, 2000)}
    few, many = bench.race(
        *(
            Contender(f"{number} strains", [[*limited, *obikmer("build -o index --memory 2G", folder)]])
            for number, folder in folders.items()
        )
    )
    index, strain = many.folder / "index", folders[2000] / "strain0000.fa"
    query, jaccard = bench.race(
        Contender("query", [[*limited, *obikmer("query --memory 2G --no-header", index, strain)]]),
        Contender(
            "jaccard", [[*limited, *obikmer("distance --memory 2G --metric jaccard -o matrix", index)]]
        ),
    )
    _, kmers, _, own, *_ = query.stdout.split("\t")
    bench.agree("k-mers of a strain in its own column", own, kmers)
    ratio(many, few, most=10)
    for result in (few, many):
        figure(f"objects of {result.name}", sum(path.is_file() for path in result.folder.rglob("*")))
    for result in (many, query, jaccard):
        within_memory(result)


def species(bench: Bench) -> None:
    """Whether the trees of `genomes` group its species."""
    index = bench.index("--payload counts", bench.files("genomes"))
    rows = [line.split(",") for line in (bench.data / "genomes/species.csv").read_text().split()[1:]]
    everyone = {label for label, _ in rows}
    groups = [{label for label, kind in rows if kind == wanted} for wanted in {kind for _, kind in rows}]
    for method in ("nj", "upgma"):
        clades = _clades(bench.once(obikmer(f"distance --metric mash --tree {method}", index)).stdout)
        grouped = sum(group in clades or everyone - group in clades for group in groups)
        bench.agree(f"{method}, species on a branch of their own", grouped, len(groups))


def specific(bench: Bench) -> None:
    """The k-mers of all five S. aureus and of no other genome, against KMC's set operations."""
    files, sheet = bench.files("genomes"), bench.data / "genomes/species.csv"
    aureus = {line.split(",")[0] for line in sheet.read_text().split() if line.endswith(",S.Aureus")}
    inside = [path for path in files if path.name.removesuffix(".fa.gz") in aureus]
    groups = [*([path] for path in inside), [path for path in files if path not in inside]]
    counted = [bench.once(*kmc.before, *kmc.steps).folder / "counts" for kmc in map(peers.kmc, groups)]
    digest = ["sh", "-c", "cut -f 1 dump | LC_ALL=C sort | tee sorted | cksum && wc -l < sorted"]
    theirs = bench.once(
        *peers.kmc_specific(counted[:-1], counted[-1]), peers.kmc_dump(Path("result"), "dump"), digest
    )
    ours = bench.once(
        obikmer("build -o index --theta 0", *files),
        obikmer("annotate index", sheet),
        obikmer("filter index -o chosen --ingroup species=S.Aureus --outgroup species!=S.Aureus"),
        obikmer("dump chosen --no-header -o dump"),
        digest,
    )
    bench.agree("genomes of the ingroup", len(inside), 5)
    bench.agree("checksum, bytes and k-mers", ours.stdout.split(), theirs.stdout.split())


def _clades(newick: str) -> list[set[str]]:
    closed: list[set[str]] = []
    unclosed: list[set[str]] = [set()]
    for token in re.findall(r"[()]|(?<=[(,])[^(),:]+", newick):
        if token == "(":
            unclosed.append(set())
        elif token == ")":
            closed.append(unclosed.pop())
            unclosed[-1] |= closed[-1]
        else:
            unclosed[-1].add(token.strip("'"))
    return closed


def ntcard(bench: Bench) -> None:
    """The estimated spectrum of `metagenome`, against ntCard's."""
    files = bench.files("metagenome")
    ours, peer = bench.race(
        Contender("obikmer", [obikmer("estimate spectrum --json", *files)]), peers.ntcard(files)
    )
    figure("error of f0, %", 100 * abs(json.loads(ours.stdout)["f0"] / METAGENOME_DISTINCT - 1), most=1)
    ratio(ours, peer, most=0.5)


BENCHMARKS = [simka, add, strains, species, specific, ntcard]
