"""How sequences meet the index: batch by batch, or spooled in scratch and a shard of the index at a time."""

import logging
import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

from obikmer.index.layers.registry import layout_of
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.pipeline.binned.blocks import Bins, delete_blocks
from obikmer.pipeline.common.readers import Workers, workers_for
from obikmer.pipeline.common.scratch import free_bytes, shared_scratch
from obikmer.pipeline.search.direct import DirectSearch
from obikmer.pipeline.search.interface import B, BatchLimits, Queries, Report, Sink, Sizes
from obikmer.pipeline.search.records import RecordFiles
from obikmer.pipeline.search.shards import ShardedSearch, SpooledBatch
from obikmer.pipeline.search.spooling import spooled_batches
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.arrays import WORD

log = logging.getLogger(__name__)

# Of a thread's memory, the answers for the records of a batch get one share and those for its letters
# another. The rest is for the letters, and for answers that wait to be written.
_SHARES = 8
# Mapped pages that were given back are cheap to touch again, while the system still has them.
_MAPPED_EXCESS = 3
_SHARDS_PER_THREAD = 4
_LEAST_SHARD_BYTES = 16 << 20
_MOST_SHARD_BITS = 14
# So many threads to a shard would mostly wait: an index that small is better copied to each worker.
_MOST_THREADS_PER_SHARD = 16
# This process keeps the place of each bin of a round.
_MOST_BINS = 1 << 22


def search(
    reader: IndexReader,
    queries: Queries[B],
    sink: Sink[B, Report],
    options: ComputeOptions,
    sizes: Sizes = Sizes(),  # noqa: B008
) -> Generator[Report, None, None]:
    """The sink's report on each batch of the queries, in order."""
    per_record, per_letter = _answer_bytes(sink)
    least_share = max(per_record, 2 * sink.spec.window * per_letter)
    least_memory = max(_SHARES * least_share, sizes.least_page * sink.memory_per_letter)
    with workers_for(reader, options, least_memory, revisits=True) as workers, ExitStack() as stack:
        direct, limits = DirectSearch(workers.reader, sink), _limits(sink, workers.memory, workers, sizes)
        if sharded := _sharded_search(direct, queries, limits, workers, options, sizes, stack):
            spooled = spooled_batches(queries, sharded, workers, limits, sizes.least_split)
            for batches in _rounds(stack.enter_context(closing(spooled)), sharded, sizes):
                yield from _reports(sharded, batches, workers)
        else:
            unread = stack.enter_context(closing(queries.batches(limits, read_ahead=workers.threads > 1)))
            yield from workers.stream(direct, unread, sink.phase, queries.n_bytes)


def _answer_bytes(sink: Sink[Any, Any]) -> tuple[int, int]:
    """The most that the answers take, as numbers and as text: for a record, and for a letter."""
    row = WORD * sink.spec.width
    return row + sink.text_per_record, row * sink.spec.by_position + sink.text_per_letter


