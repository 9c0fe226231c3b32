"""The command that finds the sequence that goes with a phenotype."""

import logging
from typing import Annotated, Any

import typer

import obikmer
from obikmer.api import choices
from obikmer.cli import options as o
from obikmer.cli.reports import counted

log = logging.getLogger(__name__)

_Folder = Annotated[
    str, typer.Option("-o", "--output", metavar="FOLDER", help="The folder or URL of the results.")
]
_By = Annotated[str, typer.Option("--by", metavar="KEY", help="The metadata that has the phenotype.")]
_Case = Annotated[
    str | None,
    typer.Option("--case", metavar="VALUE", help="That of the cases, or A|B. With none, KEY is a number."),
]
_Control = Annotated[
    str | None,
    typer.Option("--control", metavar="VALUE", help="That of the controls.  [default: all others]"),
]
_Test = Annotated[
    choices.AssociationTest | None,
    typer.Option("--test", help="[default: wilcoxon for counts, fisher for presence, else linear]"),
]
_Covariates = Annotated[
    list[str] | None, typer.Option("--covariate", metavar="KEY", help="Metadata to allow for. Repeatable.")
]
_Fdr = Annotated[float, typer.Option("--fdr", metavar="X", help="The false discovery rate of k-mers.")]
_MinSamples = Annotated[
    int, typer.Option("--min-samples", metavar="N", help="Test what so many samples hold.")
]
_MinLength = Annotated[int, typer.Option("--min-length", metavar="N", help="The shortest contig to write.")]
_Kmers = Annotated[
    bool, typer.Option("--kmers", help="Also write the significant k-mers.", show_default=False)
]
_Permute = Annotated[
    int | None,
    typer.Option("--permute", metavar="SEED", help="Shuffle the phenotype, as a negative control."),
]


def associate(
    index: o.Index,
    output: _Folder,
    by: _By,
    case: _Case = None,
    control: _Control = None,
    test: _Test = None,
    covariates: _Covariates = None,
    fdr: _Fdr = 0.05,
    min_samples: _MinSamples = 2,
    min_length: _MinLength = 0,
    kmers: _Kmers = False,
    permute: _Permute = None,
    matrix_format: o.UnitigMatrixFormat = "tsv",
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
    **compute: Any,
) -> None:
    """Find the sequence that differs between groups of samples.

    FOLDER gets contigs.fa, their statistics in contigs.tsv, matrix.tsv and associations.png. A positive
    effect means more in the cases.
    """
    found = obikmer.open(index, cache=cache, cache_size=cache_size).associate(
        output,
        by=by,
        case=case,
        control=control,
        test=test,
        covariates=covariates or (),
        fdr=fdr,
        min_samples=min_samples,
        min_length=min_length,
        kmers=kmers,
        permute=permute,
        matrix_format=matrix_format,
        **compute,
    )
    log.info("Significant: %s of %s tested.", f"{found.n_significant:,}", counted(found.n_tested, "k-mer"))
    names = (
        ("More in the cases", "Less in the cases") if case is not None else (f"Rising with {by}", "Falling")
    )
    for name, lengths in zip(
        names, (found.length[found.effect > 0], found.length[found.effect <= 0]), strict=True
    ):
        if found.n_significant:
            log.info(
                "%s: %s, %s.", name, counted(lengths.size, "contig"), counted(int(lengths.sum()), "base")
            )
