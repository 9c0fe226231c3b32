"""The task that searches the whole index for one batch."""

import functools
from typing import Any, Generic

from obikmer.index.layers.registry import searcher_of
from obikmer.index.layers.searcher import Searcher
from obikmer.index.reader import IndexReader
from obikmer.pipeline.search.interface import Batch, Report, Sink
from obikmer.runtime.progress import advance


class DirectSearch(Generic[Report]):
    """Threads may share it. It keeps their searchers, whose work arrays are dear to touch anew."""

    def __init__(self, reader: IndexReader, sink: Sink[Any, Report]) -> None:
        self.reader, self.sink = reader, sink
        self._idle: list[Searcher] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.reader, self.sink)

    def __call__(self, batch: Batch) -> Report:
        advance(batch.stored_bytes)
        return self.report(batch)

    def report(self, batch: Batch) -> Report:
        try:
            searcher = self._idle.pop()
        except IndexError:
            searcher = searcher_of(self.reader)
        report = self.sink.search_and_report(batch, functools.partial(searcher.search, self.sink.spec))
        self._idle.append(searcher)
        return report
