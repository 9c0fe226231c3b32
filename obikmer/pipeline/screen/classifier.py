"""Which reads are kept: by the number of their k-mers, and of those that are found."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.index.settings import whole_number
from obikmer.kernels.jit import I64Array, I64Matrix, I64View, U8View
from obikmer.kernels.parse.records import copy_ranges
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FOUND, POSSIBLE

# The fragments of a batch on which the shortcut is tried first.
_TRIAL = 256


@dataclass(frozen=True)
class Thresholds:
    min_found: int
    min_fraction: float
    deplete: bool

    def __post_init__(self) -> None:
        whole_number("--min-found", self.min_found, 0, 1 << 62)
        if not isinstance(self.min_fraction, numbers.Real) or not 0 <= self.min_fraction <= 1:
            raise UsageError(f"--min-fraction must be from 0 to 1, not {self.min_fraction!r}.")

    def keeps(self, sums: I64Matrix) -> NDArray[np.bool_]:
        """For rows of `kmers` and `found`. In floating point 7 / 100 is 0.07, but 0.07 * 100 is not 7."""
        kmers, found = sums[:, POSSIBLE], sums[:, FOUND]
        has_share = (found / np.maximum(kmers, 1) >= self.min_fraction) | (kmers == 0)
        return ((found >= self.min_found) & has_share) != self.deplete


class ReadClassifier(NamedTuple):
    """Decides on fragments of `stride` consecutive reads in each of some files."""

    found_in: Callable[[Strings], I64Matrix]
    """Gives a row of `kmers` and `found` for each read."""
    thresholds: Thresholds
    window: int
    stride: int
    least_gain: float = 2
    """A batch takes the shortcut if, in the trial, that settles this many times the letters that it reads."""

    def in_full(self, files: Sequence[Strings]) -> NDArray[np.bool_]:
        """Whether to keep each fragment, by all its k-mers."""
        return self.thresholds.keeps(by_fragment(map(self.found_in, files), self.stride))

    def with_shortcut(self, files: Sequence[Strings]) -> NDArray[np.bool_]:
        """The same, but a fragment is searched no further if the start of its first read makes it match."""
        sizes = np.hstack([np.diff(reads.starts).reshape(-1, self.stride) for reads in files])
        trial = np.arange(0, len(sizes), len(sizes) // _TRIAL + 1)
        settled, n_letters = self._by_heads(files[0], sizes[trial], trial)
        if sizes[trial[settled]].sum() < self.least_gain * n_letters:
            return self.in_full(files)
        settled, _ = self._by_heads(files[0], sizes, np.arange(len(sizes)))
        kept = np.full(len(sizes), not self.thresholds.deplete)
        if (rest := np.flatnonzero(np.repeat(~settled, self.stride))).size:
            kept[~settled] = self.in_full([_copies_of(text, at[rest], at[rest + 1]) for text, at in files])
        return kept

    def _by_heads(self, reads: Strings, sizes: I64Matrix, chosen: I64Array) -> tuple[NDArray[np.bool_], int]:
        """Which `chosen` fragments match even if nothing else of them is found, and the letters searched."""
        # A size counts the line feed that ends each read.
        most = np.maximum(sizes - self.window, 0).sum(axis=1)
        share = np.ceil(self.thresholds.min_fraction * most).astype(np.int64)
        needed = np.maximum(share, self.thresholds.min_found)
        starts = reads.starts[chosen * self.stride]
        heads = _copies_of(reads.text, starts, starts + np.minimum(needed + self.window, sizes[:, 0]))
        heads.text[heads.starts[1:] - 1] = ord("\n")
        bounds = np.empty((chosen.size, 2), np.int64)
        bounds[:, POSSIBLE], bounds[:, FOUND] = most, self.found_in(heads)[:, FOUND]
        return self.thresholds.keeps(bounds) != self.thresholds.deplete, heads.text.size


def by_fragment(files: Iterable[I64Matrix], stride: int) -> I64Matrix:
    """The sums for fragments of `stride` consecutive reads, from a row for each read of each file."""
    first, *mates = (sums[mate::stride] for sums in files for mate in range(stride))
    return sum(mates, first)


def _copies_of(text: U8View, starts: I64View, stops: I64View) -> Strings:
    """A copy of each range of `text`."""
    bounds = np.append(0, np.cumsum(stops - starts))
    letters = np.empty(bounds[-1], np.uint8)
    copy_ranges(text, starts, stops, letters)
    return Strings(letters, bounds)
