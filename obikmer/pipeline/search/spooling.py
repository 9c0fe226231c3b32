"""Putting the inputs of a search in scratch, in order: by the workers if they can, or else from here."""

import functools
import itertools
import os
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import closing
from typing import Any

from obikmer.errors import InputError
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.readers import Workers
from obikmer.pipeline.search.interface import BatchLimits, Queries
from obikmer.pipeline.search.records import RecordFiles
from obikmer.pipeline.search.shards import ShardedSearch, SpooledBatch
from obikmer.seqio.ranges import whole_records
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import Split, split, whole

_BATCHES_PER_SPLIT = 4


def spooled_batches(
    queries: Queries[Any], search: ShardedSearch[Any], workers: Workers, limits: BatchLimits, least_split: int
) -> Generator[SpooledBatch, None, None]:
    """Spool the batches as they are asked for. `limits` is for those that this process reads."""

    def read_here(own: Queries[Any]) -> Generator[SpooledBatch, None, None]:
        with closing(own.batches(limits, read_ahead=workers.threads > 1)) as batches:
            yield from workers.stream(search.spool, batches, "read", own.n_bytes)

    if not isinstance(queries, RecordFiles):
        yield from read_here(queries)
        return
    sources, labels = queries.sources, queries.labels
    share = sum(whole(source).weight for source in sources) // (2 * workers.threads)
    bases = min(max(share, least_split), _BATCHES_PER_SPLIT * search.limits.letters)
    splits = deque(
        (n, part) for n, source in enumerate(sources) for part in _splits(source, None if labels else bases)
    )
    only_here = {number for number, source in enumerate(sources) if source.is_stream}
    records_read: Counter[int] = Counter()
    while splits:
        if splits[0][0] in only_here:
            numbers: dict[int, None] = {}
            while splits and splits[0][0] in only_here:
                numbers[splits.popleft()[0]] = None
            own_labels = labels and [labels[n] for n in numbers]
            yield from read_here(
                RecordFiles([sources[n] for n in numbers], records_read[min(numbers)], own_labels)
            )
            continue
        jobs = [
            (part, labels and [labels[n]])
            for n, part in itertools.takewhile(lambda job: job[0] not in only_here, splits)
        ]
        task, size = functools.partial(_spool_split, search), sum(part.size for part, _ in jobs)
        with closing(workers.stream(task, jobs, "read", size)) as results:
            for (part, _), result in zip(jobs, results, strict=True):
                if result is None:
                    # Reading the rest of this input here finds out why, if the input is bad.
                    only_here.add(splits[0][0])
                    if part.start == 0:
                        only_here.update(n for n, other in splits if _folder(other) == _folder(part))
                    break
                records_read[splits.popleft()[0]] += result[0]
                yield from result[1]


def _folder(part: Split) -> str:
    return os.path.dirname(part.source.name)


def _splits(source: Source, bases: int | None) -> list[Split]:
    parts = split(source, bases) if bases else [whole(source)]
    return [whole(source)] if parts[0].form and parts[0].form.wrappers else parts


def _spool_split(
    search: ShardedSearch[Any], job: tuple[Split, Sequence[str] | None]
) -> tuple[int, list[SpooledBatch]] | None:
    """The number of a split's records, and its batches. With a label, the split is one record.

    None if this worker sees another file or none, or cannot read the split as a file of its own.
    """
    (part, labels), work, n_records, spooled = job, WorkArrays(), 0, []
    source = part.source
    try:
        if not source.is_remote and source.place.describe(source.entry.location).stamp != source.stamp:
            return None
        own = RecordFiles(list(filter(None, [whole_records(part)])), 0, labels)
        with closing(own.batches(search.limits, read_ahead=False)) as batches:
            for batch in batches:
                n_records += batch.n_records - batch.unfinished
                spooled.append(search.spool(batch, work))
    except (InputError, OSError):
        return None
    return n_records, spooled
