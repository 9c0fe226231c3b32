"""The samples that a user names: by label, or by a condition on their metadata."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.metadata import some, spaced, values_of
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog

Names: TypeAlias = str | Iterable[str]


def named_samples(catalog: Catalog, option: str, names: Names | None) -> NDArray[np.bool_]:
    """The samples that any of `names` stands for: a label, labels with commas, KEY=A|B or KEY!=A|B."""
    numbers = {label: number for number, label in enumerate(catalog.labels)}
    mask = np.zeros(len(numbers), bool)
    for name in name_list(names):
        if name in numbers:
            mask[numbers[name]] = True
        elif "=" in name:
            mask |= _matching(catalog, f"{option} {name}", name)
        elif all(label in numbers for label in name.split(",")):
            mask[[numbers[label] for label in name.split(",")]] = True
        else:
            raise UsageError(f"{option} {name}: there is no such sample. The index has {some(numbers)}.")
    return mask


def name_list(names: Names | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def metadata_column(catalog: Catalog, key: str, option: str) -> list[str | None]:
    """Each sample's value of a key."""
    return values_of(key, catalog.labels, {s.label: s.metadata for s in catalog.samples}, option)


def _matching(catalog: Catalog, option: str, condition: str) -> NDArray[np.bool_]:
    key, _, text = condition.partition("=")
    values = metadata_column(catalog, key.removesuffix("!"), option)
    known = set(filter(None, values))
    # A value may itself have a bar in it.
    wanted = {spaced(text)} if spaced(text) in known else set(map(spaced, text.split("|")))
    if unknown := sorted(wanted - known):
        which = "that value" if len(wanted) == 1 else f"the value {unknown[0]!r}"
        raise UsageError(f"{option}: no sample has {which}, only {some(known)}.")
    return np.array([(own in wanted) != key.endswith("!") for own in values])
