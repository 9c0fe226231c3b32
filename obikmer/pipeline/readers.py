"""The workers of a command that reads an index and streams its results through this process."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple, cast

from obikmer.index.reader import IndexReader
from obikmer.runtime.resources import BASE_FILES, ComputeOptions, local_resources
from obikmer.runtime.runner import runner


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
        here = local_resources(options)
        # Inputs and results pass through this process, however large the cluster is.
        memory = min(pool.task_memory, here.memory // pool.threads) // 2
        stack.enter_context(reader.cache.limited(pool.process_memory // 2, here.max_open_files - BASE_FILES))

        def stream(*arguments: Any) -> Iterator[Any]:
            results = pool.stream(*arguments)
            # If writing fails, the tasks in flight are stopped before the pool is left.
            return stack.enter_context(closing(cast(Generator[Any, None, None], results)))

        yield Workers(pool.threads, memory, stream)
