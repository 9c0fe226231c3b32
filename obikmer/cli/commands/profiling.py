"""The command that says which references samples hold."""

import itertools
import logging
import statistics
from contextlib import ExitStack
from typing import Annotated, Any, Literal

import obikmer
from obikmer.api.output import OutputPlaces, result_file, result_path
from obikmer.cli import options as o

log = logging.getLogger(__name__)
_MOST_LISTED = 20

_References = Annotated[str, o.argument("REFERENCES", "An index, a sequence file or a folder of them.")]
_Inputs = Annotated[
    list[str] | None, o.argument("SAMPLES", "Indexes with counts, or sequence files or folders.")
]
_Format = Annotated[
    Literal["long", "matrix"], o.option("--format", None, "A matrix has references by samples.")
]
_K = Annotated[int | None, o.option("-k", "N", "K-mer length, if neither side is an index.  [default: 31]")]


class _Rows(o.OptionGroup):
    by: Literal["sample", "record"] = o.member("--by", None, "What one reference is.", default="sample")
    group_by: str | None = o.member("--group-by", "KEY", "Sum references by their metadata.")
    min_ani: float = o.member("--min-ani", "X", "The least identity of a row.", default=0.95)
    min_abundance: float = o.member("--min-abundance", "X", "The least abundance of a row.", default=0.0)


def profile(
    references: _References,
    inputs: _Inputs = None,
    *,
    rows: _Rows,
    format: _Format = "long",
    plot: o.Plot = None,
    sampling: o.Sampling,
    k: _K = None,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    caching: o.Caching,
    **compute: Any,
) -> None:
    """Say which references each sample holds, and how much."""
    from obikmer.analysis.plots.figures import check_plot
    from obikmer.analysis.profile.result import table_lines

    used = [references, *(inputs or []), *filter(None, [sampling.get("samples")])]
    if plot:
        check_plot(plot)
        OutputPlaces.check_plot(output, plot)
    # The files are opened before the work starts, so that a wrong name costs no waiting.
    with result_file(output, used) as file, ExitStack() as drawing:
        picture = drawing.enter_context(result_path(plot, used)) if plot else None
        result = obikmer.profile(references, inputs or (), k=k, **rows, **sampling, **caching, **compute)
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
