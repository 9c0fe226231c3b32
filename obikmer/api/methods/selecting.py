"""The choices of `filter`, as keywords of the verbs that give k-mers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypedDict, cast

from obikmer.api.choices import Aggregate
from obikmer.runtime.resources import ComputeOptions

if TYPE_CHECKING:
    from obikmer.index.reader import IndexReader
    from obikmer.index.view import IndexView


class _Choices(TypedDict, total=False):
    keep: str | Iterable[str]
    drop: str | Iterable[str]
    ingroup: str | Iterable[str]
    outgroup: str | Iterable[str]
    min_ingroup: int | None
    max_outgroup: int
    min_samples: int | None
    max_samples: int | None
    min_total: int | None
    max_total: int | None
    group_by: str | None
    aggregate: Aggregate | None


class FilterOptions(_Choices, ComputeOptions, total=False):
    """The choices that `Index.filter` describes, and the options for computing."""


def view_of(reader: IndexReader, options: FilterOptions) -> tuple[IndexView, ComputeOptions]:
    """What the choices among `options` show of an index, and the other options."""
    from obikmer.index.selection import select
    from obikmer.index.view import IndexView

    compute: dict[str, Any] = dict(options)
    given = {name: compute.pop(name) for name in _Choices.__annotations__ if name in compute}
    choices = {name: value for name, value in given.items() if not _is_default(name, value)}
    return IndexView(reader, select(reader.catalog, **choices) if choices else None), cast(
        ComputeOptions, compute
    )


def _is_default(name: str, value: Any) -> bool:
    return (
        value is None
        or (isinstance(value, list | tuple) and not value)
        or (name == "max_outgroup" and value == 0)
    )
