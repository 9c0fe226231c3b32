"""The results of `distance`: which metrics, in which form, and under which file names."""

import logging
import os
from typing import BinaryIO, NamedTuple

import obikmer
from obikmer.analysis.metadata import values_of
from obikmer.analysis.metrics import DISTANCES, METRICS, OF_PRESENCE, require_distance
from obikmer.analysis.plots.figures import check_plot, drawing_bytes
from obikmer.analysis.tables import matrix_lines, matrix_names
from obikmer.analysis.trees import TreeMethod
from obikmer.errors import UsageError
from obikmer.runtime.resources import ComputeOptions, local_resources
from obikmer.seqio.formats import split_compression

log = logging.getLogger(__name__)


def chosen(asked: list[str], payload: str) -> list[str]:
    """Each metric once. `all` stands for the distances that the payload can give."""
    names = [name.strip() for option in asked for name in option.split(",")]
    if unknown := [name for name in names if name not in (*METRICS, "all")]:
        raise UsageError(f"There is no metric {unknown[0]!r}. Choose from {', '.join(METRICS)} or all.")
    every = [name for name in DISTANCES if payload != "presence" or name in OF_PRESENCE]
    if "all" in names and payload == "presence":
        log.info("An index of presence gives only %s.", ", ".join(every))
    return list(dict.fromkeys(metric for name in names for metric in (every if name == "all" else [name])))


class TextForm(NamedTuple):
    """A matrix in some format, or a tree."""

    format: str
    tree: TreeMethod | None
    header: bool
    bare_labels: bool

    def check(self, metrics: list[str], labels: list[str]) -> None:
        if self.tree and self.format != "tsv":
            raise UsageError("--tree writes Newick in place of the matrix, so it takes no --format.")
        if self.bare_labels and not self.tree:
            raise UsageError("--bare-labels is for trees: add --tree nj or --tree upgma.")
        if self.format == "lsmat" and not self.header:
            raise UsageError("The readers of lsmat need its header, so it takes no --no-header.")
        for metric in metrics if self.tree else ():
            require_distance(metric, "tree")
        matrix_names(labels, self.format)

    def write(self, distances: "obikmer.Distances", file: BinaryIO) -> None:
        if self.tree:
            file.write(f"{distances.tree(self.tree, bare_labels=self.bare_labels)}\n".encode())
            return
        for line in matrix_lines(distances.values, distances.labels, self.format, self.header):
            file.write(line.encode())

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
        name = split_compression(output)[0]
        stem, compression = name.removesuffix(f".{extension}"), output.removeprefix(name)
        return [f"{stem}.{metric}.{extension}{compression}" for metric in metrics]


class Pictures(NamedTuple):
    """The names of a heat map, of an ordination and of the sheet of its coordinates, if they are wanted."""

    plot: str | None
    pcoa: str | None
    color_by: str | None
    coordinates: str | None

    def check(self, metrics: list[str], index: "obikmer.Index", compute: ComputeOptions) -> None:
        if self.color_by is not None and self.pcoa is None:
            raise UsageError("--color-by colours an ordination: add --pcoa FILE.")
        if self.plot is None and self.pcoa is None and self.coordinates is None:
            return
        for name in filter(None, (self.plot, self.pcoa)):
            check_plot(name)
        if self.pcoa is not None:
            for metric in metrics:
                require_distance(metric, "ordination")
        if self.color_by is not None:
            values_of(self.color_by, index.labels, index.metadata, f"--color-by {self.color_by}")
        # This process draws, wherever the sums are made. A tree takes half a matrix, an ordination a whole.
        n = len(index.labels)
        matrices = len(metrics) + (1 if self.pcoa or self.coordinates else 0.5)
        local_resources(compute | {"workers": 1}, drawing_bytes(n) + int(8 * n**2 * matrices))


def check_coordinates(metrics: list[str], sheet: str | None, axes: int | None) -> None:
    if sheet is None:
        if axes is not None:
            raise UsageError("--axes needs --coordinates FILE.")
        return
    if axes is not None and axes < 1:
        raise UsageError(f"--axes is 1 or more, not {axes}.")
    for metric in metrics:
        require_distance(metric, "ordination")


def names_by_metric(metrics: list[str], file: str | None) -> dict[str, str]:
    """With several metrics, NAME.EXT.gz becomes NAME.METRIC.EXT.gz for each."""
    if file is None:
        return {}
    stem = os.path.splitext(split_compression(file)[0])[0]
    ending = file.removeprefix(stem)
    return {metric: file if len(metrics) == 1 else f"{stem}.{metric}{ending}" for metric in metrics}
