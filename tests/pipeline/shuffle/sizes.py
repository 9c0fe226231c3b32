"""Sizes with which kilobases meet what terabases do."""

from obikmer.pipeline.common.sizes import TaskSizes

# Split files, and several blocks to a task.
MANY_BLOCKS = TaskSizes(task_bases=6000, block_superkmers=400)


def with_passes(n_passes, **sizes):
    """Each regrouping pass doubles the ranges, and has several tasks for each."""
    return MANY_BLOCKS._replace(range_bits=tuple(range(1, n_passes + 1)), **sizes)
