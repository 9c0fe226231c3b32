"""Settle a fragment from the start of its first read, where that alone has enough k-mers to match."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.jit import I64Array, I64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.hits import FOUND, POSSIBLE
from obikmer.pipeline.screen.matching import Thresholds, copies_of

# A batch takes the shortcut if, in a trial of some fragments, it settles this many times what it reads.
_TRIAL = 256
_LEAST_GAIN = 2


class Judge(NamedTuple):
    """Decides on fragments of `stride` consecutive reads in each of some files."""

    found_in: Callable[[Strings], I64Matrix]
    thresholds: Thresholds
    window: int
    stride: int

    def in_full(self, files: Sequence[Strings]) -> NDArray[np.bool_]:
        """Whether to keep each fragment, by all its k-mers."""
        each = map(self.found_in, files)
        first, *mates = (sums[mate :: self.stride] for sums in each for mate in range(self.stride))
        return self.thresholds.keeps(sum(mates, first))

    def quickly(self, files: Sequence[Strings]) -> NDArray[np.bool_]:
        """The same, without searching more of a fragment that is known to match."""
        sizes = np.hstack([np.diff(reads.starts).reshape(-1, self.stride) for reads in files])
        trial = np.arange(0, len(sizes), len(sizes) // _TRIAL + 1)
        settled, n_letters = self._by_heads(files[0], sizes[trial], trial)
        if sizes[trial[settled]].sum() < _LEAST_GAIN * n_letters:
            return self.in_full(files)
        settled, _ = self._by_heads(files[0], sizes, np.arange(len(sizes)))
        kept = np.full(len(sizes), not self.thresholds.deplete)
        if (rest := np.flatnonzero(np.repeat(~settled, self.stride))).size:
            kept[~settled] = self.in_full([copies_of(text, at[rest], at[rest + 1]) for text, at in files])
        return kept

    def _by_heads(self, reads: Strings, sizes: I64Matrix, chosen: I64Array) -> tuple[NDArray[np.bool_], int]:
        """Which `chosen` fragments match even if nothing else of them is found, and the letters searched."""
        # A size counts the line feed that ends each read.
        most = np.maximum(sizes - self.window, 0).sum(axis=1)
        share = np.ceil(self.thresholds.min_fraction * most).astype(np.int64)
        needed = np.maximum(share, self.thresholds.min_found)
        starts = reads.starts[chosen * self.stride]
        heads = copies_of(reads.text, starts, starts + np.minimum(needed + self.window, sizes[:, 0]))
        heads.text[heads.starts[1:] - 1] = ord("\n")
        bounds = np.empty((chosen.size, 2), np.int64)
        bounds[:, POSSIBLE], bounds[:, FOUND] = most, self.found_in(heads)[:, FOUND]
        return self.thresholds.keeps(bounds) != self.thresholds.deplete, heads.text.size
