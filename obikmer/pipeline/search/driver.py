"""How sequences meet the index: batch by batch, or spooled in scratch and a shard of the index at a time."""

import itertools
import logging
import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from obikmer.index.layers.adding import CELL_BYTES, ENTRY_BYTES
from obikmer.index.layers.registry import layout_of
from obikmer.index.layers.searcher import LETTERS_PER_SUPERKMER
from obikmer.index.prefix import bits_for
from obikmer.index.reader import IndexReader
from obikmer.pipeline.binned.blocks import Bins, delete_blocks
from obikmer.pipeline.common.readers import Workers, workers_for
from obikmer.pipeline.common.scratch import free_bytes, shared_scratch
from obikmer.pipeline.search.direct import DirectSearch, stream_in_parts
from obikmer.pipeline.search.exchange import BinExchange
from obikmer.pipeline.search.interface import B, BatchLimits, Queries, Report, Sink, Sizes
from obikmer.pipeline.search.records import RecordFiles
from obikmer.pipeline.search.shards import AnsweredBatch, ShardedSearch, SpooledBatch
from obikmer.pipeline.search.spooling import spooled_batches
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.arrays import WORD

log = logging.getLogger(__name__)

# Of a thread's memory, the text of a batch's answers gets one share and their numbers two. The rest is for
# the letters, and for reports that wait to be written.
_SHARES = 8
# Mapped pages that were given back are cheap to touch again, while the system still has them.
_MAPPED_EXCESS = 3
_SHARDS_PER_THREAD = 4
_LEAST_SHARD_BYTES = 16 << 20
_MOST_SHARD_BITS = 14
# So many threads to a shard would mostly wait: an index that small is better copied to each worker.
_MOST_THREADS_PER_SHARD = 16
# The letters of a usual record, and how many more values than expected a batch has room for.
_READ_LETTERS = 150
_MARGIN = 1.5
# The answers of all shards to one batch have at most this many bins.
_MOST_BINS_PER_BATCH = 1024


