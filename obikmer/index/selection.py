"""Which samples and k-mers `filter` keeps."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.settings import whole_number
from obikmer.kernels.rows import Entries

Names = str | Iterable[str]


class Selection(NamedTuple):
    """Masks over the samples, and how many of each group may hold a k-mer, be they kept or not."""

    kept: NDArray[np.bool_]
    ingroup: NDArray[np.bool_]
    outgroup: NDArray[np.bool_]
    min_ingroup: int
    max_outgroup: int

    def apply(self, entries: Entries, n_kmers: int) -> Entries:
        """The entries of the chosen k-mers in the kept samples, which are renumbered."""

        def holders(group: NDArray[np.bool_]) -> NDArray[np.intp]:
            return np.bincount(entries.rows[group[entries.samples]], minlength=n_kmers)

        chosen = (holders(self.ingroup) >= self.min_ingroup) & (holders(self.outgroup) <= self.max_outgroup)
        left = np.flatnonzero(chosen[entries.rows] & self.kept[entries.samples])
        numbers = np.cumsum(self.kept, dtype=np.uint32) - np.uint32(1)
        return Entries(entries.rows[left], numbers[entries.samples[left]], entries.values[left])


def kept_samples(catalog: Catalog, keep: Names, drop: Names) -> NDArray[np.bool_]:
    """The samples that `keep` names, or all if it names none, less those of `drop`."""
    keep = _listed(keep)
    kept = (_named(catalog, "--keep", keep) | (not keep)) & ~_named(catalog, "--drop", _listed(drop))
    if not kept.any():
        raise UsageError("--keep and --drop leave no sample.")
    return kept


def select(
    catalog: Catalog,
    kept: NDArray[np.bool_],
    groups: tuple[Names, Names],
    min_ingroup: int | None,
    max_outgroup: int,
) -> Selection:
    """Choose the k-mers in `min_ingroup` or all of the ingroup, and at most `max_outgroup` of the other."""
    if catalog.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so it cannot be filtered.")
    ingroup = _named(catalog, "--ingroup", _listed(groups[0]))
    outgroup = _named(catalog, "--outgroup", _listed(groups[1]))
    if (both := np.flatnonzero(ingroup & outgroup)).size:
        raise UsageError(f"The sample {catalog.labels[both[0]]} is in both --ingroup and --outgroup.")
    if min_ingroup is not None and not ingroup.any():
        raise UsageError("--min-ingroup needs --ingroup.")
    if max_outgroup and not outgroup.any():
        raise UsageError("--max-outgroup needs --outgroup.")
    size = int(ingroup.sum())
    least = size if min_ingroup is None else whole_number("--min-ingroup", min_ingroup, 0, size)
    return Selection(
        kept, ingroup, outgroup, least, whole_number("--max-outgroup", max_outgroup, 0, kept.size)
    )


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _named(catalog: Catalog, option: str, names: list[str]) -> NDArray[np.bool_]:
    """The samples that any of `names` stands for: a label, labels with commas, KEY=VALUE or KEY!=VALUE."""
    numbers = {label: number for number, label in enumerate(catalog.labels)}
    mask = np.zeros(len(numbers), bool)
    for name in names:
        if name in numbers:
            mask[numbers[name]] = True
        elif "=" in name:
            mask |= _matching(catalog, option, name)
        elif all(label in numbers for label in name.split(",")):
            mask[[numbers[label] for label in name.split(",")]] = True
        else:
            raise UsageError(f"{option} {name}: there is no such sample. The index has {_some(numbers)}.")
    return mask


def _matching(catalog: Catalog, option: str, condition: str) -> NDArray[np.bool_]:
    key, _, value = condition.partition("=")
    negated, key, value = key.endswith("!"), key.removesuffix("!").strip().casefold(), _spaced(value)
    tables = [
        {"sample": _spaced(s.label)} | {name.casefold(): _spaced(v) for name, v in s.metadata.items()}
        for s in catalog.samples
    ]
    values = [table.get(key) for table in tables]
    if not any(values):
        keys = _some({name for table in tables for name in table})
        raise UsageError(
            f"{option} {condition}: no sample has that key, only {keys}. `annotate` sets metadata."
        )
    if value not in values:
        raise UsageError(
            f"{option} {condition}: no sample has that value, only {_some(set(filter(None, values)))}."
        )
    return np.array([(own == value) != negated for own in values])


def _spaced(value: str) -> str:
    """Spreadsheets leave no-break and doubled spaces, which nobody sees."""
    return " ".join(value.split())


def _some(names: Iterable[str]) -> str:
    shown = sorted(names)
    return ", ".join(shown[:10]) + ", ..." * (len(shown) > 10)
