"""How a query meets the index: batch by batch, or spooled in scratch and a shard of the index at a time."""

import logging
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.pipeline.common.readers import Workers, workers_for
from obikmer.pipeline.common.scratch import free_bytes, shared_scratch
from obikmer.pipeline.query.answering import Answerer, Report
from obikmer.pipeline.query.batches import Costs, read_batches
from obikmer.pipeline.query.long_records import Part
from obikmer.pipeline.query.shards import Shards, SpooledBatch
from obikmer.pipeline.query.spooling import Room, Spooler
from obikmer.runtime.resources import ComputeOptions
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import whole
from obikmer.store.arrays import chunk_path, document_path

log = logging.getLogger(__name__)

# One task answers a question of fewer bases, wherever it runs.
_SMALL_QUESTION = 1 << 19
# Reading the index for each of so few batches is cheaper than spooling them.
_FEW_BATCHES = 2
# Mapped pages that were given back are cheap to touch again, while the system still has them.
_MAPPED_EXCESS = 3
_SHARDS_PER_THREAD = 4
_LEAST_SHARD_BYTES = 16 << 20
_MOST_SHARD_BITS = 14
# So many threads to a shard would mostly wait: an index that small is better copied to each worker.
_MOST_THREADS_PER_SHARD = 16
# This process keeps the place of each parcel of a round.
_MOST_PARCELS = 1 << 22
_MOST_BATCHES = 1 << 15


def reports(
    answerer: Answerer[Report], sources: Sequence[Source], options: ComputeOptions
) -> Generator[Report | Part, None, None]:
    """The report on each batch of the sources, in order."""
    reader, formatter = answerer.reader, answerer.formatter
    costs = Costs(formatter.bytes_per_record, formatter.bytes_per_letter, formatter.question.window)
    with workers_for(reader, options, costs.least_memory, revisits=True) as workers, ExitStack() as stack:
        reader, answerer = workers.reader, answerer.reading(workers.reader)
        executor, passing = workers.executor, costs.limits(workers.memory)
        sizes = [source.size for source in sources]
        bases = math.inf if None in sizes else sum(whole(source).weight for source in sources)
        n_shards = _n_shards(reader, workers, is_long=bases > _FEW_BATCHES * passing.letters)
        workers_read = not executor.shares_memory and any(map(executor.can_read, sources))
        if bases > _SMALL_QUESTION and (n_shards or workers_read):
            scratch = stack.enter_context(shared_scratch(options, reader.store, executor))
            if scratch is None and not executor.shares_memory:
                log.warning(
                    "The workers share no folder with this process, so it reads the inputs, and each of them "
                    "reads the index. With --scratch on a shared file system or in a bucket, this is quicker."
                )
            if scratch is not None:
                # Only the rows come back to this process, but FASTA rows have all the letters.
                own = (
                    passing
                    if formatter.settings.format == "fasta"
                    else costs.limits(executor.task_memory // 2, workers.memory)
                )
                shards = Shards(answerer, scratch, n_shards, own, executor.task_memory // 2)
                if (room := _room(shards)).letters > _FEW_BATCHES * own.letters:
                    with closing(Spooler(sources, shards, workers, passing, room)) as spooler:
                        while not spooler.is_done:
                            yield from _answered(shards, spooler.next_round(), workers)
                    return
        with closing(read_batches(sources, passing, read_ahead=workers.threads > 1)) as batches:
            yield from workers.stream(
                answerer, batches, "query", None if None in sizes else sum(filter(None, sizes))
            )


def _n_shards(reader: IndexReader, workers: Workers, *, is_long: bool) -> int:
    """Into how many shards to cut the index; 0 if each process may as well read all of it."""
    catalog, size, executor = reader.catalog, reader.manifest.pack_bytes, workers.executor
    outgrows = size > reader.cache.max_bytes * (_MAPPED_EXCESS if reader.is_mapped else 1)
    # The tasks of a process share its cache, but not with other processes.
    is_fetched_by_many = not (executor.shares_memory or reader.is_mapped or workers.threads == 1)
    to_fit = bits_for(3 * size / executor.task_memory)
    even = max(catalog.partition_bits, bits_for(size / _LEAST_SHARD_BYTES) - 1)
    bits = max(to_fit, min(bits_for(_SHARDS_PER_THREAD * workers.threads), even))
    n_shards = 1 << min(bits, _MOST_SHARD_BITS, layout_of(catalog).routing(catalog).route_bits)
    is_worth_it = is_fetched_by_many and workers.threads <= _MOST_THREADS_PER_SHARD * n_shards
    return n_shards if is_worth_it or (outgrows and is_long) else 0


def _room(shards: Shards[Report]) -> Room:
    """A round fills at most half of the free space, if every sample has every k-mer."""
    question, free = shards.answerer.formatter.question, free_bytes(shards.scratch)
    bytes_per_letter = 6 + question.width * (6 if question.by_position else 0.7) if shards.n_shards else 2
    batches = min(_MOST_PARCELS // (shards.n_shards + 1), _MOST_BATCHES)
    return Room(math.inf if free is None else free / 2 / bytes_per_letter, batches)


def _answered(
    shards: Shards[Report], batches: list[SpooledBatch], workers: Workers
) -> Generator[Report | Part, None, None]:
    answers = []
    if shards.n_shards and batches:
        asked = _Items(shards.n_shards, lambda shard: [batch.bundle.address(shard) for batch in batches])
        answers = list(workers.stream(shards.answer_shard, asked, "search"))
    answered = _Items(len(batches), lambda n: (batches[n], [bundle.address(n) for bundle in answers]))
    yield from workers.stream(shards.report, answered, "query")
    paths = [bundle.path for bundle in [*answers, *(batch.bundle for batch in batches)]]
    shards.scratch.delete([*map(chunk_path, paths), *map(document_path, paths)])


@dataclass(frozen=True)
class _Items:
    """The items of a phase, made one at a time. Their number gives its progress."""

    size: int
    make: Callable[[int], Any]

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Any]:
        return map(self.make, range(self.size))
