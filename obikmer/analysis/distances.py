"""A matrix of distances between samples, and the forms in which it is written."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.cells import cell
from obikmer.analysis.plots import Destination, plot_distances
from obikmer.analysis.trees import build_tree, newick
from obikmer.errors import UsageError


@dataclass(frozen=True, eq=False)
class Distances:
    """`values[i, j]` is the `metric` distance between the samples `labels[i]` and `labels[j]`."""

    values: NDArray[np.float64]
    labels: Sequence[str]
    metric: str

    def to_tsv(self, header: bool = True) -> str:
        """The square matrix, whose first column is `sample`."""
        cells = [cell(label) for label in self.labels]
        first = "\t".join(["sample", *cells]) + "\n" if header else ""
        return "".join([first, *self._lines(cells, "\t")])

    def to_phylip(self) -> str:
        """The square matrix in relaxed PHYLIP: names keep their length, and white space becomes `_`."""
        names: dict[str, str] = {}
        for label in self.labels:
            name = re.sub(r"\s", "_", label)
            if names.setdefault(name, label) != label:
                raise UsageError(
                    f"The samples {names[name]!r} and {label!r} would both be {name!r} in PHYLIP, "
                    "whose names hold no spaces. Write TSV instead."
                )
        return "".join([f"{len(names)}\n", *self._lines([name.ljust(10) for name in names], " ")])

    def tree(self, method: str = "nj") -> str:
        """The Newick text of the neighbour-joining tree ("nj", unrooted) or of the "upgma" tree (rooted)."""
        return newick(build_tree(self.values, method), self.labels, rooted=method == "upgma")

    def plot(self, file: Destination) -> None:
        """Draw a heat map, ordered by the UPGMA tree beside it. A path's extension chooses the format."""
        plot_distances(self.values, self.labels, self.metric, file)

    def _lines(self, names: Sequence[str], separator: str) -> Iterator[str]:
        numbers = f"{separator}%.15g" * len(names) + "\n"
        for name, row in zip(names, self.values, strict=True):
            yield name + numbers % tuple(row.tolist())
