"""The results of `distance`: which metrics, in which layout, and under which file names."""

import logging
import os
from typing import NamedTuple

from obikmer.analysis.distances import Distances
from obikmer.analysis.metrics import METRICS
from obikmer.errors import UsageError

log = logging.getLogger(__name__)
_OF_PRESENCE = ("jaccard", "hamming", "mash")


def chosen(asked: list[str], payload: str) -> list[str]:
    """Each metric once. `all` stands for those that the payload can give."""
    names = [name.strip() for option in asked for name in option.split(",")]
    if unknown := [name for name in names if name not in (*METRICS, "all")]:
        raise UsageError(f"There is no metric {unknown[0]!r}. Choose from {', '.join(METRICS)} or all.")
    every = _OF_PRESENCE if payload == "presence" else METRICS
    if "all" in names and every != METRICS:
        log.info("An index of presence gives only %s.", ", ".join(every))
    return list(dict.fromkeys(metric for name in names for metric in (every if name == "all" else [name])))


class Layout(NamedTuple):
    format: str
    tree: str | None
    header: bool

    def render(self, distances: Distances) -> bytes:
        if self.tree:
            return f"{distances.tree(self.tree).rstrip()}\n".encode()
        return (distances.to_phylip() if self.format == "phylip" else distances.to_tsv(self.header)).encode()

    def file_names(self, metrics: list[str], output: str | None) -> list[str | None]:
        """A name for each metric. If `output` stands for a local folder, this makes it."""
        extension = "nwk" if self.tree else "phy" if self.format == "phylip" else "tsv"
        if output is not None and (output.endswith("/") or os.path.isdir(output)):
            if "://" not in output:
                os.makedirs(output, exist_ok=True)
            return [os.path.join(output, f"{metric}.{extension}") for metric in metrics]
        if len(metrics) == 1:
            return [output]
        if output is None or output == "-" or (os.path.exists(output) and not os.path.isfile(output)):
            raise UsageError("Several metrics make several files: give -o FOLDER/ or -o PREFIX.")
        return [f"{output.removesuffix(f'.{extension}')}.{metric}.{extension}" for metric in metrics]


def picture_names(metrics: list[str], plot: str | None) -> dict[str, str]:
    if plot is None:
        return {}
    stem, extension = os.path.splitext(plot)
    return {metric: plot if len(metrics) == 1 else f"{stem}.{metric}{extension}" for metric in metrics}
