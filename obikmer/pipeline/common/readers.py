"""The workers of a command that reads an index and streams its results through this process."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from obikmer.index.reader import CACHE_BYTES, IndexReader
from obikmer.runtime.executor import Executor
from obikmer.runtime.resources import BASE_FILES, ComputeOptions, local_resources
from obikmer.runtime.runner import runner
from obikmer.store.cache import CacheLimits

_MOST_REQUESTS = 64


class Workers(NamedTuple):
    """`threads` threads with `memory` bytes each. `stream` is as `Executor.stream`."""

    threads: int
    memory: int
    stream: Callable[..., Generator[Any, None, None]]
    executor: Executor


@contextmanager
def workers_for(
    reader: IndexReader,
    options: ComputeOptions,
    least_memory: int,
    *,
    revisits: bool = False,
    whole_partitions: bool = False,
) -> Iterator[Workers]:
    """Workers that can see the index. Half of their memory is left for the pieces of it in the cache.

    Work that `revisits` pieces fills that half, and then local disk. A single pass keeps little. A worker
    reads ahead only if its tasks take `whole_partitions`, since otherwise the next pieces go to another.
    """
    with ExitStack() as stack:
        pool = stack.enter_context(runner(options, least_task_memory=2 * least_memory))
        pool.check_visible(stores=[reader.store])
        here = local_resources(options)
        # Inputs and results pass through this process, however large the cluster is.
        memory = min(pool.task_memory, here.memory // pool.threads) // 2
        threads_in_process = pool.process_memory // pool.task_memory
        for_a_pass = max(CACHE_BYTES, threads_in_process * CACHE_BYTES // 8)
        limits = CacheLimits(
            pool.process_memory // 2 if revisits else min(pool.process_memory // 2, for_a_pass),
            min(here.max_open_files - BASE_FILES, _MOST_REQUESTS),
            counts_mapped=not (revisits and pool.embedded and options.get("memory") is None),
            overflows=revisits,
            reads_ahead=pool.embedded or whole_partitions,
        )
        stack.enter_context(reader.cache.limited(limits))

        def stream(*arguments: Any) -> Generator[Any, None, None]:
            # If writing fails, the tasks in flight are stopped before the pool is left.
            return stack.enter_context(closing(pool.stream(*arguments)))

        yield Workers(pool.threads, memory, stream, pool)
