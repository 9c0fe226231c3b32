"""Screening reads: against `query`, and against BBDuk."""

import gzip
from pathlib import Path

from benchmarks import simulate
from benchmarks.building import POOLED
from benchmarks.harness import Bench, Contender, Result, Words, obikmer, ratio


def _records(path: Path) -> int:
    with open(path, "rb") as fastq:
        return sum(1 for _ in fastq) // 4


def screen(bench: Bench) -> None:
    """`screen` of plain FASTQ against `query` of it, both into files."""
    reads = bench.cached("plain-cohort", simulate.decompressed, bench.files("cohort")[:2]) / "reads.fq"
    index = bench.index(POOLED, bench.files("genomes"))
    screened, queried = bench.race(
        Contender("screen", [obikmer("screen -o kept", index, reads)]),
        Contender("query", [obikmer("query --no-header --min-fraction 0.1 -o hits", index, reads)]),
    )
    hits = (queried.folder / "hits").read_bytes().count(b"\n")
    bench.agree("reads kept", _records(screened.folder / "kept" / reads.name), hits)
    ratio(screened, queried, most=1.3)


def bbduk(bench: Bench) -> None:
    """Building `genomes` and screening `cohort` against it, against BBDuk without middle-base masking."""
    genomes, cohort = bench.files("genomes"), bench.files("cohort")
    # BBDuk takes one pair of files, and would otherwise load the genomes for each sample.
    ones, others = (
        bench.cached(f"cohort-R{mate}", _joined, cohort[mate - 1 :: 2], mate) / f"reads_R{mate}.fq.gz"
        for mate in (1, 2)
    )
    # All the genomes leave no pair, so the answers are also compared with one of them.
    _pairs_agree(bench, [bench.once(*one.steps) for one in _depleting(genomes[:1], *cohort[:2])], cohort[0])
    results = bench.race(*_depleting(genomes, ones, others))
    _pairs_agree(bench, results, ones)
    ratio(*results, most=0.4)


def _depleting(genomes: list[Path], ones: Path, others: Path) -> list[Contender]:
    ours = [
        obikmer("build -o index --label genomes --payload set --theta 0", *genomes),
        obikmer("screen index --deplete --min-fraction 0 -o .", ones, others),
    ]
    files = f"ref={','.join(map(str, genomes))} in={ones} in2={others} out={ones.name} out2={others.name}"
    theirs: list[Words] = [
        ["bbduk.sh", "-Xmx2g", "k=31", "maskmiddle=f", "threads=2", "ordered=t", *files.split()]
    ]
    return [Contender("obikmer", ours), Contender("bbduk", theirs)]


def _pairs_agree(bench: Bench, results: list[Result], ones: Path) -> None:
    kept = [gzip.decompress((result.folder / ones.name).read_bytes()).count(b"\n") // 4 for result in results]
    bench.agree("pairs kept", *kept)


def _joined(folder: Path, files: list[Path], mate: int) -> None:
    with open(folder / f"reads_R{mate}.fq.gz", "wb") as joined:
        joined.writelines(path.read_bytes() for path in files)


BENCHMARKS = [screen, bbduk]
