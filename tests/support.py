"""Sequences that are hard to index, and indexes as plain dictionaries."""

import io
import random

import numpy as np
from hypothesis import strategies as st

from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.work import WorkArrays
from tests import oracle

kmer_sizes = st.sampled_from([11, 12, 16, 21, 22, 30, 31])
# The whole range, and more often the lengths at which one word fills and two begin and end.
any_kmer_size = st.sampled_from([31, 32, 33, 63]) | st.integers(11, 63)


class DirtyWork(WorkArrays):
    """Hands out arrays full of junk, as reused ones may be."""

    def empty(self, size, dtype):
        array = super().empty(size, dtype)
        array.view("u1")[:] = 0xB7
        return array


def encoded(kmers, k):
    """Strings as the array that kernels take."""
    numbers = map(oracle.encode, kmers)
    return np.array([divmod(number, 2**64) if k > 32 else number for number in numbers], kmer_dtype(k))


def random_bases(rng, size, alphabet="ACGT"):
    return "".join(rng.choices(alphabet, k=size))


def mutated(rng, bases, rate):
    return "".join(rng.choice("ACGT") if rng.random() < rate else base for base in bases)


def awkward_reads(rng, genome, count):
    """Reads of both strands of `genome`, with errors, among palindromes, cycles, repeats and non-bases."""

    def read():
        start = rng.randrange(len(genome))
        piece = genome[start : start + rng.choice([5, 31, 60, 150])]
        unit = random_bases(rng, rng.choice([1, 2, 3, 7, 40]))
        return rng.choice(
            [
                piece,
                piece,
                oracle.reverse_complement(piece),
                mutated(rng, piece, 0.03),
                piece + oracle.reverse_complement(piece),
                (unit * 100)[:100],
                piece[:40] + rng.choice(["N", "-", "RY"]) + piece[40:],
                piece.lower().replace("t", "u"),
                random_bases(rng, 60, "AAAATTTCG"),
            ]
        )

    return [read() for _ in range(count)]


@st.composite
def read_sets(draw, most=40):
    rng = random.Random(draw(st.integers(0, 2**32)))
    return awkward_reads(rng, random_bases(rng, 400), draw(st.integers(0, most)))


def write_fasta(path, reads):
    path.write_text("".join(f">r{number}\n{read}\n" for number, read in enumerate(reads)))
    return path


def dumped(index, **compute):
    """Each k-mer's row, by `dump`, which must name no k-mer twice."""
    text = io.BytesIO()
    index.dump(text, header=False, **compute)
    rows = [line.split("\t") for line in text.getvalue().decode().splitlines()]
    table = {kmer: tuple(map(int, values)) for kmer, *values in rows}
    assert len(table) == len(rows)
    return table


def spectra_of(index):
    return {
        label: dict(zip(*map(list, spectrum), strict=True)) for label, spectrum in index.spectrum().items()
    }


def unitigs_of(index):
    text = io.BytesIO()
    index.unitigs(text)
    return text.getvalue().decode().splitlines()[1::2]
