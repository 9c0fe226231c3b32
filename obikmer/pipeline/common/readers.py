"""Readers of an index for the tasks of a command, with caches that fit its memory."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from obikmer.index.reader import CACHE_BYTES, IndexReader
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import own_memory, own_threads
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
    reader: IndexReader
    """The reader for their tasks, whose cache is within this command's budget."""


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
        executor = stack.enter_context(runner(options, least_task_memory=2 * least_memory))
        executor.check_visible(stores=[reader.store])
        here = local_resources(options)
        # Inputs and results pass through this process, however large the cluster is.
        memory = min(executor.task_memory, here.memory // executor.threads) // 2
        threads_in_process = executor.process_memory // executor.task_memory
        for_a_pass = max(CACHE_BYTES, threads_in_process * CACHE_BYTES // 8)
        limits = CacheLimits(
            executor.process_memory // 2 if revisits else min(executor.process_memory // 2, for_a_pass),
            min(here.max_open_files - BASE_FILES, _MOST_REQUESTS),
            counts_mapped=not (revisits and executor.shares_memory and options.get("memory") is None),
            overflows=revisits,
            reads_ahead=executor.shares_memory or whole_partitions,
            view_words=TaskSizes.of(options).view_words,
        )
        own = stack.enter_context(reader.operation(limits))

        def stream(*arguments: Any) -> Generator[Any, None, None]:
            # If writing fails, the tasks in flight are stopped before the executor is left.
            return stack.enter_context(closing(executor.stream(*arguments)))

        yield Workers(executor.threads, memory, stream, executor, own)


def for_tasks(reader: IndexReader, n_indexes: int = 1) -> IndexReader:
    """In a task that scans `n_indexes`: the reader of one, whose cache the tasks of this process share.

    `reader` should be the command's own `copy`, since the cache lasts as long as it does.
    """
    return reader.shared(CacheLimits(own_threads() * TaskBudget(own_memory()).cache_bytes // n_indexes))
