"""The command that compares samples."""

from contextlib import ExitStack
from typing import Annotated, Any, cast

import obikmer
from obikmer.api.output import OutputPlaces, result_file, result_path
from obikmer.cli import options as o

_Coordinates = Annotated[
    str | None, o.option("--coordinates", "FILE", "Also write principal coordinates, for `annotate`.")
]
_Axes = Annotated[int | None, o.option("--axes", "N", "How many of them.  [default: 10]")]
_AXES = 10


def distance(
    index: o.Index,
    metrics: o.Metrics = None,
    threshold: o.Threshold = 1,
    format: o.DistanceFormat = "tsv",
    tree: o.Tree = None,
    bare_labels: o.BareLabels = False,
    plot: o.Plot = None,
    pcoa: o.Pcoa = None,
    color_by: o.ColorBy = None,
    coordinates: _Coordinates = None,
    axes: _Axes = None,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    *,
    caching: o.Caching,
    **compute: Any,
) -> None:
    """Compare samples: a matrix, a tree, a heat map or an ordination.

    With several metrics, -o FOLDER/ writes FOLDER/METRIC.tsv, -o PREFIX writes PREFIX.METRIC.tsv, and
    --plot, --pcoa or --coordinates NAME.EXT writes NAME.METRIC.EXT.
    """
    from obikmer.cli import matrices

    opened = obikmer.open(index, **caching)
    names = matrices.chosen(metrics or ["bray-curtis"], opened.payload)
    form = matrices.TextForm(format, tree, not no_header, bare_labels)
    form.check(names, opened.labels)
    matrices.check_coordinates(names, coordinates, axes)
    matrices.Pictures(plot, pcoa, color_by, coordinates).check(names, opened, cast(Any, compute))
    tables = form.file_names(names, output)
    others = {"--coordinates": coordinates, "--plot": plot, "--pcoa": pcoa}
    named = {option: matrices.names_by_metric(names, file) for option, file in others.items()}
    places = OutputPlaces()
    places.take("-o", *(name or "-" for name in tables))
    for option, own in named.items():
        places.take(option, *own.values())
    # Every file is opened before the work starts, so that a wrong name costs no waiting.
    with ExitStack() as texts:
        files = [texts.enter_context(result_file(name, [index])) for name in tables]
        sheets = {
            metric: texts.enter_context(result_file(name, [index]))
            for metric, name in named["--coordinates"].items()
        }
        with ExitStack() as drawings:
            heat_maps, ordinations = (
                {metric: drawings.enter_context(result_path(name, [index])) for metric, name in own.items()}
                for own in (named["--plot"], named["--pcoa"])
            )
            distances = opened.distances(cast(Any, names), threshold=threshold, **compute)
            for metric, path in ordinations.items():
                distances[metric].plot_pcoa(path, color_by=color_by)
            for metric, path in heat_maps.items():
                distances[metric].plot(path)
        for metric, sheet in sheets.items():
            sheet.write(distances[metric].pcoa(min(axes or _AXES, len(opened.labels))).to_tsv().encode())
        for metric, file in zip(names, files, strict=True):
            form.write(distances[metric], file)
