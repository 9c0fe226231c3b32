"""Mutants of a genome, and reads of them at a known depth."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.simulate import READ_LENGTH, Letters, substitute


def mutated(letters: Letters, share: float, rng: np.random.Generator) -> Letters:
    """A copy in which that share of the bases are other ones."""
    copy = letters.copy()
    substitute(copy.reshape(-1), rng.choice(copy.size, round(share * copy.size), replace=False), rng)
    return copy


def short_reads(genome: Letters, depth: float, rng: np.random.Generator) -> bytes:
    """FASTA of single reads with 0.2% of errors."""
    windows = sliding_window_view(genome, READ_LENGTH)
    reads = mutated(
        windows[rng.integers(len(windows), size=round(depth * genome.size / READ_LENGTH))], 0.002, rng
    )
    return b"".join(b">read\n%b\n" % read.tobytes() for read in reads)
