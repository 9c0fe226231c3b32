"""A matrix of distances between samples, and what can be made of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.metadata import values_of
from obikmer.analysis.metrics import require_distance
from obikmer.analysis.ordination import Ordination, principal_coordinates
from obikmer.analysis.plots.figures import Destination, check_plot
from obikmer.analysis.plots.heat_map import plot_distances
from obikmer.analysis.plots.ordination import plot_ordination
from obikmer.analysis.tables import data_frame, matrix_lines
from obikmer.analysis.trees import TreeMethod, build_tree, newick
from obikmer.type_checks import checks_types


@checks_types
@dataclass(frozen=True, eq=False)
class Distances:
    """`values[i, j]` is the `metric` distance between the samples `labels[i]` and `labels[j]`.

    For "containment" it is the share of sample i's k-mers that sample j has. `metadata` is by label.
    """

    values: NDArray[np.float64]
    labels: Sequence[str]
    metric: str
    metadata: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)

    def to_pandas(self) -> Any:
        """The square matrix as a DataFrame, with the labels on both axes.

        Example:
            >>> obikmer.open("study.idx").distance("hamming").to_pandas().loc["gut1"].tolist()
            [0.0, 200.0, 800.0]
        """
        return data_frame(self.values, index=list(self.labels), columns=list(self.labels)).rename_axis(
            "sample"
        )

    def to_tsv(self, header: bool = True) -> str:
        """The square matrix, whose first column is `sample`.

        Args:
            header: Whether to begin with the names of the columns.

        Example:
            >>> obikmer.open("study.idx").distance("hamming").to_tsv().split()[:8]
            ['sample', 'gut1', 'gut2', 'soil1', 'gut1', '0', '200', '800']
        """
        return "".join(matrix_lines(self.values, self.labels, "tsv", header))

    def to_lsmat(self) -> str:
        """The square matrix with nothing in its corner, as scikit-bio and QIIME 2 read it.

        Example:
            >>> text = obikmer.open("study.idx").distance().to_lsmat()
        """
        return "".join(matrix_lines(self.values, self.labels, "lsmat"))

    def to_phylip(self) -> str:
        """The square matrix in relaxed PHYLIP: names keep their length, and white space becomes `_`.

        Example:
            >>> text = obikmer.open("study.idx").distance("mash").to_phylip()
        """
        return "".join(matrix_lines(self.values, self.labels, "phylip"))

    def tree(self, method: TreeMethod = "nj", *, bare_labels: bool = False) -> str:
        """A tree of the samples, as Newick text.

        Args:
            method: "nj" for neighbour joining, which is unrooted, or "upgma", which is rooted.
            bare_labels: Quote only the labels that need it, since R's ape keeps the quotes.

        Example:
            >>> obikmer.open("study.idx").distance("hamming").tree("upgma", bare_labels=True)
            '((gut1:100,gut2:100):250,soil1:350);'
        """
        require_distance(self.metric, "tree")
        return newick(
            build_tree(self.values, method), self.labels, rooted=method == "upgma", bare=bare_labels
        )

    def pcoa(self, axes: int = 2) -> Ordination:
        """The principal coordinates of the samples.

        Args:
            axes: How many axes to give, from the one with the most variance.

        Returns:
            `coordinates` is float64[samples, axes], and `explained` is float64[axes].

        Example:
            >>> obikmer.open("study.idx").distance().pcoa().coordinates.shape
            (3, 2)
        """
        require_distance(self.metric, "ordination")
        return principal_coordinates(self.values, self.labels, axes)

    def plot(self, file: Destination | None = None) -> Any:
        """Draw a heat map, ordered by the UPGMA tree beside it. It needs the extra `plot`.

        Args:
            file: A path, whose extension chooses the format, or a file opened with "wb".
                With none, it returns the Matplotlib figure.

        Example:
            >>> obikmer.open("study.idx").distance().plot("heat.svg")
        """
        return plot_distances(self.values, self.labels, self.metric, file)

    def plot_pcoa(self, file: Destination | None = None, *, color_by: str | None = None) -> Any:
        """Draw the first two principal coordinates. It needs the extra `plot`.

        Args:
            file: A path, whose extension chooses the format, or a file opened with "wb".
                With none, it returns the Matplotlib figure.
            color_by: A key of the samples' metadata. Numbers of many kinds make a gradient.

        Example:
            >>> obikmer.open("study.idx").distance().plot_pcoa("pcoa.svg", color_by="site")
        """
        check_plot(file)
        groups = (
            []
            if color_by is None
            else values_of(color_by, self.labels, self.metadata, f"--color-by {color_by}")
        )
        return plot_ordination(self.pcoa(), self.metric, color_by, groups, file)
