"""The picture of an ordination, coloured by the samples' metadata."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.ordination import Ordination
from obikmer.analysis.plots.figures import Destination, new_figure, shortened

_MOST_NAMED = 40
_MOST_IN_LEGEND = 24
# Numbers of more kinds than this are a gradient, not groups.
_MOST_NUMERIC_GROUPS = 6
_COLOURS = ("C0", "C1", "C2", "C3", "C4", "C5", "C6", "C9")
_MARKERS = "os^Dv"
_UNKNOWN = {"color": "0.7", "marker": "x", "linewidths": 1}


def plot_ordination(
    ordination: Ordination,
    metric: str,
    key: str | None,
    groups: Sequence[str | None],
    file: Destination | None,
) -> Any:
    """The first two axes, at one scale. `groups` is each sample's value of `key`."""
    points, n = ordination.coordinates[:, :2], len(ordination.labels)
    with new_figure(file, (8.5 if key else 7, 6)) as figure:
        axes = figure.subplots()
        style = {"s": max(8, min(55, 4000 / n)), "alpha": 0.85, "edgecolors": "none"}
        if key is None:
            axes.scatter(*points.T, **style)
        elif (numbers := _gradient(groups)) is not None:
            _draw_gradient(axes, points, numbers, key, style)
        else:
            _draw_groups(axes, points, groups, key, style)
        first, second = (f"PCo {i + 1} ({ordination.explained[i]:.1%} of the variance)" for i in range(2))
        axes.set(xlabel=first, ylabel=second, title=f"PCoA of {n:,} sample{'s' * (n > 1)}, {metric} distance")
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
        axes.set_axisbelow(True)
        axes.grid(alpha=0.3)
        if n <= _MOST_NAMED:
            _name_points(axes, points, ordination.labels)
    return figure if file is None else None


def _gradient(groups: Sequence[str | None]) -> NDArray[np.float64] | None:
    try:
        numbers = np.array([math.nan if group in (None, "NA") else float(group) for group in groups])
    except ValueError:
        return None
    return numbers if np.unique(numbers[np.isfinite(numbers)]).size > _MOST_NUMERIC_GROUPS else None


def _draw_gradient(
    axes: Any, points: NDArray[np.float64], numbers: NDArray[np.float64], key: str, style: dict[str, Any]
) -> None:
    known = np.isfinite(numbers)
    dots = axes.scatter(*points[known].T, c=numbers[known], **style)
    axes.figure.colorbar(dots, ax=axes, label=shortened(key), shrink=0.7)
    if not known.all():
        axes.legend([axes.scatter(*points[~known].T, s=style["s"], **_UNKNOWN)], ["no value"], fontsize=9)


def _draw_groups(
    axes: Any, points: NDArray[np.float64], groups: Sequence[str | None], key: str, style: dict[str, Any]
) -> None:
    sizes = Counter(filter(None, groups))
    shown = sorted(group for group, _ in sizes.most_common(_MOST_IN_LEGEND))
    dots = {}
    for number, group in enumerate(shown):
        turn, colour = divmod(number, len(_COLOURS))
        members = points[[own == group for own in groups]]
        dots[group] = axes.scatter(*members.T, color=_COLOURS[colour], marker=_MARKERS[turn], **style)
    handles, names = list(dots.values()), [f"{shortened(group)} ({sizes[group]:,})" for group in dots]
    if (rest := np.array([own not in dots for own in groups])).any():
        handles.append(axes.scatter(*points[rest].T, s=style["s"], zorder=0.9, **_UNKNOWN))
        names.append(f"{'others' if len(sizes) > len(shown) else 'no value'} ({rest.sum():,})")
    legend = axes.figure.legend(
        handles, names, title=shortened(key), loc="outside right upper", frameon=False, fontsize=9
    )
    for handle in legend.legend_handles:
        handle.set_sizes([40])


def _name_points(axes: Any, points: NDArray[np.float64], labels: Sequence[str]) -> None:
    """Each name goes to the first place near its point where it hides no other, and no point."""
    from matplotlib.transforms import Bbox

    axes.figure.draw_without_rendering()
    taken = [Bbox([centre - 4, centre + 4]) for centre in axes.transData.transform(points)]
    for point, label in zip(points, labels, strict=True):
        name = axes.annotate(
            shortened(label), point, (0, 0), textcoords="offset points", fontsize=8, va="center"
        )
        name.set_in_layout(False)
        for line, side in ((line, side) for line in sorted(range(-10, 11), key=abs) for side in (1, -1)):
            name.set(position=(6 * side, 10 * line), ha="left" if side > 0 else "right")
            box = name.get_window_extent()
            if all(axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(taken):
                break
        if abs(line) > 1:
            thread = {"arrowstyle": "-", "color": "0.7", "lw": 0.5, "shrinkA": 0}
            axes.annotate("", point, name.get_position(), textcoords="offset points", arrowprops=thread)
        taken.append(box)
