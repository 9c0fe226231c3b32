"""From the metadata to a study: which samples take part, their phenotype and their covariates."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.association.numbers import is_missing, is_missing_number, read_numbers, readings
from obikmer.analysis.metadata import some, spaced, values_of
from obikmer.errors import UsageError

log = logging.getLogger(__name__)
Metadata: TypeAlias = Mapping[str, Mapping[str, str]]

# A bound or a number with a unit, such as "<5", "$12" or "34 kg". It must not pass for a category.
_MEASUREMENT = re.compile(r"[<>~\u2264\u2265$\u20ac\u00a3] ?=? ?\d.*|-?[\d.,]+( \D.*|[a-z\u00b0\u00b5]\D*)")


class Study(NamedTuple):
    """The samples that take part. With `has_groups`, the phenotype is 1 for a case and 0 for a control."""

    labels: list[str]
    phenotype: NDArray[np.float64]
    has_groups: bool
    covariates: NDArray[np.float64]
    """Samples by columns. A covariate of categories has a column for each but the first."""
    title: str


def design_study(
    metadata: Metadata,
    by: str,
    case: str | None,
    control: str | None,
    covariates: Sequence[str],
    permute: int | None,
) -> Study:
    """`metadata` has every sample of the index, in order. Those that lack a value are left out, and named."""
    if case is not None:
        phenotype, title = _groups(metadata, by, spaced(case), None if control is None else spaced(control))
    elif control is not None:
        raise UsageError("--control needs --case.")
    else:
        texts = _column(metadata, by, "--by")
        texts = {label: text for label, text in texts.items() if not is_missing_number(text)}
        phenotype = read_numbers(texts, f"--by {by}", " To compare groups, name one with --case.")
        title = by
        _leaving_out(list(metadata), phenotype, by)
    labels, columns = list(phenotype), []
    for key in covariates:
        columns.append(_covariate(metadata, key, labels))
        labels = _leaving_out(labels, columns[-1], key)
    values = np.array([phenotype[label] for label in labels], np.float64)
    if np.unique(values).size < 2:
        raise UsageError(f"--by {by}: the {len(labels)} samples that take part do not differ in it.")
    if permute is not None:
        values, title = np.random.default_rng(permute).permutation(values), f"{title}, shuffled"
    blocks = [_as_columns([column[label] for label in labels]) for column in columns]
    return Study(labels, values, case is not None, np.hstack([np.empty((len(labels), 0)), *blocks]), title)


def _column(metadata: Metadata, key: str, flag: str) -> dict[str, str]:
    values = values_of(key, list(metadata), metadata, f"{flag} {key}")
    return {label: value for label, value in zip(metadata, values, strict=True) if value is not None}


def _leaving_out(labels: list[str], having: Mapping[str, object], key: str) -> list[str]:
    if lacking := [label for label in labels if label not in having]:
        log.warning("Left out, with no value for %s (%d): %s.", key, len(lacking), ", ".join(lacking))
    return [label for label in labels if label in having]


def _groups(metadata: Metadata, key: str, case: str, control: str | None) -> tuple[dict[str, float], str]:
    """1 for each case and 0 for each control, and a title for the comparison."""
    texts = _column(metadata, key, "--by")
    known = set(texts.values())
    cases = _named_values(case, known, "--case")
    if control is None:
        controls = {value for value in known - cases if not is_missing(value)}
    else:
        controls = _named_values(control, known, "--control")
    if cases & controls:
        raise UsageError(f"--case and --control both name {min(cases & controls)!r}.")
    if not controls:
        raise UsageError(f"--case {case}: every sample that has a {key} is a case, so there are no controls.")
    spellings = {_meaning(value): value for value in sorted(cases)}
    for value in sorted(controls) if control is None else ():
        if twin := spellings.get(_meaning(value)):
            raise UsageError(
                f"--by {key}: some samples have {twin!r} and others {value!r}. If these are the same, give "
                f"--case '{case}|{value}'. If not, name the controls with --control."
            )
    compared = cases | controls
    used = {label: text for label, text in texts.items() if text in compared or not is_missing(text)}
    _leaving_out(list(metadata), used, key)
    if others := [label for label, text in used.items() if text not in compared]:
        log.info("Left out, as neither case nor control (%d): %s.", len(others), some(others))
    phenotype = {label: float(text in cases) for label, text in used.items() if text in compared}
    return phenotype, f"{key}: {some(cases)} against {some(controls)}"


def _named_values(text: str, known: set[str], flag: str) -> set[str]:
    """One value, or several as A|B."""
    wanted = {text} if text in known else set(map(spaced, text.split("|")))
    if unknown := wanted - known:
        raise UsageError(f"{flag} {text}: no sample has the value {min(unknown)!r}, only {some(known)}.")
    return wanted


def _meaning(value: str) -> object:
    """What is the same for Case and case, and for 1 and 1.0."""
    return next(iter(readings(value).values()), value.casefold())


def _covariate(metadata: Metadata, key: str, labels: list[str]) -> Mapping[str, float | str]:
    """Each sample's number, or else its category if no value looks like a number."""
    column, option = _column(metadata, key, "--covariate"), f"--covariate {key}"
    texts = {label: column[label] for label in labels if label in column and not is_missing(column[label])}
    kinds = set(texts.values())
    # A category for nearly every sample explains everything. Such a column is a label, or misspelt numbers.
    if any(readings(text) or _MEASUREMENT.fullmatch(text) for text in kinds) or 2 * len(kinds) > len(texts):
        numbers = {label: text for label, text in texts.items() if not is_missing_number(text)}
        return read_numbers(numbers, option, " Categories are words, such as batch1, that samples share.")
    log.info("%s has %d categories: %s.", option, len(kinds), some(kinds))
    return texts


def _as_columns(values: list[float | str]) -> NDArray[np.float64]:
    column = np.array(values)
    if column.dtype.kind == "f":
        return column[:, None]
    return np.equal.outer(column, np.unique(column)[1:]).astype(np.float64)
