"""What a command needs of the place where its tasks run. `runner.runner` chooses the implementation."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from obikmer.runtime.graphs import combined, delayed_calls, mapped_bag
from obikmer.runtime.progress import advance, working_for
from obikmer.runtime.resources import ComputeOptions, Resources, local_resources
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.watch import Watch

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed

    from obikmer.runtime.workers import WorkerChecks
    from obikmer.store.store import Store
    from obikmer.store.transactions.workspace import Workspace

Item = TypeVar("Item")
Result = TypeVar("Result")

IN_FLIGHT_PER_THREAD = 2
STOP_SECONDS = 5.0
"""How long a failed phase waits for its running tasks, so that none writes after the clean-up."""


@dataclass(frozen=True)
class Receipts(Generic[Item]):
    """How a phase keeps the result of each task, so that a rerun, or another worker, need not redo it."""

    workspace: Workspace
    name: Callable[[Item], str]
    """The name of an item's receipt. It must tell all that the result depends on, besides the recipe."""
    kind: Any
    """The type of a result, as `Workspace.checkpoint` takes it."""
    lasting: bool = False
    """Whether a receipt also serves the other recipes of the family."""
    n_bytes: Callable[[Item], int] | None = None
    """The progress that a receipt stands for. By default, an equal share of the phase."""

    def run(self, function: Callable[[Item], Result], share: int, item: Item) -> Result:
        """Return `function(item)`, or what its receipt holds."""
        is_resumed = True

        def work() -> Result:
            nonlocal is_resumed
            is_resumed = False
            return function(item)

        result = self.workspace.checkpoint(self.name(item), work, self.kind, lasting=self.lasting)
        if is_resumed:
            advance(self.n_bytes(item) if self.n_bytes else share)
        return result


class Executor(ABC):
    """Runs the phases of a command, with progress, cancellation and errors that users can act on.

    A task reports its bytes with `progress.advance`, and learns its memory from `progress.own_memory`.
    On a cluster, `threads`, `task_memory` and `process_memory` wait for a first worker and describe those
    that are there. Work that is planned without them starts an adaptive cluster at its full size.
    """

    fixed_threads: int | None
    """The thread count that may size tasks: None on a cluster, whose workers come and go."""
    shares_memory: bool
    """Whether tasks use this process's memory, so that they have one cache and results are not copied."""

    def __init__(self, options: ComputeOptions, least_task_memory: int, watch: Watch) -> None:
        self.journal = watch.journal
        self._options, self._least_memory, self._watch = options, least_task_memory, watch
        self._earlier_phases = len(self.journal.phases)

    @property
    def phases(self) -> dict[str, float]:
        """Seconds spent in each phase."""
        seconds: dict[str, float] = {}
        for phase in self.journal.phases[self._earlier_phases :]:
            seconds[phase.name] = seconds.get(phase.name, 0.0) + phase.seconds
        return seconds

    @abstractmethod
    def _capacity(self) -> Resources | WorkerChecks:
        """What knows the threads and the memory of the workers."""

    @property
    def threads(self) -> int:
        """How many tasks can run at once."""
        return self._capacity().threads

    @property
    def task_memory(self) -> int:
        """The bytes that one task may use on the smallest worker."""
        return self._capacity().task_memory

    @property
    def process_memory(self) -> int:
        """The bytes that all the tasks of the smallest worker may use together."""
        return self._capacity().process_memory

    def can_read(self, source: Any) -> bool:
        """Whether a task can read an input. Only this process can read its pipes."""
        return self.shares_memory or not source.is_stream

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Store] = ()) -> None:
        """Fail if a worker, present or future, cannot see an input or a store."""
        self.journal.add_inputs(sources)

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        phase: str,
        total_bytes: int | None = None,
        *,
        receipts: Receipts[Item] | None = None,
        as_bag: bool = False,
    ) -> list[Result]:
        """Return `function(item)` for each item, in order, from a graph that has a task for each."""
        if not items:
            return []
        task = _with_receipts(function, receipts, (total_bytes or 0) // len(items))
        return self.compute((mapped_bag if as_bag else delayed_calls)(task, items, phase), phase, total_bytes)

    def map_reduce(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[..., Result],
        phase: str,
        total_bytes: int | None = None,
        *,
        receipts: Receipts[Item] | None = None,
        fan_in: int | None = None,
    ) -> Result:
        """As `map`, but return the results joined by `combine(*neighbours)`, at most `fan_in` at a time.

        Workers do the joining, so this process never holds every result. There must be an item.
        """
        task = _with_receipts(function, receipts, (total_bytes or 0) // len(items))
        parts = combined(delayed_calls(task, items, phase), combine, fan_in)
        return combine(*self.compute(parts, phase, total_bytes))

    @abstractmethod
    def compute(self, work: Sequence[Delayed] | Bag, phase: str, total_bytes: int | None = None) -> list[Any]:
        """Return the results of a list of delayed calls, or the elements of a bag, in order."""

    @abstractmethod
    def stream(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        phase: str,
        total_bytes: int | None = None,
    ) -> Generator[Result, None, None]:
        """Yield `function(item)` in order, taking items only as fast as results are consumed."""

    @contextmanager
    def here(self, phase: str, total_bytes: int | None = None) -> Iterator[None]:
        """Make the block a phase of one task, which the calling thread does itself."""
        if self.shares_memory:
            memory = self.task_memory
        else:
            share = local_resources({"memory": self._options.get("memory")}).task_memory
            memory = max(share, self._least_memory)
        state = Phase(phase, None, total_bytes)
        with self._watch.following(state), working_for(state, memory, 1):
            yield


def _with_receipts(
    function: Callable[[Item], Result], receipts: Receipts[Item] | None, share: int
) -> Callable[[Item], Result]:
    return functools.partial(receipts.run, function, share) if receipts else function
