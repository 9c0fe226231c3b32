"""What the tasks of the shuffle share."""

import functools
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from obikmer.runtime.progress import advance
from obikmer.store.transactions.workspace import Workspace

if TYPE_CHECKING:
    from dask.bag import Bag

Item = TypeVar("Item")


def once(
    workspace: Workspace, name: str, work: Callable[[], Any], n_bytes: int, *, lasting: bool = False
) -> Any:
    """The result of `work`, or its receipt, which then counts for the `n_bytes` that it would report."""
    ran = []

    def noted() -> Any:
        ran.append(name)
        return work()

    result = workspace.once(name, noted, lasting=lasting)
    advance(0 if ran else n_bytes)
    return result


def grouped(
    items: Iterable[Item], weigh: Callable[[Item], int], target: int, fee: int
) -> Iterator[list[Item]]:
    """Consecutive items that weigh about `target` together, with a `fee` for each."""
    group: list[Item] = []
    total = 0
    for item in items:
        if group and total + weigh(item) // 2 > target:
            yield group
            group, total = [], 0
        group.append(item)
        total += weigh(item) + fee
    if group:
        yield group


def mapped_bag(task: Callable[..., list[Any]], job: Any, groups: Sequence[list[Any]]) -> "Bag":
    """A bag that has a partition for each group, mapped by `task(job, group)`."""
    from dask.bag import Bag

    # Dask fuses a partition with its mapping, and joins their names unless they begin alike.
    name = f"{task.__name__}-{uuid.uuid4().hex}"
    items = Bag({(name, number): group for number, group in enumerate(groups)}, name, len(groups))
    return items.map_partitions(functools.partial(task, job))
