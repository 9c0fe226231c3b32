"""Pictures of distances and spectra. Matplotlib is an extra, imported only to draw, and needs no display."""

import contextlib
import io
import logging
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obikmer.analysis.trees import build_tree, leaf_order
from obikmer.errors import ObikmerError, UsageError
from obikmer.kernels.distance.trees import Tree

log = logging.getLogger(__name__)
Destination: TypeAlias = str | os.PathLike[str] | BinaryIO

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
_MOST_NAMED = 80
_MOST_ANNOTATED = 12
_MOST_IN_LEGEND = 20
_LONGEST_LABEL = 40
# Labels are plain text whatever they hold, and stay text in SVG and PDF.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.fonttype": "none", "pdf.fonttype": 42}


def check_plot(file: Destination) -> str:
    """The format in which `file` would be drawn. Call it before long work, to refuse early what cannot be."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ObikmerError("Plots need Matplotlib. Install the extra: pip install 'obikmer[plot]'") from error
    is_path = isinstance(file, str | os.PathLike)
    name = str(file if is_path else getattr(file, "name", ""))
    extension = Path(name).suffix[1:].lower()
    if is_path and extension and extension not in _FORMATS:
        raise UsageError(f"{name}: a plot cannot be a .{extension} file. Choose from {', '.join(_FORMATS)}.")
    return extension if extension in _FORMATS else "png"


def plot_distances(
    values: NDArray[np.float64], labels: Sequence[str], metric: str, file: Destination
) -> None:
    """A heat map with the samples in the order of their UPGMA tree, which is drawn on its left."""
    n = len(labels)
    side = min(12.0, 3.5 + 0.22 * n)
    step = math.ceil(n / _MOST_NAMED)
    margin = 0.075 * max(len(_short(label)) for label in labels)
    with _figure(file, (1.2 * side + margin + 1.2, side + margin + 0.4)) as figure:
        tree = build_tree(values, "upgma")
        order = leaf_order(tree)
        ordered = values[np.ix_(order, order)]
        branches, heat = figure.subplots(1, 2, width_ratios=(1, 5))
        _draw_tree(branches, tree, order)
        top = values.max() or 1.0
        image = heat.imshow(ordered, vmin=0, vmax=top, aspect="auto", interpolation_stage="data")
        figure.colorbar(image, ax=heat, label=f"{metric} distance", shrink=0.6, aspect=25, pad=0.02)
        names = [_short(labels[sample]) for sample in order[::step]]
        size = 9 if n <= _MOST_NAMED // 2 else 7
        heat.set_xticks(range(0, n, step), names, rotation=90, fontsize=size)
        heat.set_yticks(range(0, n, step), names, fontsize=size)
        heat.yaxis.tick_right()
        heat.set_title(f"{n:,} sample{'s' * (n > 1)}" + (f", one in {step} named" if step > 1 else ""))
        if n <= _MOST_ANNOTATED:
            for (row, column), value in np.ndenumerate(ordered):
                colour = "white" if value < 0.6 * top else "black"
                heat.text(column, row, f"{value:.2g}", ha="center", va="center", color=colour, fontsize=7)


def plot_spectra(spectra: Mapping[str, tuple[ArrayLike, ArrayLike]], file: Destination) -> None:
    """Distinct k-mers against their count on logarithmic axes, from each sample's (counts, kmers)."""
    named = len(spectra) <= _MOST_IN_LEGEND
    with _figure(file, (9, 5.5)) as figure:
        axes = figure.subplots()
        lines = []
        for number, (counts, kmers) in enumerate(spectra.values()):
            style = {"color": f"C{number % 10}", "linestyle": "-" if number < 10 else "--", "marker": "."}
            crowd = {"color": "C0", "alpha": max(0.03, 10 / len(spectra)), "marker": "."}
            lines += axes.plot(*_broken_at_gaps(counts, kmers), lw=1, ms=3, **(style if named else crowd))
        widest, tallest = max(10, axes.dataLim.x1), max(10, axes.dataLim.y1)
        axes.set(xlim=(0.8, 1.3 * widest), ylim=(0.6, 2 * tallest), xscale="log", yscale="log")
        axes.set(xlabel="count", ylabel="distinct k-mers")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.0f}")
            axis.set_minor_formatter("")
        axes.grid(alpha=0.3)
        axes.set_title(
            f"K-mer spectra of {len(spectra):,} samples" if len(spectra) != 1 else "K-mer spectrum"
        )
        if named and lines:
            figure.legend(lines, map(_short, spectra), loc="outside right upper", frameon=False, fontsize=9)


def _broken_at_gaps(counts: ArrayLike, kmers: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """A line must not bridge the counts that no k-mer has."""
    x, y = np.asarray(counts, np.float64), np.asarray(kmers, np.float64)
    gaps = np.flatnonzero(np.diff(x) > 1) + 1
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _short(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"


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


@contextlib.contextmanager
def _figure(file: Destination, inches: tuple[float, float]) -> Iterator[Any]:
    """A figure to draw on, which is written to `file` only once it has been rendered whole."""
    kind = check_plot(file)
    import matplotlib
    from matplotlib.figure import Figure

    picture = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure(figsize=inches, layout="constrained")
        yield figure
        figure.savefig(picture, format=kind, dpi=150)
    if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        log.warning("The font lacks some characters of the labels. An .svg plot keeps them as text.")
    if not isinstance(file, str | os.PathLike):
        file.write(picture.getvalue())
        return
    try:
        Path(file).write_bytes(picture.getvalue())
    except OSError as error:
        raise ObikmerError(f"{file}: cannot write the plot: {error.strerror}.") from error
