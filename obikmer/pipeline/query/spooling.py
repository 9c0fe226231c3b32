"""Putting the inputs of a query in scratch, in order: by the workers if they can, and otherwise from here."""

import functools
import itertools
import os
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from obikmer.errors import InputError
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.common.readers import Workers
from obikmer.pipeline.query.batches import Batch, Limits, read_batches
from obikmer.pipeline.query.ranges import whole_records
from obikmer.pipeline.query.shards import Shards, SpooledBatch
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import Split, split, whole

_PHASE = "read"
_LEAST_SPLIT_BASES = 1 << 20
_BATCHES_PER_SPLIT = 4


class Room(NamedTuple):
    """What one round may put in scratch. The tasks that are under way when it is reached still finish."""

    letters: float
    batches: int


class _Job(NamedTuple):
    """A split of the input of this number."""

    number: int
    split: Split


class Spooler:
    """Takes the inputs a round at a time. `passing` limits the batches that pass through this process."""

    def __init__(
        self, sources: Sequence[Source], shards: Shards[Any], workers: Workers, passing: Limits, room: Room
    ) -> None:
        self._shards, self._workers, self._passing = shards, workers, passing
        # Every round reads the index, so splits are not made small for threads that a round cannot use.
        n_splits = min(2 * workers.threads, max(room.batches // 2, 1))
        share = sum(whole(source).weight for source in sources) // n_splits
        bases = min(max(share, _LEAST_SPLIT_BASES), _BATCHES_PER_SPLIT * shards.limits.letters)
        self._jobs = deque(
            _Job(n, part) for n, source in enumerate(sources) for part in _splits(source, bases)
        )
        self._read_here = {number for number, source in enumerate(sources) if source.is_stream}
        self._records: Counter[int] = Counter()
        self._batches: Generator[Batch, None, None] | None = None
        self._spooled: list[SpooledBatch] = []
        self._room = self._whole_room = room

    @property
    def is_done(self) -> bool:
        return not (self._batches or self._jobs)

    def close(self) -> None:
        if self._batches is not None:
            self._batches.close()

    def next_round(self) -> list[SpooledBatch]:
        """The next batches, in order."""
        self._spooled, self._room = [], self._whole_room
        while not self.is_done and self._has_room():
            if self._batches or self._jobs[0].number in self._read_here:
                self._spooled += self._workers.stream(self._shards.spool, self._own_batches(), _PHASE)
            else:
                self._by_workers()
        return self._spooled

    def _has_room(self) -> bool:
        return self._room.letters > 0 and self._room.batches > 0

    def _take_room(self, letters: int, batches: int) -> None:
        self._room = Room(self._room.letters - letters, self._room.batches - batches)

    def _own_batches(self) -> Iterator[Batch]:
        self._batches = self._batches or self._read_own()
        for batch in self._batches:
            self._take_room(batch.sequences.text.size, 1)
            yield batch
            if not self._has_room():
                return
        self._batches = None

    def _read_own(self) -> Generator[Batch, None, None]:
        while self._jobs and self._jobs[0].number in self._read_here:
            number, source = self._jobs[0].number, self._jobs[0].split.source
            while self._jobs and self._jobs[0].number == number:
                self._jobs.popleft()
            read_ahead = self._workers.threads > 1
            yield from read_batches(
                [source], self._passing, read_ahead=read_ahead, skip=self._records[number]
            )

    def _by_workers(self) -> None:
        jobs = list(itertools.takewhile(lambda job: job.number not in self._read_here, self._jobs))

        def splits() -> Iterator[Split]:
            for job in itertools.takewhile(lambda _: self._has_room(), jobs):
                self._take_room(job.split.weight, 1)
                yield job.split

        task, size = functools.partial(_spool_split, self._shards), sum(job.split.size for job in jobs)
        with closing(self._workers.stream(task, splits(), _PHASE, size)) as results:
            for batches in results:
                if batches is None:
                    self._take_over(self._jobs[0])
                    return
                self._records[self._jobs.popleft().number] += sum(b.n_records - b.unfinished for b in batches)
                self._spooled += batches
                self._take_room(0, len(batches) - 1)

    def _take_over(self, failed: _Job) -> None:
        """Read here the rest of an input that a worker could not. If it is bad, that finds out why."""
        self._read_here.add(failed.number)
        if failed.split.start == 0:
            folder = _folder(failed)
            self._read_here.update(job.number for job in self._jobs if _folder(job) == folder)


def _folder(job: _Job) -> str:
    return os.path.dirname(job.split.source.name)


def _splits(source: Source, bases: int) -> list[Split]:
    parts = split(source, bases)
    return [whole(source)] if parts[0].form and parts[0].form.wrappers else parts


def _spool_split(shards: Shards[Any], part: Split) -> list[SpooledBatch] | None:
    """None if this worker sees another file or none, or cannot read the split as a file of its own."""
    source, work = part.source, WorkArrays()
    try:
        if not source.is_remote and source.place.describe(source.entry.location).stamp != source.stamp:
            return None
        if (records := whole_records(part)) is None:
            return []
        with closing(read_batches([records], shards.limits, read_ahead=False)) as batches:
            return [shards.spool(batch, work) for batch in batches]
    except (InputError, OSError):
        return None
