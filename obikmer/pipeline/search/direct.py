"""The task that searches the whole index for one batch, and the stream that takes a large one in parts."""

import functools
import heapq
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, Generic, NamedTuple

from obikmer.index.layers.adding import TooManyValuesError
from obikmer.index.layers.registry import searcher_of
from obikmer.index.layers.searcher import Answers, Searcher
from obikmer.index.reader import IndexReader
from obikmer.kernels.put import Strings
from obikmer.kernels.work import Spares
from obikmer.pipeline.common.readers import Workers
from obikmer.pipeline.search.interface import Batch, Report, Sink
from obikmer.pipeline.search.records import RecordBatch
from obikmer.runtime.progress import advance


class InParts(NamedTuple):
    """What a task returns if its answers would not fit in memory: smaller items to take its place."""

    items: list[Any]


class DirectSearch(Generic[Report]):
    """Threads may share it. It keeps their searchers, whose work arrays are dear to touch anew."""

    def __init__(self, reader: IndexReader, sink: Sink[Any, Report], room: int) -> None:
        self.reader, self.sink, self.spec = reader, sink, sink.spec._replace(room=room)
        self._searchers = Spares(functools.partial(searcher_of, reader))

    def __call__(self, batch: Batch) -> Report | InParts:
        advance(batch.stored_bytes)
        return self.report(batch)

    def report(self, batch: Batch) -> Report | InParts:
        with self._searchers.borrowed() as searcher:
            try:
                return self.sink.search_and_report(batch, functools.partial(self._search, searcher))
            except TooManyValuesError as error:
                assert isinstance(batch, RecordBatch), "Other batches must be small enough for any answers."
                return InParts(batch.in_parts(error.n_parts, self.spec.window))

    def _search(self, searcher: Searcher, sequences: Strings, *, exact_possible: bool = True) -> Answers:
        answers = searcher.search(self.spec._replace(exact_possible=exact_possible), sequences)
        if len(answers.totals) > 1 and (excess := self.text_excess(answers.values.values.size)) > 1:
            raise TooManyValuesError(excess)
        return answers

    def text_excess(self, n_values: int) -> float:
        """How many times too large a report on so many values would be. The sink's estimate is generous."""
        return n_values * self.sink.text_per_value / 2 / self.spec.room


def stream_in_parts(
    workers: Workers,
    task: Callable[[Any], Report | InParts],
    items: Iterable[Any],
    phase: str,
    n_bytes: int | None,
) -> Generator[Report, None, None]:
    """As `workers.stream`, but the parts that a task returns are done next, and are reported in its place.

    An item's key is its number, followed by that of each part that it lies in. So keys sort as reports must.
    """
    fresh = (((number,), item) for number, item in enumerate(items))
    parts: list[tuple[tuple[int, ...], Any]] = []
    unreported: list[tuple[int, ...]] = []
    running: deque[tuple[int, ...]] = deque()
    done: dict[tuple[int, ...], list[Report]] = {}

    def next_items() -> Iterator[Any]:
        while entry := heapq.heappop(parts) if parts else next(fresh, None):
            if len(entry[0]) == 1:
                heapq.heappush(unreported, entry[0])
            running.append(entry[0])
            yield entry[1]

    for attempt in itertools.count():
        for result in workers.stream(task, next_items(), phase, None if attempt else n_bytes):
            key = running.popleft()
            done[key] = [] if isinstance(result, InParts) else [result]
            for number, item in enumerate(result.items if isinstance(result, InParts) else ()):
                heapq.heappush(parts, ((*key, number), item))
                heapq.heappush(unreported, (*key, number))
            while unreported and unreported[0] in done:
                yield from done.pop(heapq.heappop(unreported))
        if not parts:
            return