def search(
    reader: IndexReader,
    queries: Queries[B],
    sink: Sink[B, Report],
    options: ComputeOptions,
    sizes: Sizes = Sizes(),  # noqa: B008
) -> Generator[Report, None, None]:
    """The sink's report on each batch of the queries, in order."""
    spec = sink.spec
    # There must be room for one record, or for its smallest part, if that hits every sample.
    least_rows = 2 * spec.window if spec.by_position else 1
    least_share = least_rows * (spec.width * CELL_BYTES + sink.text_per_letter) + sink.text_per_record
    least_memory = max(_SHARES * least_share, sizes.least_page * sink.memory_per_letter)
    with workers_for(reader, options, least_memory, revisits=True) as workers, ExitStack() as stack:
        share = min(workers.memory // _SHARES, sizes.answer_bytes)
        direct = DirectSearch(workers.reader, sink, 2 * share)
        limits = _limits(direct, workers.memory, sizes)
        if sharded := _sharded_search(direct, queries, limits, workers, options, sizes, stack):
            spooled = spooled_batches(queries, sharded, workers, limits, sizes.least_split)
            stack.enter_context(closing(spooled))
            for first in spooled:
                yield from _round(sharded, itertools.chain([first], spooled), workers, sizes)
        else:
            unread = stack.enter_context(closing(queries.batches(limits, read_ahead=workers.threads > 1)))
            yield from stream_in_parts(workers, direct, unread, sink.phase, queries.n_bytes)


def _limits(direct: DirectSearch[Any], memory: int, sizes: Sizes) -> BatchLimits:
    """The largest useful batches for a thread that has `memory`, by the values that they should have."""
    sink, spec = direct.sink, direct.spec
    per_record = 3 * WORD + 2.0 * sink.text_per_record
    per_record += 2 * sink.text_per_value * min(_MARGIN * spec.samples_per_kmer, spec.n_samples)
    per_letter = 5 * WORD * spec.by_position + 2.0 * sink.text_per_letter
    table_row, listed = spec.n_samples * CELL_BYTES, _MARGIN * spec.amounts_per_letter * ENTRY_BYTES
    if spec.by_position:
        per_letter += min(table_row, listed)
    elif table_row <= _READ_LETTERS * listed:
        per_record = max(per_record, table_row)
    else:
        per_letter += listed
    letters = min(sizes.batch_letters, memory // sink.memory_per_letter, int(spec.room / max(per_letter, 1)))
    letters, records = max(letters, 2 * spec.window), max(int(spec.room / per_record), 1)
    return BatchLimits(letters, records, spec.window - 1, max(letters, sizes.least_page))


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
    executor = workers.executor
    n_shards = (
        _n_shards(workers, queries.n_bases, limits, sizes.small_input)
        if sizes.n_shards is None
        else sizes.n_shards
    )
    workers_read = isinstance(queries, RecordFiles) and any(map(executor.can_read, queries.sources))
    if not n_shards and (executor.shares_memory or not workers_read or queries.n_bases <= sizes.small_input):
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
        limits = _limits(direct, memory, sizes)
    sharded = ShardedSearch(direct, scratch, n_shards, limits, memory)
    least_room = (WORD + _answer_bytes_per_letter(sharded)) * min(limits.letters, queries.n_bases)
    return sharded if sizes.round_bytes or _room(sharded, workers) > least_room else None


def _n_shards(workers: Workers, n_bases: float, limits: BatchLimits, small: int) -> int:
    """Into how many shards to cut the index; 0 if each process may as well read all of it."""
    reader, executor = workers.reader, workers.executor
    catalog, size = reader.catalog, reader.manifest.pack_bytes
    if reader.is_mapped:
        # Reads fill half of a page. Touching the index for each of two batches is cheaper than spooling them.
        n_batches = n_bases / min(limits.letters, limits.page / 2, limits.records * _READ_LETTERS)
        outgrows = n_batches > 2 and size > _MAPPED_EXCESS * reader.cache.max_bytes
    else:
        # Each super-k-mer needs one bucket. Even a lone batch may fetch twice what its cache cannot hold.
        needed = size * min(n_bases / LETTERS_PER_SUPERKMER / (1 << catalog.bucket_bits), 1)
        outgrows = needed > reader.cache.max_bytes
    # The tasks of a process share its cache, but not with other processes.
    is_fetched_by_many = not (executor.shares_memory or reader.is_mapped or workers.threads == 1)
    to_fit = bits_for(3 * size / executor.task_memory)
    even = max(catalog.partition_bits, bits_for(size / _LEAST_SHARD_BYTES) - 1)
    bits = max(to_fit, min(bits_for(_SHARDS_PER_THREAD * workers.threads), even))
    n_shards = 1 << min(bits, _MOST_SHARD_BITS, layout_of(catalog).routing(catalog).route_bits)
    is_worth_it = is_fetched_by_many and workers.threads <= _MOST_THREADS_PER_SHARD * n_shards
    return n_shards if outgrows or (is_worth_it and n_bases > small) else 0


def _room(sharded: ShardedSearch[Any], workers: Workers) -> float:
    """A round fills at most half of the free space."""
    free = free_bytes(sharded.scratch, workers.executor.process_memory)
    return math.inf if free is None else free / 2


def _answer_bytes_per_letter(sharded: ShardedSearch[Any]) -> float:
    """What the answers are expected to take in scratch."""
    spec = sharded.direct.spec
    words = 2 + min(_MARGIN * spec.samples_per_kmer, spec.n_samples)
    return WORD * words / (1 if spec.by_position else LETTERS_PER_SUPERKMER) if sharded.n_shards else 0


def _round(
    sharded: ShardedSearch[Report], spooled: Iterator[SpooledBatch], workers: Workers, sizes: Sizes
) -> Generator[Report, None, None]:
    """Report on as many batches as scratch has room for. Each round reads the index once."""
    room, batches = sizes.round_bytes or _room(sharded, workers), list[SpooledBatch]()
    superkmers = BinExchange(sharded.scratch, workers.executor, sizes.most_bins)
    for batch in spooled:
        assert batch.superkmers is not None
        superkmers.add(batch.superkmers)
        batches.append(batch._replace(superkmers=None))
        room -= WORD * batch.arrays.blocks[0].size + batch.n_letters * _answer_bytes_per_letter(sharded)
        if room < 0:
            break
    sharded = replace(sharded, bin_starts=_bin_starts(sharded, max(batch.n_records for batch in batches)))
    answers = BinExchange(sharded.scratch, workers.executor, sizes.most_bins, len(sharded.bin_starts))
    by_batch: Sequence[Bins | None] = [None] * len(batches)
    if sharded.n_shards:
        for bins in workers.stream(sharded.answer_shard, superkmers.by_reader(), "search"):
            answers.add(bins)
        by_batch = answers.by_reader()
    answered = [
        AnsweredBatch(batch, range(batch.n_records), bins)
        for batch, bins in zip(batches, by_batch, strict=True)
    ]
    yield from stream_in_parts(
        workers,
        sharded.report,
        answered,
        sharded.direct.sink.phase,
        sum(batch.stored_bytes for batch in batches),
    )
    delete_blocks(sharded.scratch, superkmers.blocks + answers.blocks)


def _bin_starts(sharded: ShardedSearch[Any], n_records: int) -> tuple[int, ...]:
    """Cut a batch's answers into bins, each of which fits in memory even if its records hit every sample."""
    spec = sharded.direct.spec
    if spec.by_position or not sharded.n_shards:
        return (0,)
    n_bins = min(
        n_records * spec.n_samples * CELL_BYTES / spec.room, _MOST_BINS_PER_BATCH // sharded.n_shards
    )
    return tuple(range(0, n_records, math.ceil(n_records / max(math.ceil(n_bins), 1))))
