"""Regrouping: each task merges one range of keys from many blocks into few.

Without it, every reader of a range asks every block, and requests grow as the product of the two numbers.
"""

import functools
import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from obikmer.kernels.binned.bins import interleave_bins
from obikmer.kernels.jit import I64Array
from obikmer.pipeline.binned.blocks import Bins, write_block
from obikmer.runtime.executor import Executor, Receipts
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD
from obikmer.store.store import Store, digest
from obikmer.store.transactions.workspace import Workspace

# Writes what some bins hold to new blocks, which may have finer bins, and returns those.
Rewrite = Callable[[Bins], list[Bins]]


def regroup(
    parts: Sequence[Bins],
    rewrite: Rewrite,
    task_words: int,
    executor: Executor,
    workspace: Workspace | None = None,
) -> list[Bins]:
    """For each of `parts`, the same content in blocks of its own. A task reads about `task_words`.

    With a `workspace` the tasks leave receipts, so neither `parts` nor the new bins may carry their tables.
    """
    tasks, total, previous = [], 0, None
    for number, part in enumerate(parts):
        # Equal ranges of the same blocks have the same estimated sizes.
        alike = id(part.blocks), len(part.keys), id(part.tables)
        if alike != previous:
            sizes, previous = part.sizes, alike
            shares = list(_shares(sizes, task_words))
        tasks += [(number, share) for share in shares]
        total += WORD * int(sizes.sum())
    if workspace is None:
        given = [_given(parts, task) for task in tasks]
        results = executor.map(rewrite, given, "regroup", total)
    else:
        # The tasks share `parts`. If each carried its own, the graph would list each block for each range.
        receipts = Receipts(workspace, functools.partial(_apply, task_name, parts), list[Bins])
        each = functools.partial(_apply, rewrite, parts)
        results = executor.map(each, tasks, "regroup", total, receipts=receipts)
    written: list[list[Bins]] = [[] for _ in parts]
    for (number, _), blocks in zip(tasks, results, strict=True):
        written[number] += blocks
    return [Bins.joined(own or [part.of_blocks(slice(0))]) for part, own in zip(parts, written, strict=True)]


def _given(parts: Sequence[Bins], task: tuple[int, slice]) -> Bins:
    return parts[task[0]].of_blocks(task[1])


def _apply(function: Callable[[Bins], Any], parts: Sequence[Bins], task: tuple[int, slice]) -> Any:
    return function(_given(parts, task))


def task_name(given: Bins) -> str:
    """The name of the receipt of the task that regroups these bins."""
    blocks = digest(repr(list(given.blocks)).encode())
    return f"regroup_{given.keys.stop - given.keys.start}_{given.keys.start}_{blocks}"


def n_tasks(words: float, n_blocks: float, task_words: int) -> int:
    """The tasks that regroup one range."""
    return math.ceil(min(words / task_words, n_blocks))


def _shares(sizes: I64Array, task_words: int) -> Iterator[slice]:
    """About equal shares of some blocks. A block joins the share that its middle falls in."""
    sizes = np.maximum(sizes, 1)
    count = n_tasks(int(sizes.sum()), sizes.size, task_words)
    shares = ((np.cumsum(sizes) - sizes / 2) / max(sizes.sum(), 1) * count).astype(np.int64)
    cuts = [*np.flatnonzero(np.diff(shares, prepend=-1)).tolist(), sizes.size]
    return itertools.starmap(slice, itertools.pairwise(cuts))


def merging(store: Store, most_words: int) -> Rewrite:
    """The rewrite that keeps the bins as they are. It holds twice `most_words` in memory."""
    return functools.partial(_merge, store, most_words)


def _merge(store: Store, most_words: int, part: Bins) -> list[Bins]:
    written = []
    for group in part.with_tables(store).in_groups(most_words):
        words = group.read(store)
        interleave_bins(words, group.starts, merged := np.empty_like(words))
        offsets = (group.offsets - group.offsets[:, :1]).sum(axis=0)
        # Dask may run a task twice, and the second must not write over what is being read.
        written.append(write_block(store, f"merged_{uuid.uuid4().hex}", part.keys, merged, offsets))
        advance(words.nbytes)
    return written
