"""Reads of a host and of microbes with known rates of errors. The id of each starts with its set's name."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from benchmarks.simulate import READ_LENGTH, Letters, both_strands, substitute

_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_FRAGMENT_LENGTH = 400
_SHORT_ERRORS, _LONG_ERRORS = (0.002,), (0.01, 0.05, 0.1, 0.15)


class ReadSet(NamedTuple):
    is_host: bool
    is_long: bool
    errors: float
    divergence: float
    """The share of bases in which the sequenced genome differs from the reference."""
    size: int

    @property
    def name(self) -> str:
        origin = f"host{self.divergence:.1%}" if self.is_host else "microbes"
        return f"{origin}-{'long' if self.is_long else 'pairs'}{self.errors:.1%}"


SETS = [
    *(ReadSet(True, False, errors, d, 100_000) for errors in _SHORT_ERRORS for d in (0.001, 0.01)),
    *(ReadSet(True, True, errors, d, 5000) for errors in _LONG_ERRORS for d in (0.001, 0.01)),
    *(ReadSet(False, False, errors, 0, 300_000) for errors in _SHORT_ERRORS),
    *(ReadSet(False, True, errors, 0, 20_000) for errors in _LONG_ERRORS),
]


def write_sets(folder: Path, host: Path, genomes: Sequence[Path]) -> None:
    """Write pairs_R1.fq, pairs_R2.fq and long.fq. Long reads have 500 bases or more, 5,000 on average."""
    rng = np.random.default_rng(1)
    sources = {True: _without_gaps([host]), False: _without_gaps(genomes)}
    with (
        open(folder / "long.fq", "wb") as long,
        open(folder / "pairs_R1.fq", "wb") as firsts,
        open(folder / "pairs_R2.fq", "wb") as seconds,
    ):
        for each in SETS:
            bases = sources[each.is_host].copy()
            substitute(bases, rng.integers(0, bases.size, int(bases.size * each.divergence)), rng)
            for number in range(each.size):
                name = f"{each.name}:{number}"
                length = int(500 + rng.exponential(4500)) if each.is_long else _FRAGMENT_LENGTH
                start = rng.integers(bases.size - length)
                read = _with_errors(bases[start : start + length], each.errors, each.is_long, rng)
                if each.is_long:
                    _write(long, name, read)
                else:
                    _write(firsts, name, read[:READ_LENGTH])
                    _write(seconds, name, read.translate(_COMPLEMENT)[::-1][:READ_LENGTH])


def _without_gaps(genomes: Sequence[Path]) -> Letters:
    bases = np.concatenate([both_strands(path) for path in genomes])
    return bases[np.isin(bases, list(b"ACGT"))]


def _with_errors(bases: Letters, rate: float, has_indels: bool, rng: np.random.Generator) -> bytes:
    """With indels, 40% of the errors are wrong bases, 30% are lost ones and 30% are inserted ones."""
    places = rng.integers(0, bases.size, rng.poisson(rate * bases.size))
    n_indels = int(0.3 * places.size + rng.random()) * has_indels
    read, copies = bases.copy(), np.ones(bases.size, np.int64)
    substitute(read, places[2 * n_indels :], rng)
    if n_indels:
        copies[places[:n_indels]], copies[places[n_indels : 2 * n_indels]] = 0, 2
        read = read.repeat(copies)
        substitute(read, copies.cumsum()[copies == 2] - 1, rng)
    return read.tobytes()


def _write(file: BinaryIO, name: str, read: bytes) -> None:
    file.write(b"@%s\n%s\n+\n%s\n" % (name.encode(), read, b"5" * len(read)))
