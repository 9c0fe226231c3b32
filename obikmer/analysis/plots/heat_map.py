"""The picture of a matrix of distances."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.plots.figures import Destination, new_figure, shortened
from obikmer.analysis.trees import build_tree, leaf_order, similarity_tree
from obikmer.kernels.distance.trees import Tree

_MOST_NAMED = 80
_MOST_ANNOTATED = 12
# Matplotlib takes several times an image's memory to draw it.
_MOST_PIXELS = 1000


def plot_distances(
    values: NDArray[np.float64], labels: Sequence[str], metric: str, file: Destination | None
) -> Any:
    """A heat map with the samples in the order of their UPGMA tree, which is drawn on its left.

    Containment has no tree to show.
    """
    is_distance = metric != "containment"
    n = len(labels)
    side = min(12.0, 3.5 + 0.22 * n)
    step = math.ceil(n / _MOST_NAMED)
    margin = 0.075 * max(len(shortened(label)) for label in labels)
    with new_figure(file, ((1.2 if is_distance else 1) * side + margin + 1.2, side + margin + 0.4)) as figure:
        tree = build_tree(values, "upgma") if is_distance else similarity_tree(values)
        order = leaf_order(tree)
        ordered = _pixels(values, order)
        if is_distance:
            branches, heat = figure.subplots(1, 2, width_ratios=(1, 5))
            _draw_tree(branches, tree, order)
        else:
            heat = figure.subplots()
        top = values.max() or 1.0
        edges = (-0.5, n - 0.5, n - 0.5, -0.5)
        image = heat.imshow(
            ordered, vmin=0, vmax=top, aspect="auto", extent=edges, interpolation_stage="data"
        )
        meaning = f"{metric} distance" if is_distance else "share of the row's k-mers that the column has"
        figure.colorbar(image, ax=heat, label=meaning, shrink=0.6, aspect=25, pad=0.02)
        names = [shortened(labels[sample]) for sample in order[::step]]
        size = 9 if n <= _MOST_NAMED // 2 else 7
        heat.set_xticks(range(0, n, step), names, rotation=90, fontsize=size)
        heat.set_yticks(range(0, n, step), names, fontsize=size)
        heat.yaxis.tick_right()
        heat.set_title(f"{n:,} sample{'s' * (n > 1)}" + (f", one in {step} named" if step > 1 else ""))
        if n <= _MOST_ANNOTATED:
            for (row, column), value in np.ndenumerate(ordered):
                colour = "white" if value < 0.6 * top else "black"
                heat.text(column, row, f"{value:.2g}", ha="center", va="center", color=colour, fontsize=7)
    return figure if file is None else None


def _pixels(values: NDArray[np.float64], order: list[int]) -> NDArray[np.float64]:
    """The matrix in that order. With more samples than pixels, each pixel is the mean of several."""
    samples, side = np.array(order), min(len(order), _MOST_PIXELS)
    bounds = np.arange(side + 1) * samples.size // side
    lines = (values[group].mean(axis=0)[samples] for group in np.split(samples, bounds[1:-1]))
    return np.array([np.add.reduceat(line, bounds[:-1]) / np.diff(bounds) for line in lines])


def _draw_tree(axes: Any, tree: Tree, order: list[int]) -> None:
    from matplotlib.collections import LineCollection

    places, heights = np.argsort(order).tolist(), [0.0] * len(order)
    forks = []
    for (first, second), (length, _) in zip(tree.children, tree.lengths, strict=True):
        top, here, there = heights[first] + length, places[first], places[second]
        forks.append([(heights[first], here), (top, here), (top, there), (heights[second], there)])
        places.append((here + there) / 2)
        heights.append(top)
    width = 1.0 if len(order) <= _MOST_NAMED else 0.4
    axes.add_collection(LineCollection(forks, colors="black", linewidths=width, clip_on=False))
    axes.set(xlim=(1.03 * heights[-1] or 1, 0), ylim=(len(order) - 0.5, -0.5))
    axes.set_axis_off()