def _limits(sink: Sink[Any, Any], memory: int, workers: Workers, sizes: Sizes) -> BatchLimits:
    """The largest useful batches for a thread that has `memory`. Their reports pass through this process."""
    (per_record, per_letter), window = _answer_bytes(sink), sink.spec.window
    share = min(workers.memory // _SHARES, sizes.answer_bytes)
    letters = min(sizes.batch_letters, memory // sink.memory_per_letter, share // max(per_letter, 1))
    letters = max(letters, 2 * window)
    return BatchLimits(letters, max(share // per_record, 1), window - 1, max(letters, sizes.least_page))


def _sharded_search(
    direct: DirectSearch[Report],
    queries: Queries[Any],
    limits: BatchLimits,
    workers: Workers,
    options: ComputeOptions,
    sizes: Sizes,
    stack: ExitStack,
) -> ShardedSearch[Report] | None:
    """The search through scratch, if that is better and there is room. `stack` deletes its folder."""
    if queries.n_bases <= sizes.small_input:
        return None
    executor = workers.executor
    # Reads fill half of a batch, so this is more than two batches.
    n_shards = (
        _n_shards(workers, is_long=queries.n_bases > limits.letters)
        if sizes.n_shards is None
        else sizes.n_shards
    )
    workers_read = isinstance(queries, RecordFiles) and any(map(executor.can_read, queries.sources))
    if not n_shards and (executor.shares_memory or not workers_read):
        return None
    if (scratch := stack.enter_context(shared_scratch(options, direct.reader.store, executor))) is None:
        if not executor.shares_memory:
            log.warning(
                "The workers share no folder with this process, so it reads the inputs, and each of them "
                "reads the index. With --scratch on a shared file system or in a bucket, this is quicker."
            )
        return None
    memory = executor.task_memory // 2
    if not direct.sink.needs_letters:
        limits = _limits(direct.sink, memory, workers, sizes)
    sharded = ShardedSearch(direct, scratch, n_shards, limits, memory)
    least_room = (WORD + _answer_bytes_per_letter(sharded)) * min(limits.letters, queries.n_bases)
    return sharded if sizes.round_bytes or _room(sharded) > least_room else None


def _n_shards(workers: Workers, *, is_long: bool) -> int:
    """Into how many shards to cut the index; 0 if each process may as well read all of it."""
    reader, executor = workers.reader, workers.executor
    catalog, size = reader.catalog, reader.manifest.pack_bytes
    outgrows = size > reader.cache.max_bytes * (_MAPPED_EXCESS if reader.is_mapped else 1)
    # The tasks of a process share its cache, but not with other processes.
    is_fetched_by_many = not (executor.shares_memory or reader.is_mapped or workers.threads == 1)
    to_fit = bits_for(3 * size / executor.task_memory)
    even = max(catalog.partition_bits, bits_for(size / _LEAST_SHARD_BYTES) - 1)
    bits = max(to_fit, min(bits_for(_SHARDS_PER_THREAD * workers.threads), even))
    n_shards = 1 << min(bits, _MOST_SHARD_BITS, layout_of(catalog).routing(catalog).route_bits)
    is_worth_it = is_fetched_by_many and workers.threads <= _MOST_THREADS_PER_SHARD * n_shards
    return n_shards if is_worth_it or (outgrows and (is_long or not reader.is_mapped)) else 0


def _room(sharded: ShardedSearch[Any]) -> float:
    """A round fills at most half of the free space."""
    return math.inf if (free := free_bytes(sharded.scratch)) is None else free / 2


def _answer_bytes_per_letter(sharded: ShardedSearch[Any]) -> float:
    """What the answers take in scratch if every sample has every k-mer. A super-k-mer has about 8."""
    spec = sharded.direct.sink.spec
    return spec.width * (WORD if spec.by_position else 1) if sharded.n_shards else 0


def _rounds(
    spooled: Iterator[SpooledBatch], sharded: ShardedSearch[Any], sizes: Sizes
) -> Iterator[list[SpooledBatch]]:
    """As many batches at a time as scratch has room for, with their answers. Each round reads the index."""
    room, used, batches = sizes.round_bytes or _room(sharded), 0.0, []
    for batch in spooled:
        batches.append(batch)
        used += WORD * batch.block.blocks[0].size + batch.n_letters * _answer_bytes_per_letter(sharded)
        if used > room or len(batches) * len(batch.block.keys) > _MOST_BINS:
            yield batches
            used, batches = 0.0, []
    if batches:
        yield batches


def _reports(
    sharded: ShardedSearch[Report], batches: list[SpooledBatch], workers: Workers
) -> Generator[Report, None, None]:
    blocks, answers = [batch.block.blocks[0] for batch in batches], [None] * len(batches)
    if sharded.n_shards:
        superkmers = Bins.joined([batch.block.under(range(sharded.n_shards)) for batch in batches])
        written = Bins.joined(list(workers.stream(sharded.answer_shard, _each_bin(superkmers), "search")))
        blocks, answers = [*blocks, *written.blocks], _each_bin(written)
    answered = list(zip(batches, answers, strict=True))
    yield from workers.stream(sharded.report, answered, sharded.direct.sink.phase)
    delete_blocks(sharded.scratch, blocks)


def _each_bin(bins: Bins) -> list[Any]:
    return [bins.under(range(key, key + 1)) for key in bins.keys]
