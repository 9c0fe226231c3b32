"""The workers of a command that reads an index and streams its results through this process."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple, cast

from obikmer.index.reader import IndexReader
from obikmer.pipeline.progress import Phase, track, working_for
from obikmer.pipeline.resources import ComputeOptions, local_resources
from obikmer.pipeline.runner import runner


class Workers(NamedTuple):
    """`threads` threads with `memory` bytes each. `stream` is as `runner.Threads.stream`."""

    threads: int
    memory: int
    stream: Callable[..., Iterator[Any]]


@contextmanager
def workers_for(reader: IndexReader, options: ComputeOptions, least_memory: int) -> Iterator[Workers]:
    """Workers that can see the index. Half of their memory is left for the pieces of it in the cache."""
    with ExitStack() as stack:
        pool = stack.enter_context(runner(options, least_task_memory=2 * least_memory))
        pool.check_visible(stores=[reader.store])
        # Inputs and results pass through this process, however large the cluster is.
        memory = min(pool.task_memory, local_resources(options).memory // pool.threads) // 2
        if pool.embedded:
            stack.callback(setattr, reader.cache, "max_bytes", reader.cache.max_bytes)
            reader.cache.max_bytes = min(reader.cache.max_bytes, memory * pool.threads)

        def stream(*arguments: Any) -> Iterator[Any]:
            alone = pool.embedded and pool.threads == 1
            results = _in_this_thread(options, *arguments) if alone else pool.stream(*arguments)
            # If writing fails, the tasks in flight are stopped before the pool is left.
            return stack.enter_context(closing(cast(Generator[Any, None, None], results)))

        yield Workers(pool.threads, memory, stream)


def _in_this_thread(
    options: ComputeOptions,
    function: Callable[[Any], Any],
    items: Iterable[Any],
    phase: str,
    total_bytes: int | None = None,
) -> Iterator[Any]:
    """One worker means one core, so reading and writing do not get a thread beside it."""
    state = Phase(phase, len(items) if isinstance(items, Sized) else None, total_bytes)
    with track(state, {}, bool(options.get("progress"))):
        for item in items:
            with working_for(state):
                result = function(item)
            state.add(tasks=1)
            yield result
