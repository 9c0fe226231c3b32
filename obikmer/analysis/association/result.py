"""What `associate` found."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.plots.associations import TestedKmers, plot_associations
from obikmer.analysis.plots.figures import Destination
from obikmer.analysis.tables import data_frame
from obikmer.type_checks import checks_types

STATISTICS = "\t%.12g\t%.12g\t%.12g\n"
"""How `effect`, `p` and `q` end a line."""
_LINES_AT_ONCE = 1 << 16


@checks_types
@dataclass(frozen=True, eq=False)
class Associations:
    """The result of `Index.associate`. Its arrays have an item for each contig, whose id is its position.

    `effect`, `p` and `q` are the medians of a contig's k-mers, and the contigs come in the order of `p`.
    `labels` are the samples that took part. Of the `n_tested` k-mers, `n_significant` have a q within the
    false discovery rate, which includes those of contigs that were too short to be written.
    """

    test: str
    labels: list[str] = field(repr=False)
    n_tested: int
    n_significant: int
    length: NDArray[np.int64] = field(repr=False)
    effect: NDArray[np.float64] = field(repr=False)
    p: NDArray[np.float64] = field(repr=False)
    q: NDArray[np.float64] = field(repr=False)
    _tested: TestedKmers = field(repr=False)

    def to_pandas(self) -> Any:
        """The table of `contigs.tsv` as a DataFrame. It needs the extra `pandas`.

        Example:
            >>> found = obikmer.open("study.idx").associate("found", by="site", case="gut", test="linear")
            >>> list(found.to_pandas())
            ['id', 'length', 'effect', 'p', 'q']
        """
        return data_frame(_columns(self))

    def plot(self, file: Destination | None = None) -> Any:
        """Draw effect against significance, and the distribution of p. It needs the extra `plot`.

        Args:
            file: A path, whose extension chooses the format, or a file opened with "wb".

        Returns:
            The Matplotlib figure.

        Example:
            >>> found = obikmer.open("study.idx").associate("found", by="site", case="gut", test="linear")
            >>> figure = found.plot("found.svg")
        """
        return plot_associations(self._tested, self.length, self.effect, self.p, file)


def _columns(found: Associations) -> dict[str, NDArray[Any]]:
    return {
        "id": np.arange(found.p.size),
        "length": found.length,
        "effect": found.effect,
        "p": found.p,
        "q": found.q,
    }


def contig_lines(found: Associations) -> Iterator[bytes]:
    """The text of `contigs.tsv`, in parts."""
    columns = _columns(found)
    yield ("\t".join(columns) + "\n").encode()
    line = "%d\t%d" + STATISTICS
    for first in range(0, found.p.size, _LINES_AT_ONCE):
        rows = zip(
            *(column[first : first + _LINES_AT_ONCE].tolist() for column in columns.values()), strict=True
        )
        yield "".join(line % row for row in rows).encode()
