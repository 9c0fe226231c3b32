"""Generated inputs, all seeded. Each function fills the folder that it is given."""

import gzip
import itertools
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

READ_LENGTH = 150
BATCH = 100_000
_BASES = np.frombuffer(b"ACGT", np.uint8)
_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_ID_DIGITS = 9
Letters = NDArray[np.uint8]


def substitute(letters: Letters, places: NDArray[np.int64], rng: np.random.Generator) -> None:
    others = np.searchsorted(_BASES, letters[places]) + rng.integers(1, 4, places.size)
    letters[places] = _BASES[others % 4]


def strains(folder: Path, number: int) -> None:
    """Strains of four random ancestors of 200 kb, each with 200 substitutions of its own."""
    rng = np.random.default_rng(1)
    ancestors = rng.choice(_BASES, (4, 200_000))
    for strain in range(number):
        genome = ancestors[strain % 4].copy()
        substitute(genome, rng.integers(0, genome.size, 200), rng)
        (folder / f"strain{strain:04}.fa").write_bytes(b">strain%d\n%s\n" % (strain, genome.tobytes()))


def contigs(folder: Path) -> None:
    """A fragmented assembly: 100,000 random contigs of 200 bases or more, 800 on average."""
    rng = np.random.default_rng(1)
    with gzip.open(folder / "contigs.fa.gz", "wb", 1) as file:
        for number, length in enumerate(200 + rng.exponential(600, 100_000).astype(int)):
            file.write(b">contig%d\n%s\n" % (number, rng.choice(_BASES, length).tobytes()))


def long_reads(folder: Path, genomes: Sequence[Path]) -> None:
    """30,000 reads of 10 kb on average. Of their bases, 3% are wrong, 1% lost and 1% doubled."""
    rng, bases = np.random.default_rng(1), np.concatenate([both_strands(path) for path in genomes])
    with igzip.open(folder / "reads.fq.gz", "wb") as file:
        for number, length in enumerate(500 + rng.exponential(9500, 30_000).astype(int)):
            start = rng.integers(bases.size - length)
            read = bases[start : start + length].repeat(rng.choice(3, length, p=[0.01, 0.98, 0.01]))
            substitute(read, rng.integers(0, read.size, read.size * 3 // 100), rng)
            qualities = rng.integers(38, 63, read.size, np.uint8)
            file.write(b"@read%d\n%s\n+\n%s\n" % (number, read.tobytes(), qualities.tobytes()))


def repeated(folder: Path, read: bytes, batches: int) -> None:
    """One read, `batches` times BATCH times."""
    member = igzip.compress(b"@read\n%s\n+\n%s\n" % (read, b"I" * len(read)) * BATCH)
    with open(folder / "reads.fq.gz", "wb") as file:
        file.writelines(itertools.repeat(member, batches))


def random_read() -> bytes:
    return np.random.default_rng(1).choice(_BASES, READ_LENGTH).tobytes()


def decompressed(folder: Path, files: Sequence[Path]) -> None:
    with open(folder / "reads.fq", "wb") as plain:
        for path in files:
            with igzip.open(path) as stream:
                shutil.copyfileobj(stream, plain)


def concatenated(folder: Path, files: Sequence[Path]) -> None:
    with open(folder / "reads.fq.gz", "wb") as joined:
        for path in files:
            with open(path, "rb") as member:
                shutil.copyfileobj(member, joined)


def reads(folder: Path, genomes: Sequence[Path], models: Sequence[Path], times: int) -> None:
    """For each FASTQ of `models`, one with `times` as many reads from genomes at log-normal abundances.

    The qualities are the model's and decide where errors fall, so that the files compress like it
    and have its share of erroneous k-mers.
    """
    strands = [both_strands(path) for path in genomes]
    sizes = np.array([strand.size for strand in strands])
    shares, letters = sizes * np.random.default_rng(1).lognormal(0, 1, sizes.size), np.concatenate(strands)

    def write(seed: int, model: Path) -> None:
        qualities, model_reads = _qualities(model)
        _sequence(folder / model.name, (letters, sizes, shares), qualities, times * model_reads, seed)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, itertools.count(2), models))


def diverse_reads(folder: Path, model: Path, bases: int) -> None:
    """Files of up to 250 Mbp from one community of 1,000 random genomes, most of them at a depth under 1."""
    rng, sizes, n_files = np.random.default_rng(1), np.full(1000, bases // 2000), max(bases // 250_000_000, 4)
    letters = rng.integers(0, 4, sizes.sum(), np.uint8)
    for genome in letters.reshape(sizes.size, -1):
        genome[:] = _BASES[genome]
    community, (qualities, _) = (letters, sizes, rng.lognormal(0, 1.5, sizes.size)), _qualities(model)

    def write(seed: int) -> None:
        _sequence(
            folder / f"reads{seed:03}.fq.gz", community, qualities, bases // n_files // READ_LENGTH, seed
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, range(n_files)))


def _sequence(
    path: Path, community: tuple[NDArray[Any], ...], qualities: Letters, n_reads: int, seed: int
) -> None:
    """A community is its genomes end to end, their sizes, and their shares of the reads."""
    rng, (genomes, sizes, shares) = np.random.default_rng(seed), community
    windows, errors = (
        sliding_window_view(genomes, READ_LENGTH),
        np.cumsum(10 ** ((33.0 - qualities.ravel()) / 10)),
    )
    with open(path, "wb") as file:
        for first in range(0, n_reads, len(qualities)):
            sources = rng.choice(sizes.size, len(qualities), p=shares / shares.sum())
            letters = windows[(sizes.cumsum() - sizes)[sources] + rng.integers(sizes[sources] - READ_LENGTH)]
            draws = np.sort(rng.uniform(0, errors[-1], rng.poisson(errors[-1])))
            substitute(letters.reshape(-1), np.searchsorted(errors, draws), rng)
            file.write(igzip.compress(_fastq(first, letters, qualities), 1, mtime=0))


def both_strands(fasta: Path) -> Letters:
    with gzip.open(fasta) as lines:
        bases = b"".join(line.strip() for line in lines if not line.startswith(b">")).upper()
    return np.frombuffer(bases + bases.translate(_COMPLEMENT)[::-1], np.uint8)


def _qualities(fastq: Path) -> tuple[Letters, int]:
    """The quality lines of the first reads, and the number of reads."""
    with igzip.open(fastq) as stream:
        first = [line.rstrip() for line in itertools.islice(stream, 3, 4 * BATCH, 4)]
        rest = sum(block.count(b"\n") for block in iter(lambda: stream.read(1 << 20), b"")) // 4
    return np.frombuffer(b"".join(first), np.uint8).reshape(-1, READ_LENGTH), len(first) + rest


def _fastq(first: int, letters: Letters, qualities: Letters) -> bytes:
    def column(text: bytes) -> Letters:
        return np.broadcast_to(np.frombuffer(text, np.uint8), (len(letters), len(text)))

    numbers = np.arange(first, first + len(letters))[:, None]
    digits = (numbers // 10 ** np.arange(_ID_DIGITS)[::-1] % 10 + ord("0")).astype(np.uint8)
    parts = [column(b"@read"), digits, column(b"\n"), letters, column(b"\n+\n"), qualities, column(b"\n")]
    return np.hstack(parts).tobytes()
