"""What an index takes on disk."""

from pathlib import Path

from benchmarks.building import POOLED, contigs, long_reads
from benchmarks.harness import Bench, figure, info

_SET = f"{POOLED} --payload set --theta 0"


def _bits(bench: Bench, name: str, options: str, files: list[Path], most: float | None = None) -> None:
    index = bench.index(options, files)
    stored = sum(path.stat().st_size for path in index.rglob("*") if path.is_file())
    figure(f"bits per k-mer, {name} {options}", 8 * stored / info(index)["n_kmers"], most=most)


def size(bench: Bench) -> None:
    """Bits per k-mer on disk, everything included, in both layouts."""
    cases = [
        ("genomes", _SET, bench.files("genomes"), 9),
        ("genomes", f"{_SET} -k 63", bench.files("genomes"), 8),
        ("chrx", _SET, bench.files("chrx"), 9.5),
        ("contigs", _SET, contigs(bench), 10),
        ("long reads", _SET, long_reads(bench), 10),
        ("genomes", "--payload counts", bench.files("genomes"), 11),
        ("metagenome", "--min-count 2", bench.files("metagenome"), 12.5),
        ("cohort", "--payload counts", bench.files("cohort"), 19),
        ("strains", "--payload presence", bench.files("strains"), 50),
    ]
    for name, options, files, most in cases:
        _bits(bench, name, options, files, most)
        _bits(bench, name, f"{options} --layout mphf", files)
    _bits(bench, "genomes", f"{_SET} --evidence approx -b 8", bench.files("genomes"))


BENCHMARKS = [size]
