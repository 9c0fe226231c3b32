"""The command that finds the sequence that goes with a phenotype."""

import logging
from typing import Annotated, Any

import obikmer
from obikmer.api import choices
from obikmer.cli import options as o
from obikmer.runtime.watching.display import count_text

log = logging.getLogger(__name__)

_Folder = Annotated[str, o.option("-o --output", "FOLDER", "The folder or URL of the results.")]
_By = Annotated[str, o.option("--by", "KEY", "The metadata that has the phenotype.")]


class _Study(o.OptionGroup):
    case: str | None = o.member("--case", "VALUE", "That of the cases, or A|B. With none, KEY is a number.")
    control: str | None = o.member("--control", "VALUE", "That of the controls.  [default: all others]")
    test: choices.AssociationTest | None = o.member(
        "--test", None, "[default: wilcoxon for counts, fisher for presence, else linear]"
    )
    covariates: list[str] | None = o.member("--covariate", "KEY", "Metadata to allow for. Repeatable.")
    fdr: float = o.member("--fdr", "X", "The false discovery rate of k-mers.", default=0.05)
    min_samples: int = o.member("--min-samples", "N", "Test what so many samples hold.", default=2)
    min_length: int = o.member("--min-length", "N", "The shortest contig to write.", default=0)
    kmers: bool = o.member("--kmers", None, "Also write the significant k-mers.", default=False)
    permute: int | None = o.member("--permute", "SEED", "Shuffle the phenotype, as a negative control.")
    matrix_format: o.UnitigMatrixFormat = "tsv"


def associate(
    index: o.Index, output: _Folder, by: _By, study: _Study, caching: o.Caching, **compute: Any
) -> None:
    """Find the sequence that differs between groups of samples.

    FOLDER gets contigs.fa, their statistics in contigs.tsv, matrix.tsv and associations.png. A positive
    effect means more in the cases.
    """
    found = obikmer.open(index, **caching).associate(output, by=by, **study, **compute)
    log.info("Significant: %s of %s tested.", f"{found.n_significant:,}", count_text(found.n_tested, "k-mer"))
    if not found.n_significant:
        return
    more, less = (
        ("More in the cases", "Less in the cases") if "case" in study else (f"Rising with {by}", "Falling")
    )
    for name, lengths in ((more, found.length[found.effect > 0]), (less, found.length[found.effect <= 0])):
        log.info(
            "%s: %s, %s.", name, count_text(lengths.size, "contig"), count_text(int(lengths.sum()), "base")
        )
