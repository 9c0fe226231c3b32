"""Which reads match: by the number of their k-mers, and of those that are found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.index.layers.searcher import Answers
from obikmer.index.settings import whole_number
from obikmer.kernels.jit import I64Array, I64Matrix, I64View, U8View
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.pipeline.search.interface import Search

Flags = NDArray[np.bool_]

# The fragments of a batch on which the shortcut is tried first.
_TRIAL = 256


@dataclass(frozen=True)
class Thresholds:
    """What a read, or mates together, must have found to match."""

    min_found: int
    min_fraction: float

    def __post_init__(self) -> None:
        whole_number("--min-found", self.min_found, 0, 1 << 62)
        if not 0 <= self.min_fraction <= 1:
            raise UsageError(f"--min-fraction must be from 0 to 1, not {self.min_fraction!r}.")

    @classmethod
    def of(cls, min_found: int, min_fraction: float, *, sensitive: bool) -> "Thresholds":
        given = cls(min_found, min_fraction)
        if sensitive and given != DEFAULT:
            raise UsageError(
                f"--sensitive stands for --min-found {SENSITIVE.min_found} --min-fraction "
                f"{SENSITIVE.min_fraction}. To change either, give both and leave it out."
            )
        return SENSITIVE if sensitive else given

    def matches(self, sums: I64Matrix) -> Flags:
        """For rows of `kmers` and `found`. In floating point 7 / 100 is 0.07, but 0.07 * 100 is not 7."""
        kmers, found = sums[:, POSSIBLE], sums[:, FOUND]
        has_share = (found / np.maximum(kmers, 1) >= self.min_fraction) | (kmers == 0)
        return (found >= self.min_found) & has_share

    def falls_short(self, sums: I64Matrix) -> Flags:
        """Which have enough k-mers found, but too small a share."""
        return (sums[:, FOUND] >= self.min_found) & ~self.matches(sums)


DEFAULT = Thresholds(1, 0.1)
# A read with 15% of errors keeps 0.6% of its 31-mers. One k-mer alone, or under 0.2% of them, is more often
# a simple repeat that a microbe has too. The benchmark `host-accuracy` measures both sides.
SENSITIVE = Thresholds(2, 0.002)


class ReadClassifier(NamedTuple):
    """Searches fragments as far as their verdicts need. The reads are those of a `ReadBatch`."""

    search: Search
    thresholds: Thresholds
    window: int
    n_files: int
    stride: int
    filters_late: bool
    """Whether the k-mers of low complexity are counted only where that can change a verdict."""
    least_gain: float = 1.5
    """A batch takes the shortcut if, in the trial, that settles this many times the letters that it reads."""

    def in_full(self, reads: Strings) -> I64Matrix:
        """The `kmers` and `found` of each fragment. `kmers` may be too high, where it does not matter."""
        sums = self._sums(reads, exact_possible=not self.filters_late)
        if self.filters_late and (in_doubt := self.thresholds.falls_short(sums)).any():
            sums[in_doubt] = self._sums(self._only(in_doubt, reads), exact_possible=True)
        return sums

    def with_shortcut(self, reads: Strings) -> I64Matrix:
        """The same, but a fragment is searched no further if the start of its first read makes it match."""
        sizes = np.hstack(list(np.diff(reads.starts).reshape(self.n_files, -1, self.stride)))
        trial = np.arange(0, len(sizes), len(sizes) // _TRIAL + 1)
        sums, n_letters = self._by_heads(reads, sizes[trial], trial)
        if sizes[trial[self.thresholds.matches(sums)]].sum() < self.least_gain * n_letters:
            return self.in_full(reads)
        sums, _ = self._by_heads(reads, sizes, np.arange(len(sizes)))
        if (is_open := ~self.thresholds.matches(sums)).any():
            sums[is_open] = self.in_full(self._only(is_open, reads))
        return sums

    def _sums(self, reads: Strings, *, exact_possible: bool) -> I64Matrix:
        answers = self.search(reads, exact_possible=exact_possible)
        return by_fragment(sums_of(answers), self.n_files, self.stride)

    def _only(self, chosen: Flags, reads: Strings) -> Strings:
        numbers = np.flatnonzero(np.tile(np.repeat(chosen, self.stride), self.n_files))
        return _copies_of(reads.text, reads.starts[numbers], reads.starts[numbers + 1])

    def _by_heads(self, reads: Strings, sizes: I64Matrix, chosen: I64Array) -> tuple[I64Matrix, int]:
        """The `chosen` fragments' sums if none but their first k-mers is found, and the letters read."""
        # A size counts the line feed that ends each read.
        most = np.maximum(sizes - self.window, 0).sum(axis=1)
        share = np.ceil(self.thresholds.min_fraction * most).astype(np.int64)
        needed = np.maximum(share, self.thresholds.min_found)
        starts = reads.starts[chosen * self.stride]
        heads = _copies_of(reads.text, starts, starts + np.minimum(needed + self.window, sizes[:, 0]))
        heads.text[heads.starts[1:] - 1] = ord("\n")
        bounds = np.empty((chosen.size, 2), np.int64)
        bounds[:, POSSIBLE] = most
        bounds[:, FOUND] = sums_of(self.search(heads, exact_possible=False))[:, FOUND]
        return bounds, heads.text.size


def sums_of(answers: Answers) -> I64Matrix:
    """A row of `kmers` and `found` for each read."""
    return answers.totals[:, :FIRST_SAMPLE].view(np.int64)


def by_fragment(sums: I64Matrix, n_files: int, stride: int) -> I64Matrix:
    """Add up the rows of mates: `stride` consecutive reads in each file, the files one after another."""
    first, *mates = (of_file[mate::stride] for of_file in np.split(sums, n_files) for mate in range(stride))
    return sum(mates, first)


def _copies_of(text: U8View, starts: I64View, stops: I64View) -> Strings:
    """A copy of each range of `text`."""
    bounds = np.append(0, np.cumsum(stops - starts))
    letters = np.empty(bounds[-1], np.uint8)
    copy_ranges(text, starts, stops, letters)
    return Strings(letters, bounds)
