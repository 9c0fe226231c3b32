"""Regrouping: each task merges one range of keys from many blocks into few.

Without it, every reader of a range asks every block, and requests grow as the product of the two numbers.
"""

import functools
import itertools
import math
import uuid
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from obikmer.kernels.binned.bins import interleave_bins
from obikmer.pipeline.binned.blocks import Bins, write_block
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD
from obikmer.store.store import Store

# Writes what some bins hold to new blocks, which may have finer bins, and returns those.
Rewrite = Callable[[Bins], list[Bins]]


def regroup(parts: Sequence[Bins], rewrite: Rewrite, task_words: int, executor: Executor) -> list[Bins]:
    """For each of `parts`, the same content in blocks of its own. A task reads about `task_words`."""
    tasks = [(number, share) for number, part in enumerate(parts) for share in _shares(part, task_words)]
    total = WORD * sum(int(part.sizes.sum()) for part in parts)
    written: list[list[Bins]] = [[] for _ in parts]
    results = executor.stream(rewrite, [share for _, share in tasks], "regroup", total)
    for (number, _), blocks in zip(tasks, results, strict=True):
        written[number] += blocks
    return [
        Bins.joined(own) if own else part.of_blocks(slice(0))
        for part, own in zip(parts, written, strict=True)
    ]


def n_tasks(words: float, n_blocks: float, task_words: int) -> int:
    """The tasks that regroup one range."""
    return math.ceil(min(words / task_words, n_blocks))


def _shares(part: Bins, task_words: int) -> Iterator[Bins]:
    """About equal shares of the blocks. A block joins the share that its middle falls in."""
    sizes = np.maximum(part.sizes, 1)
    count = n_tasks(int(sizes.sum()), sizes.size, task_words)
    shares = ((np.cumsum(sizes) - sizes / 2) / max(sizes.sum(), 1) * count).astype(np.int64)
    cuts = [*np.flatnonzero(np.diff(shares, prepend=-1)).tolist(), sizes.size]
    return (part.of_blocks(slice(*ends)) for ends in itertools.pairwise(cuts))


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
