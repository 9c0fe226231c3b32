"""The samples, k-mers and groups that `filter` chooses, and `dump`, `unitigs` and `export` with it."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.metadata import some
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog, SampleEntry
from obikmer.index.naming import Names, metadata_column, name_list, named_samples
from obikmer.index.settings import one_of, whole_number
from obikmer.kernels.jit import I64Array, KmerArray, U32Array
from obikmer.kernels.rows import Entries, Rows, group_entries
from obikmer.kernels.runs.changes import sort_by_sample
from obikmer.kernels.selecting import (
    INGROUP,
    MAX,
    MIN,
    OUTGROUP,
    SUM,
    Pools,
    RowRule,
    move_columns,
    select_rows,
)
from obikmer.seqio.samples.labels import label_fault

log = logging.getLogger(__name__)
_AGGREGATES = {"sum": SUM, "min": MIN, "max": MAX}
_NO_LIMIT = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Selection:
    """A rule for rows, and the columns that it leaves. The sums in `samples` are not yet theirs."""

    rule: RowRule
    samples: list[SampleEntry]
    payload: str
    grouped: bool
    dropped_metadata: dict[str, list[str]]
    """By key, the groups that lack it though some of their samples have it."""

    def warn_of_dropped_metadata(self) -> None:
        if dropped := [f"{key} ({some(groups)})" for key, groups in self.dropped_metadata.items()]:
            log.warning(
                "A group keeps only the metadata that all its samples have alike. Dropped: %s.",
                "; ".join(dropped),
            )

    def recipe(self) -> list[Any]:
        """What determines the stored result, as JSON."""
        return [self.payload, self.grouped, *(np.asarray(part).tolist() for part in self.rule)]

    def choose(self, kmers: KmerArray, rows: Rows) -> tuple[KmerArray, Rows]:
        """The chosen k-mers in their order, and their rows in the new columns. The arrays are new."""
        chosen, left = self._select(rows._replace(starts=rows.starts[: kmers.size + 1]))
        return kmers.take(chosen), left

    def apply(self, entries: Entries, n_kmers: int) -> Entries:
        """The entries of the chosen k-mers, which keep their numbers, in the new columns."""
        rows = _new_rows(n_kmers, entries.rows.size)
        group_entries(entries, np.arange(n_kmers, dtype=np.uint32), False, rows)
        chosen, left = self._select(rows)
        return Entries(np.repeat(chosen, np.diff(left.starts)), left.samples, left.values)

    def _select(self, rows: Rows) -> tuple[U32Array, Rows]:
        n_rows = rows.starts.size - 1
        out, chosen = _new_rows(n_rows, rows.starts[-1] - rows.starts[0]), np.empty(n_rows, np.uint32)
        size = select_rows(rows, self.rule, Pools(*np.zeros((2, len(self.samples)), np.int64)), out, chosen)
        end = out.starts[size]
        return chosen[:size], Rows(out.starts[: size + 1], out.samples[:end], out.values[:end])


class ColumnMap:
    """Whole columns, dropped or moved: each sample's new one, or -1. With None, all stay where they are."""

    def __init__(self, columns: I64Array | None) -> None:
        self._columns = columns
        self._reorders = columns is not None and bool((np.diff(columns[columns >= 0]) < 0).any())

    def apply(self, entries: Entries, n_kmers: int) -> Entries:
        """As `Selection.apply`, but it writes over `entries`."""
        if self._columns is None:
            return entries
        size = move_columns(entries, self._columns)
        moved = Entries(*(array[:size] for array in entries))
        if not self._reorders:
            return moved
        ordered = Entries(*np.empty((3, size), np.uint32))
        sort_by_sample(moved, np.empty(self._columns.size, np.uint32), ordered)
        return ordered


def _new_rows(n_rows: int, n_entries: int) -> Rows:
    return Rows(np.empty(n_rows + 1, np.int64), *np.empty((2, n_entries), np.uint32))


def select(
    catalog: Catalog,
    *,
    keep: Names = (),
    drop: Names = (),
    ingroup: Names = (),
    outgroup: Names = (),
    min_ingroup: int | None = None,
    max_outgroup: int = 0,
    min_samples: int | None = None,
    max_samples: int | None = None,
    min_total: int | None = None,
    max_total: int | None = None,
    group_by: str | None = None,
    aggregate: str | None = None,
) -> Selection:
    """Check the choices of `Index.filter` against an index."""
    if catalog.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so it cannot be filtered.")
    kept = _kept(catalog, keep, drop)
    roles, quorum, tolerance = _roles(catalog, ingroup, outgroup, min_ingroup, max_outgroup)
    holders = _bounds("samples", min_samples, max_samples)
    if holders[0] > kept.sum():
        raise UsageError(
            f"--min-samples {min_samples} is more than the {kept.sum():,} that there are to count."
        )
    if group_by is None and aggregate is not None:
        raise UsageError("--aggregate needs --group-by.")
    how = _AGGREGATES[one_of("--aggregate", aggregate or "sum", tuple(_AGGREGATES))]
    if group_by is None:
        columns = np.where(kept, np.cumsum(kept) - 1, -1)
        samples = [catalog.samples[number] for number in np.flatnonzero(kept)]
    else:
        columns, samples = _groups(catalog, kept, group_by)
    totals = _bounds("total", min_total, max_total)
    rule = RowRule(columns, roles, np.bincount(columns[kept]), how, quorum, tolerance, *holders, *totals)
    # A sum of presences is a count of samples.
    payload = "counts" if group_by is not None and how == SUM else catalog.payload
    dropped = {} if group_by is None else _dropped_metadata(catalog, columns, samples)
    return Selection(rule, samples, payload, group_by is not None, dropped)


