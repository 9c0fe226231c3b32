"""The picture of a profile: a stacked bar for each sample."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from obikmer.analysis.plots.figures import Destination, new_figure, shortened

_MOST_COLORS = 18
_MOST_NAMED_SAMPLES = 80


def plot_profile(
    samples: Sequence[str], shares: Sequence[tuple[str, str, float]], file: Destination | None
) -> Any:
    """`shares` has a sample, a reference and its abundance. The least abundant references share one color."""
    totals: Counter[str] = Counter()
    for _, reference, share in shares:
        totals[reference] += share  # type: ignore[assignment]
    named = {name: number for number, (name, _) in enumerate(totals.most_common(_MOST_COLORS))}
    places = {sample: number for number, sample in enumerate(samples)}
    heights = np.zeros((len(named) + (len(totals) > len(named)), len(samples)))
    for sample, reference, share in shares:
        heights[named.get(reference, -1), places[sample]] += share
    tops, is_few = np.cumsum(heights, axis=0), len(samples) <= _MOST_NAMED_SAMPLES
    with new_figure(file, (min(4.5 + 0.3 * len(samples), 16), 5.5)) as figure:
        from matplotlib import colormaps

        # The strong colors first, and no grey, which is for the rest.
        palette = [colormaps["tab20"](n) for n in (*range(0, 20, 2), *range(1, 20, 2)) if n not in (14, 15)]
        axes, layers = figure.subplots(), []
        for top, height, color in zip(tops, heights, [*palette, "0.8"], strict=False):
            if is_few:
                layers.append(axes.bar(range(len(samples)), height, 0.85, top - height, color=color))
            else:
                edges = np.arange(len(samples) + 1) - 0.5
                layers.append(axes.stairs(top, edges, baseline=top - height, fill=True, color=color))
        axes.set(xlim=(-0.6, len(samples) - 0.4), ylim=(0, 1), ylabel="abundance")
        axes.yaxis.set_major_formatter("{x:.0%}")
        if is_few:
            axes.set_xticks(range(len(samples)), map(shortened, samples), rotation=90, fontsize=9)
            for empty in np.flatnonzero(heights.sum(axis=0) == 0):
                axes.text(empty, 0.5, "none found", rotation=90, ha="center", va="center", color="0.4")
        else:
            axes.set(xticks=[], xlabel=f"{len(samples):,} samples, in their order")
        labels = [*map(shortened, named), f"{len(totals) - len(named):,} others"][: len(layers)]
        if layers:
            figure.legend(layers[::-1], labels[::-1], loc="outside right upper", frameon=False, fontsize=9)
    return figure
