"""The memory plan: how large tasks, blocks, buckets and partitions are. Pure functions.

Sizes follow the data. Only `threads_for_sizing` gives those of a machine a say.
"""

import math
from typing import NamedTuple

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Grain, batch_bits, bits_for
from obikmer.index.settings import MAX_PARTITION_BITS
from obikmer.kernels.count.dereplicate import EXTENDED_BITS
from obikmer.kernels.superkmers.packed import CARRIED_BITS, PACKED_ITEMS
from obikmer.pipeline.common.budget import TaskBudget

# A bucket's tables then stay in the level 2 cache.
_BUCKET_KMERS = 24_000
_BUCKET_VALUES = 400_000
# A bucket with more is crowded, and is split where the layout allows, so that a piece stays a few MB.
CROWDED_KMERS = 500_000
CROWDED_VALUES = 4_000_000
_PARTITION_KMERS = 10_000_000
# Below this, a further partition costs more than the thread that it feeds gains.
_LEAST_PARTITION_KMERS = 250_000
_LEAST_TASK_BASES = 4_000_000
# Tasks and partitions are as many as the millions of bases or k-mers in each, until they reach their
# largest size. A laptop then has few, and a cluster enough for its threads, with no knowledge of either.
_MILLION = 1_000_000

# Local reads are cheap, so a slab is small enough to stay in cache until it is used.
_LOCAL_SLAB_BYTES = 4 << 20
_LOCAL_READ_BYTES = 128 << 10
_BIN_BYTES = 4


class Volume(NamedTuple):
    """Distinct k-mers and non-zero values before any filter, and the k-mers that are kept."""

    kmers: float
    values: float
    kept: float


def threads_for_sizing(catalog: Catalog, local_threads: int | None) -> int | None:
    """The bytes of format 1 depend on how the work is cut, and on one machine that follows its threads."""
    return local_threads if catalog.format_version == 1 else None


def task_bases(total: int, threads: int | None = None) -> int:
    """The bases of a scatter task: none trivial, and none so long that its loss matters."""
    if threads is None:
        return min(max(math.isqrt(total * _MILLION), _LEAST_TASK_BASES), 1_000_000_000)
    return min(max(total // (4 * threads), _LEAST_TASK_BASES), 4_000_000_000)


def block_size(total_bases: int, budget: TaskBudget, threads: int | None, *, local: bool) -> int:
    """The packed super-k-mers of a block. Small ones sort in cache; large ones save requests and repeats."""
    least, copies = (1 << 20, 2) if local else (1 << 22 if threads else 1 << 24, 3)
    each = copies * PACKED_ITEMS * budget.kmer_bytes + _BIN_BYTES
    return min(max(total_bases // 1000, least), budget.memory // 2 // each, 1 << 25)


def slab_bytes(n_blocks: int, budget: TaskBudget, *, local: bool) -> int:
    wanted = max(_LOCAL_SLAB_BYTES, n_blocks * _LOCAL_READ_BYTES) if local else budget.slab_bytes
    return min(wanted, budget.slab_bytes)


def partition_bits(volume: Volume, threads: int | None = None) -> int:
    """Enough partitions to keep each one small and, if there is work for them, many threads busy."""
    work = max(volume.kmers, volume.values / 4)
    wanted = max(4, math.sqrt(work / _MILLION)) if threads is None else 2 * threads
    busy = min(bits_for(wanted), bits_for(work / _LEAST_PARTITION_KMERS))
    return min(max(bits_for(volume.kept / _PARTITION_KMERS), busy), MAX_PARTITION_BITS)


def wanted_bucket_bits(volume: Volume) -> int:
    return bits_for(max(volume.kmers / _BUCKET_KMERS, volume.values / _BUCKET_VALUES))


def grain(
    volume: Volume, least_batch_bits: int, least_bucket_bits: int, route_bits: int = CARRIED_BITS
) -> Grain:
    bucket_bits = min(max(wanted_bucket_bits(volume), least_bucket_bits), route_bits, EXTENDED_BITS)
    return Grain(bucket_bits, batch_bits(volume.kmers, volume.values, least_batch_bits, bucket_bits))
