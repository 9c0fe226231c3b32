"""The command that says which references samples hold."""

import itertools
import logging
import statistics
from contextlib import ExitStack
from typing import Annotated, Any, Literal

import typer

import obikmer
from obikmer.api.output import result_file, result_path
from obikmer.cli import options as o

log = logging.getLogger(__name__)
_MOST_LISTED = 20

_References = Annotated[
    str,
    typer.Argument(
        metavar="REFERENCES", help="An index, a sequence file or a folder of them.", show_default=False
    ),
]
_Inputs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="SAMPLES", help="Indexes with counts, or sequence files or folders.", show_default=False
    ),
]
_By = Annotated[Literal["sample", "record"], typer.Option("--by", help="What one reference is.")]
_GroupBy = Annotated[
    str | None, typer.Option("--group-by", metavar="KEY", help="Sum references by their metadata.")
]
_MinAni = Annotated[float, typer.Option("--min-ani", metavar="X", help="The least identity of a row.")]
_MinAbundance = Annotated[
    float, typer.Option("--min-abundance", metavar="X", help="The least abundance of a row.")
]
_Format = Annotated[
    Literal["long", "matrix"], typer.Option("--format", help="A matrix has references by samples.")
]
_K = Annotated[
    int | None,
    typer.Option("-k", metavar="N", help="K-mer length, if neither side is an index.  [default: 31]"),
]


def profile(
    references: _References,
    inputs: _Inputs = None,
    by: _By = "sample",
    group_by: _GroupBy = None,
    min_ani: _MinAni = 0.95,
    min_abundance: _MinAbundance = 0.0,
    format: _Format = "long",
    plot: o.Plot = None,
    samples: o.Samples = None,
    label: o.Label = None,
    group: o.Group = "pair",
    k: _K = None,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
    **compute: Any,
) -> None:
    """Say which references each sample holds, and how much."""
    from obikmer.analysis.plots.figures import check_plot
    from obikmer.analysis.profile.result import table_lines

    used = [references, *(inputs or []), *filter(None, [samples])]
    if plot:
        check_plot(plot)
    # The files are opened before the work starts, so that a wrong name costs no waiting.
    with result_file(output, used) as file, ExitStack() as drawing:
        picture = drawing.enter_context(result_path(plot, used)) if plot else None
        result = obikmer.profile(
            references,
            inputs or (),
            by=by,
            group_by=group_by,
            min_ani=min_ani,
            min_abundance=min_abundance,
            samples=samples,
            label=label,
            group=group,
            k=k,
            cache=cache,
            cache_size=cache_size,
            **compute,
        )
        if picture:
            result.plot(picture)
        file.writelines(
            line.encode() for line in itertools.islice(table_lines(result, format), no_header, None)
        )
    log.info("%s", _summary(result.explained))


def _summary(explained: dict[str, float]) -> str:
    title = "The share of each sample's k-mers that the references explain"
    if len(explained) > _MOST_LISTED:
        shares = explained.values()
        middle = statistics.median(shares)
        return f"{title} is {min(shares):.1%} to {max(shares):.1%} (median {middle:.1%}). --report has all."
    width = max(map(len, explained))
    return "\n".join([f"{title}:", *(f"  {name:{width}} {share:6.1%}" for name, share in explained.items())])
