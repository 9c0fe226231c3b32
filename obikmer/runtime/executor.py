"""What a command needs of the place where its tasks run. `runner.runner` chooses the implementation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from obikmer.runtime.progress import working_for
from obikmer.runtime.resources import ComputeOptions, local_resources
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.watch import Watch
from obikmer.steps import step

if TYPE_CHECKING:
    from dask.bag import Bag
    from dask.delayed import Delayed

    from obikmer.store.store import Store

Item = TypeVar("Item")
Result = TypeVar("Result")

IN_FLIGHT_PER_THREAD = 2
STOP_SECONDS = 5.0
"""How long a failed phase waits for its running tasks, so that none writes after the clean-up."""


class Executor(ABC):
    """Runs the phases of a command, with progress, cancellation and errors that users can act on.

    A task reports its bytes with `progress.advance`, and learns its memory from `progress.own_memory`.
    On a cluster, `threads`, `task_memory` and `process_memory` wait for a first worker and describe those
    that are there. Work that is planned without them starts an adaptive cluster at its full size.
    """

    embedded: bool
    """Whether tasks run in this process."""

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

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run at once."""

    @property
    @abstractmethod
    def task_memory(self) -> int:
        """The bytes that one task may use on the smallest worker."""

    @property
    @abstractmethod
    def process_memory(self) -> int:
        """The bytes that all the tasks of the smallest worker may use together."""

    def check_visible(self, sources: Iterable[Any] = (), stores: Iterable[Store] = ()) -> None:
        """Fail if a worker, present or future, cannot see an input or a store."""
        self.journal.add_inputs(sources)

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
        if self.embedded:
            memory = self.task_memory
        else:
            share = local_resources({"memory": self._options.get("memory")}).task_memory
            memory = max(share, self._least_memory)
        state = Phase(phase, None, total_bytes)
        with self._watch.following(state), working_for(state, memory), step(phase):
            yield


def graph_of(calls: Sequence[Delayed]) -> tuple[dict[Any, Any], list[Any]]:
    """One plain graph for `calls`, and their keys.

    Given the calls themselves, Dask takes a time that grows with the square of their number, both to cull
    their layers and to repack their results: many minutes for 65,536.
    """
    graph: dict[Any, Any] = {}
    for call in calls:
        graph.update(call.dask)
    return graph, [call.key for call in calls]
