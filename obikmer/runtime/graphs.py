"""The Dask graph of a phase that maps one function over many items, such as the partitions of an index."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed

# The results that one task, or the client, takes in at once.
_FAN_IN = 64
# Up to this many tasks each carry their own copy of the function. If it were a task of its own, as it must
# be in a large graph, Dask would send the few that need it to the worker that has it, and leave others idle.
_OWN_COPIES = 256


class _Opaque:
    """Hides a value from Dask, which searches lists, tuples and dataclasses for other tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


class SharedValue(_Opaque):
    """What all the tasks of a phase need. Its `token` lets an executor send it to each process only once."""

    def __init__(self, value: Any) -> None:
        super().__init__(value)
        self.token = uuid.uuid4().hex


def _apply(function: SharedValue, item: _Opaque) -> Any:
    return function.value(item.value)


def delayed_calls(function: Callable[[Any], Any], items: Sequence[Any], name: str) -> list[Delayed]:
    """A delayed `function(item)` for each item. The dashboard shows them under `name`."""
    from dask import delayed

    shared = SharedValue(function)
    if len(items) > _OWN_COPIES:
        shared = delayed(shared, name=f"job-{uuid.uuid4().hex}", traverse=False)
    call, key = delayed(_apply, name=name), f"{name}-{uuid.uuid4().hex}"
    return [call(shared, _Opaque(item), dask_key_name=(key, number)) for number, item in enumerate(items)]


def mapped_bag(function: Callable[[Any], Any], items: Sequence[Any], name: str) -> Bag:
    """A bag of `function(item)`, with a partition for each item."""
    from dask.bag import Bag

    def partition(own: list[_Opaque]) -> list[Any]:
        return [function(item.value) for item in own]

    # Dask fuses a partition with its mapping, and joins their names unless they begin alike.
    partition.__name__, key = name, f"{name}-{uuid.uuid4().hex}"
    source = Bag({(key, number): [_Opaque(item)] for number, item in enumerate(items)}, key, len(items))
    return source.map_partitions(partition)


def combined(parts: list[Delayed], combine: Callable[..., Any], fan_in: int | None = None) -> list[Delayed]:
    """A few delayed results that stand for `parts`, in order, through a tree of calls to `combine`."""
    from dask import delayed

    step, call = fan_in or _FAN_IN, delayed(combine, name="combine")
    while len(parts) > step:
        parts = [call(*parts[first : first + step]) for first in range(0, len(parts), step)]
    return parts


def extra_tasks(n_items: int, *, combining: bool = False) -> int:
    """The tasks that the graph of `n_items` has besides one for each, with or without `combined`."""
    n_tasks = int(n_items > _OWN_COPIES)
    while combining and n_items > _FAN_IN:
        n_items = -(-n_items // _FAN_IN)
        n_tasks += n_items
    return n_tasks


def plain_graph(calls: Sequence[Delayed]) -> tuple[dict[Any, Any], list[Any]]:
    """One plain graph for `calls`, and their keys.

    Given the calls themselves, Dask takes a time that grows with the square of their number, both to cull
    their layers and to repack their results: many minutes for 65,536.
    """
    graph: dict[Any, Any] = {}
    for call in calls:
        graph.update(call.dask)
    return graph, [call.key for call in calls]
