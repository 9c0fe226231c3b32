"""The picture of an association study: effect against significance, and the distribution of p."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.plots.figures import Destination, new_figure

_MOST_POINTS = 20_000
_BARS = 20
_BANDS = 120
_LEAST_P = 1e-300


class TestedKmers(NamedTuple):
    """All the k-mers that were tested, in narrow bins of p."""

    p: NDArray[np.float64]
    kmers: NDArray[np.int64]
    extremes: NDArray[np.float64]
    """By bin: the greatest effect and the greatest negated one, of positive effects and then of the rest."""
    n_significant: int
    rate: float
    title: str
    effect_name: str


def plot_associations(
    tested: TestedKmers,
    lengths: NDArray[np.int64],
    effects: NDArray[np.float64],
    p: NDArray[np.float64],
    file: Destination | None,
) -> Any:
    """Contigs are points, in front of the range that the effects of all k-mers have at each p."""
    with new_figure(file, (11, 5.5)) as figure:
        volcano, histogram = figure.subplots(1, 2, width_ratios=(3, 2))
        figure.suptitle(textwrap.shorten(tested.title, 120, placeholder=" ..."))
        _draw_range(volcano, tested)
        _draw_contigs(volcano, lengths, effects, p)
        if not tested.n_significant:
            volcano.set_title(f"Nothing is significant at a false discovery rate of {tested.rate:g}", size=10)
        else:
            label = f"false discovery rate {tested.rate:g}"
            threshold = tested.rate * tested.n_significant / tested.kmers.sum()
            volcano.axhline(_height(threshold), color="0.3", ls="--", lw=1, label=label)
            shown = f", the longest {_MOST_POINTS:,} shown" * (p.size > _MOST_POINTS)
            volcano.set_title(f"Contigs, sized by their length{shown}", size=10)
        widest = max(map(abs, volcano.get_xlim()))
        volcano.set(xlim=(-widest, widest), ylim=(0, None), xlabel=tested.effect_name, ylabel="-log10 p")
        _draw_histogram(histogram, tested)
        figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def _height(p: Any) -> Any:
    return -np.log10(np.maximum(p, _LEAST_P))


def _draw_range(axes: Any, tested: TestedKmers) -> None:
    heights = _height(tested.p)
    step = max(heights.max(initial=0), 1) / _BANDS
    extremes = np.full((_BANDS + 1, 4), -np.inf)
    np.maximum.at(extremes, (heights / step).round().astype(int), tested.extremes)
    ends = extremes.reshape(-1, 2)
    filled = np.flatnonzero(np.isfinite(ends[:, 0]))
    # Lines with round ends, so that a range of no width still shows.
    style = {"color": "0.75", "lw": 3.5, "solid_capstyle": "round", "marker": "o", "ms": 3.5, "mew": 0}
    x = np.column_stack([-ends[filled, 1], ends[filled, 0], np.full(filled.size, np.nan)])
    axes.plot(x.ravel(), np.repeat(filled // 2 * step, 3), zorder=1, label="range of all k-mers", **style)


def _draw_contigs(
    axes: Any, lengths: NDArray[np.int64], effects: NDArray[np.float64], p: NDArray[np.float64]
) -> None:
    longest = np.argsort(-lengths, kind="stable")[:_MOST_POINTS]
    for name, color, is_side in (("positive", "#d55e00", effects > 0), ("negative", "#0072b2", effects <= 0)):
        if (own := longest[is_side[longest]]).size:
            count = int(is_side.sum())
            label = f"{name}: {count:,} contig{'s' * (count > 1)}, {lengths[is_side].sum():,} bases"
            sizes = np.minimum(2 * np.sqrt(lengths[own]), 250)
            axes.scatter(effects[own], _height(p[own]), sizes, color, alpha=0.6, lw=0, label=label)


def _draw_histogram(axes: Any, tested: TestedKmers) -> None:
    n_tested = int(tested.kmers.sum())
    axes.hist(tested.p, _BARS, range=(0, 1), weights=tested.kmers, color="0.6", edgecolor="white")
    axes.axhline(n_tested / _BARS, color="0.3", ls=":", lw=1, label="uniform p")
    axes.set(xlim=(0, 1), ylim=(0, max(axes.get_ylim()[1], 5)), xlabel="p", ylabel="k-mers")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_title(f"{n_tested:,} k-mers tested", size=10)