def _dropped_metadata(catalog: Catalog, columns: I64Array, groups: list[SampleEntry]) -> dict[str, list[str]]:
    kept = [{key.casefold() for key in group.metadata} for group in groups]
    spellings: dict[str, str] = {}
    losers: dict[str, set[str]] = {}
    for sample, column in zip(catalog.samples, columns.tolist(), strict=True):
        for key in sample.metadata if column >= 0 else ():
            if key.casefold() not in kept[column]:
                losers.setdefault(spellings.setdefault(key.casefold(), key), set()).add(groups[column].label)
    return {key: sorted(labels) for key, labels in losers.items()}


def _kept(catalog: Catalog, keep: Names, drop: Names) -> NDArray[np.bool_]:
    keep = name_list(keep)
    kept = (named_samples(catalog, "--keep", keep) | (not keep)) & ~named_samples(catalog, "--drop", drop)
    if not kept.any():
        raise UsageError("--keep and --drop leave no sample.")
    return kept


def _roles(
    catalog: Catalog, ingroup: Names, outgroup: Names, min_ingroup: int | None, max_outgroup: int
) -> tuple[I64Array, int, int]:
    """Each sample's role, be it kept or not, and how many of each role must and may hold a k-mer."""
    inside = named_samples(catalog, "--ingroup", ingroup)
    outside = named_samples(catalog, "--outgroup", outgroup)
    if (both := np.flatnonzero(inside & outside)).size:
        raise UsageError(f"The sample {catalog.labels[both[0]]} is in both --ingroup and --outgroup.")
    if min_ingroup is not None and not inside.any():
        raise UsageError("--min-ingroup needs --ingroup.")
    if max_outgroup and not outside.any():
        raise UsageError("--max-outgroup needs --outgroup.")
    size = int(inside.sum())
    least = size if min_ingroup is None else whole_number("--min-ingroup", min_ingroup, 0, size)
    most = whole_number("--max-outgroup", max_outgroup, 0, inside.size)
    return (INGROUP * inside + OUTGROUP * outside).astype(np.int64), least, most


def _bounds(what: str, least: int | None, most: int | None) -> tuple[int, int]:
    least = 0 if least is None else whole_number(f"--min-{what}", least, 0, _NO_LIMIT)
    most = _NO_LIMIT if most is None else whole_number(f"--max-{what}", most, 1, _NO_LIMIT)
    if most < least:
        raise UsageError(f"--max-{what} {most} is below --min-{what} {least}: nothing would be kept.")
    return least, most


def _groups(catalog: Catalog, kept: NDArray[np.bool_], key: str) -> tuple[I64Array, list[SampleEntry]]:
    """Each sample's column, and the columns: one for each value of a key, as the values first appear."""
    values = metadata_column(catalog, key, f"--group-by {key}")
    groups: dict[str | None, list[int]] = {}
    for number in np.flatnonzero(kept).tolist():
        groups.setdefault(values[number], []).append(number)
    columns = np.full(kept.size, -1, np.int64)
    samples: list[SampleEntry] = []
    for value, numbers in groups.items():
        members = [catalog.samples[number] for number in numbers]
        if value is None:
            raise UsageError(
                f"--group-by {key}: there is no value for {some(member.label for member in members)}. "
                "Set one with `annotate`, or leave them out with --drop or --keep."
            )
        if fault := label_fault(value):
            raise UsageError(f"--group-by {key}: each value labels a column, but {fault}.")
        columns[numbers] = len(samples)
        samples.append(_pooled(value, members))
    return columns, samples


def _pooled(label: str, members: list[SampleEntry]) -> SampleEntry:
    """A group has the metadata that all its samples agree on."""
    others = [{key.casefold(): value for key, value in member.metadata.items()} for member in members]
    shared = {
        key: value
        for key, value in members[0].metadata.items()
        if all(other.get(key.casefold()) == value for other in others)
    }
    least = min(member.min_count for member in members)
    return replace(members[0], label=label, min_count=least, max_count=None, metadata=shared)
