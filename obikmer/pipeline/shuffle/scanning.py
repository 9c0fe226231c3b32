"""Find the super-k-mers of pages on other threads, since only inflating and parsing a stream is serial."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from obikmer.kernels.jit import U8Array, U64Array
from obikmer.kernels.superkmers.packing import Strands
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays

Scanned = tuple[Strands, U64Array]

_PAGES_PER_THREAD = 2


class PageScanner:
    """Scans on `threads` threads of its own, or with none on the caller's. The result is the same."""

    def __init__(self, routing: Routing, threads: int) -> None:
        self._routing, self._threads = routing, threads
        self._works = [WorkArrays() for _ in range(max(_PAGES_PER_THREAD * threads, 1))]

    def scan(self, pages: Iterable[U8Array]) -> Iterator[Scanned]:
        """What `Routing.scan` makes of each page, in order. Pages and results are valid until the next."""
        if self._threads:
            yield from self._scan_aside(pages)
            return
        [work] = self._works
        for letters in pages:
            work.reset()
            yield self._routing.scan(letters, work)

    def _scan_aside(self, pages: Iterable[U8Array]) -> Iterator[Scanned]:
        pending: collections.deque[Future[Scanned]] = collections.deque()
        with ThreadPoolExecutor(self._threads, thread_name_prefix="obikmer-scan") as pool:
            for letters, work in zip(pages, itertools.cycle(self._works)):
                work.reset()
                copy = work.u8(letters.size)
                copy[:] = letters
                pending.append(pool.submit(self._routing.scan, copy, work))
                if len(pending) == len(self._works):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
