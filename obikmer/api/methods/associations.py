"""Finding the sequence that goes with a phenotype."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from contextlib import ExitStack
from typing import TYPE_CHECKING, BinaryIO, Unpack

from obikmer.api.arguments import Location
from obikmer.api.choices import AssociationTest, MatrixFormat
from obikmer.api.output import result_folder
from obikmer.api.state import IndexState
from obikmer.errors import ObikmerError, UsageError
from obikmer.index.naming import name_list
from obikmer.index.settings import one_of, whole_number
from obikmer.runtime.resources import ComputeOptions, check_options

if TYPE_CHECKING:
    from obikmer.analysis.association.result import Associations

log = logging.getLogger(__name__)
_LARGEST = 2**63 - 1


class AssociationVerbs(IndexState):
    """The method of `Index` that tests its k-mers."""

    def associate(
        self,
        output: Location,
        *,
        by: str,
        case: str | int | None = None,
        control: str | int | None = None,
        test: AssociationTest | None = None,
        covariates: str | Iterable[str] = (),
        fdr: float = 0.05,
        min_samples: int = 2,
        min_length: int = 0,
        kmers: bool = False,
        permute: int | None = None,
        matrix_format: MatrixFormat = "tsv",
        **compute: Unpack[ComputeOptions],
    ) -> Associations:
        """Test each k-mer across the samples, and assemble the significant ones into contigs.

        Args:
            output: A folder or URL for contigs.fa, contigs.tsv, matrix.tsv and associations.png.
            by: The key of the metadata that has the phenotype. Samples without it are left out.
            case: The value that the cases have, or several as "A|B". With none, the phenotype is a number.
            control: The value that the controls have. Default: all the others.
            test: Default: "wilcoxon" for counts, "fisher" for presence, and "linear" for covariates or a
                phenotype that is a number.
            covariates: Keys of the metadata, of numbers or of categories, that the linear model allows for.
            fdr: The false discovery rate, over all the k-mers tested.
            min_samples: Test only the k-mers that so many samples hold.
            min_length: The shortest contig that is written.
            kmers: Also write kmers.tsv, with each significant k-mer.
            permute: A seed with which to shuffle the phenotype first, as a negative control.
            matrix_format: "long" gives the matrix a row for each value that is not zero.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> found = obikmer.open("study.idx").associate("found", by="site", case="gut", test="linear")
            >>> found.n_tested
            470
        """
        from obikmer.analysis.association.checks import test_name
        from obikmer.analysis.association.design import design_study
        from obikmer.pipeline.association.run import AssociationFiles, associate, plan_study
        from obikmer.pipeline.exports.forms import FORMATS

        check_options(compute)
        if not 0 < fdr <= 1:
            raise UsageError(f"--fdr is above 0 and at most 1, such as 0.05 for 5%, not {fdr!r}.")
        min_samples = whole_number("--min-samples", min_samples, 1, _LARGEST)
        min_length = whole_number("--min-length", min_length, 0, _LARGEST)
        seed = None if permute is None else whole_number("--permute", permute, 0, _LARGEST)
        one_of("--matrix-format", matrix_format, FORMATS)
        keys = name_list(covariates)
        name = test_name(test, self.payload, case is not None, bool(keys))
        case, control = (None if value is None else str(value) for value in (case, control))
        study = design_study(self.metadata, by, case, control, keys, seed)
        plan = plan_study(self._reader, study, name, float(fdr), min_samples, min_length)
        # The files are opened before the work starts, and none appears unless all are complete.
        with result_folder(os.fspath(output)) as folder, ExitStack() as stack:

            def new(file_name: str) -> BinaryIO:
                return stack.enter_context(self._opened(f"{folder}/{file_name}"))

            tables = new("contigs.fa"), new("contigs.tsv"), new("matrix.tsv")
            files = AssociationFiles(*tables, matrix_format, new("kmers.tsv") if kmers else None)
            picture = new("associations.png") if _can_draw() else None
            found = associate(plan, files, compute)
            if picture:
                found.plot(picture)
        for unwritten, file in (("kmers.tsv", files.kmers), ("associations.png", picture)):
            if file is None and os.path.exists(stale := f"{folder}/{unwritten}"):
                log.warning("%s is from an earlier run.", stale)
        return found


def _can_draw() -> bool:
    from obikmer.analysis.plots.figures import check_plot

    try:
        check_plot(None)
    except ObikmerError as error:
        log.warning("There will be no picture. %s", error)
        return False
    return True
