"""The time to group many files into samples, which should grow in proportion."""

import gzip
from pathlib import Path

from benchmarks.harness import Bench, Contender, obikmer, ratio

SPELLINGS = ("s{0}_S{0}_L001_R{1}_001.fastq.gz", "s{0}.R{1}.fq.gz", "SRR{0}_{1}.fastq", "s{0}.{1}.clean.fq")


def write_pairs(folder: Path, n_files: int) -> None:
    for sample in range(n_files // 2):
        for mate in (1, 2):
            name = SPELLINGS[sample % len(SPELLINGS)].format(sample, mate)
            reads = (
                f"@M1:7:FC:1:{sample}:{n}:5 {mate}:N:0:1\n{'ACGT' * 25}\n+\n{'I' * 100}\n" for n in range(9)
            )
            text = "".join(reads).encode()
            (folder / name).write_bytes(gzip.compress(text, 1) if name.endswith(".gz") else text)


def grouping(bench: Bench) -> None:
    """`build --dry-run` of 100,000 files of paired reads, and of 10,000."""
    folders = {n: bench.cached(f"pairs-{n}", write_pairs, n) for n in (100_000, 10_000)}
    many, few = bench.race(
        *(Contender(f"{n:,} files", [obikmer("build -o index --dry-run", own)]) for n, own in folders.items())
    )
    bench.agree("samples", len({row.split("\t")[0] for row in many.stdout.splitlines()[1:]}), 50_000)
    ratio(many, few, most=11)


BENCHMARKS = [grouping]
