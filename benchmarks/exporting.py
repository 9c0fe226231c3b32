"""Taking everything out of an index: as k-mers, as unitigs and as a matrix."""

import hashlib
from pathlib import Path

from benchmarks import peers
from benchmarks.building import POOLED
from benchmarks.harness import Bench, Contender, figure, obikmer, ratio

_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_SORTING_MEMORY = 450_000_000


def dump(bench: Bench) -> None:
    """`dump` against `kmc_tools transform dump`."""
    counter = peers.kmc(bench.files("genomes"))
    database = bench.once(*counter.before, *counter.steps).folder / "counts"
    index = bench.index(f"{POOLED} --theta 0", bench.files("genomes"))
    ours, peer = results = bench.race(
        Contender("obikmer", [obikmer("dump --no-header -o dump", index)]),
        Contender("kmc_tools", [peers.kmc_dump(database, "dump")]),
    )
    bench.agree("bytes", *((result.folder / "dump").stat().st_size for result in results))
    ratio(ours, peer, most=1)


def sorted_dump(bench: Bench) -> None:
    """`dump --sorted` of `cohort` at k = 63, ten times its --memory as text, against `sort` of the dump."""
    index, digest = bench.index("-k 63", bench.files("cohort")), "cksum < dump && rm dump"
    line = f"dump --sorted --no-header --workers 1 --memory {_SORTING_MEMORY} -o dump"
    ours = bench.once(obikmer(line, index), ["sh", "-c", digest])
    sorting = ["sh", "-c", f"LC_ALL=C sort -S 8G -T . -o dump dump && {digest}"]
    theirs = bench.once(obikmer("dump --no-header -o dump", index), sorting)
    bench.agree("checksum and bytes", ours.stdout.split(), theirs.stdout.split())
    figure("times --memory, as text", int(ours.stdout.split()[1]) / _SORTING_MEMORY, least=10)
    figure("peak MB", ours.peak_bytes / 1e6, most=_SORTING_MEMORY / 1e6)
    figure("time of dump --sorted / dump, then sort", ours.seconds / theirs.seconds)


def _unitigs_digest(fasta: Path) -> tuple[int, str]:
    """The number of unitigs, and a digest that ignores their order, their strand and where a cycle opens."""
    total = number = 0
    with open(fasta, "rb") as lines:
        for sequence in (line.rstrip() for line in lines if line[:1] != b">"):
            strands = [sequence, sequence.translate(_COMPLEMENT)[::-1]]
            if sequence[:30] == sequence[-30:]:
                strands = [strand[i : i + 31] for strand in strands for i in range(len(sequence) - 30)]
            total += int.from_bytes(hashlib.sha256(b"%d%b" % (len(sequence), min(strands))).digest()[:8])
            number += 1
    return number, f"{total % 2**64:016x}"


def bcalm(bench: Bench) -> None:
    """`genomes` indexed and its maximal unitigs written, against BCALM. Then the same after `add`s."""
    files, assemble = bench.files("genomes"), obikmer("unitigs index --maximal -o unitigs.fa")
    ours, peer = bench.race(
        Contender("obikmer", [obikmer(f"build -o index {POOLED} --theta 0", *files), assemble]),
        peers.bcalm(files),
    )
    grown = bench.once(
        obikmer("build -o index --theta 0 --partition-bits 6", *files[:7]),
        obikmer("add index", *files[7:14]),
        obikmer("add index", *files[14:]),
        assemble,
    )
    expected = _unitigs_digest(peer.folder / "graph.unitigs.fa")
    bench.agree("unitigs", _unitigs_digest(ours.folder / "unitigs.fa"), expected)
    bench.agree(
        "unitigs of 3 layers in 64 partitions", _unitigs_digest(grown.folder / "unitigs.fa"), expected
    )
    ratio(ours, peer, most=0.15)
    if not (bench.cache / "unitigs").exists():
        bench.cached("unitigs", peers.keep_unitigs, peer.folder)


def export(bench: Bench) -> None:
    """The matrix of `strains` as Zarr, in 2 GB."""
    index = bench.index("--payload presence", bench.files("strains"))
    result = bench.once(obikmer("export --memory 2G -o matrix.zarr", index))
    figure("seconds", result.seconds)
    figure(
        "MB on disk", sum(path.stat().st_size for path in result.folder.rglob("*") if path.is_file()) / 1e6
    )
    figure("peak GB", result.peak_bytes / 1e9, most=2)


BENCHMARKS = [dump, sorted_dump, bcalm, export]
