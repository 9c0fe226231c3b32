"""Putting small pieces of work together into tasks."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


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
