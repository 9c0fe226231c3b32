"""Choose the test of a study, and say before the work what would make its result empty or misleading."""

import logging
from itertools import compress

import numpy as np

from obikmer.analysis.association.design import Study
from obikmer.analysis.association.tests import FisherTest, KmerTest, LinearTest, RankSumTest
from obikmer.analysis.metadata import some
from obikmer.errors import UsageError
from obikmer.kernels.jit import F64Array

log = logging.getLogger(__name__)
TESTS = ("wilcoxon", "fisher", "linear")
# Groups are called small if more than this share of all k-mers must part them perfectly for any to count.
_LARGE_SHARE = 0.01
# Depths are unequal at this ratio of medians, or at the smaller one if their ranks differ beyond chance.
_PLAIN_IMBALANCE, _SLIGHT_IMBALANCE = 2, 1.2


def test_name(asked: str | None, payload: str, has_groups: bool, has_covariates: bool) -> str:
    """The test that was asked for if it fits, or else the default."""
    if payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so it has nothing to test.")
    if asked is None:
        return (
            "linear" if has_covariates or not has_groups else "wilcoxon" if payload == "counts" else "fisher"
        )
    if asked not in TESTS:
        raise UsageError(f"--test is one of {', '.join(TESTS)}, not {asked!r}.")
    if asked != "linear" and has_covariates:
        raise UsageError(f"--test {asked} takes no --covariate. Use --test linear.")
    if asked != "linear" and not has_groups:
        raise UsageError(f"--test {asked} compares two groups: name one with --case, or use --test linear.")
    if asked == "wilcoxon" and payload != "counts":
        raise UsageError("--test wilcoxon needs counts, and this index has only presence. Use --test fisher.")
    return asked


def checked_test(name: str, study: Study, totals: F64Array, payload: str, rate: float) -> KmerTest:
    """The test of a study whose samples have these sums of values."""
    test: KmerTest
    if name == "linear":
        test = LinearTest(study, totals if payload == "counts" else None)
    else:
        test = RankSumTest(study, totals) if name == "wilcoxon" else FisherTest(study)
    _check_power(test, study, rate)
    if empty := list(compress(study.labels, totals == 0)):
        log.warning("Some samples have no k-mers, and count as lacking every one: %s.", some(empty))
    _check_balance(study, totals)
    return test


def group_sizes(study: Study) -> str:
    n, n_cases = study.phenotype.size, int(study.phenotype.sum()) if study.has_groups else 0
    sizes = {"case": n_cases, "control": n - n_cases} if study.has_groups else {"sample": n}
    return " and ".join(f"{size:,} {name}{'s' * (size != 1)}" for name, size in sizes.items())


def _check_power(test: KmerTest, study: Study, rate: float) -> None:
    least = test.least_p()
    if least > rate * (1 + 1e-9):
        raise UsageError(
            f"The groups are too small for anything to be significant: with {group_sizes(study)} no p can "
            f"be under {least:.2g}, and --fdr is {rate:g}. `unitigs --maximal --ingroup --outgroup` lists "
            "what only one group holds, with no test."
        )
    if least > rate * _LARGE_SHARE:
        log.warning(
            "The groups may be too small: with %s no p can be under %.2g, so nothing is significant unless "
            "%.0f%% or more of the k-mers tested are.",
            *(group_sizes(study), least, 100 * least / rate),
        )


def _check_balance(study: Study, totals: F64Array) -> None:
    """Warn if depth goes with the phenotype, since a deeper sample holds more of the rare k-mers."""
    middle = np.median(study.phenotype)
    is_high = study.phenotype > middle if middle < study.phenotype.max() else study.phenotype == middle
    high, low = totals[is_high], totals[~is_high]
    lesser, greater = sorted([np.median(high), np.median(low)])
    if greater <= _SLIGHT_IMBALANCE * lesser:
        return
    if greater < _PLAIN_IMBALANCE * lesser:
        from scipy.stats import mannwhitneyu

        if mannwhitneyu(high, low, method="asymptotic").pvalue > 0.05:
            return
    names = (
        ("the cases", "the controls")
        if study.has_groups
        else ("the samples with higher values", "the others")
    )
    log.warning(
        "There is an imbalance of depth: the median total of k-mers is %s in %s and %s in %s. Rare sequence "
        "is missed more often in shallow samples, which can pass for an association.",
        *(f"{np.median(high):,.0f}", names[0], f"{np.median(low):,.0f}", names[1]),
    )
