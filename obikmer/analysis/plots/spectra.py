"""The picture of k-mer spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obikmer.analysis.plots.figures import Destination, new_figure, shortened

_MOST_IN_LEGEND = 20


def plot_spectra(spectra: Mapping[str, tuple[ArrayLike, ArrayLike]], file: Destination | None) -> Any:
    """Distinct k-mers against their count on logarithmic axes, from each sample's (counts, kmers)."""
    named = len(spectra) <= _MOST_IN_LEGEND
    with new_figure(file, (9, 5.5)) as figure:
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
            figure.legend(
                lines, map(shortened, spectra), loc="outside right upper", frameon=False, fontsize=9
            )
    return figure if file is None else None


def _broken_at_gaps(counts: ArrayLike, kmers: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """A line must not bridge the counts that no k-mer has."""
    x, y = np.asarray(counts, np.float64), np.asarray(kmers, np.float64)
    gaps = np.flatnonzero(np.diff(x) > 1) + 1
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)
