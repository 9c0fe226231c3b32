"""The memory plan: how large tasks, blocks, buckets and partitions are. Pure functions.

Tasks and partitions follow the data, and never the threads of a machine.
"""

import math
from typing import NamedTuple

from obikmer.index.prefix import BucketBits, batch_bits, bits_for
from obikmer.index.settings import MAX_PARTITION_BITS
from obikmer.kernels.count.dereplicate import EXTENDED_BITS
from obikmer.kernels.superkmers.packed import PACKED_ITEMS
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.seqio.parsing.chunks import CHUNK_SIZE

_BUCKET_VALUES = 400_000
# What a task should have room for, to count a batch of the planned size without halving it.
_ROOMY_BATCH_KMERS = 600_000
# Below this, a further partition costs more than the thread that it feeds gains.
_LEAST_PARTITION_KMERS = 250_000
_LEAST_TASK_BASES = 4_000_000
# Tasks and partitions are as many as the millions of bases or k-mers in each, until they reach their
# largest size. A laptop then has few, and a cluster enough for its threads, with no knowledge of either.
_MILLION = 1_000_000

# Local reads are cheap, so a slab is small enough to stay in cache until it is used.
_LOCAL_SLAB_BYTES = 12 << 20
_LOCAL_READ_BYTES = 128 << 10


class Volume(NamedTuple):
    """Distinct k-mers and non-zero values before any filter, and the k-mers that are kept."""

    kmers: float
    values: float
    kept: float


def task_bases(total: int, sizes: TaskSizes) -> int:
    """The bases of a scatter task."""
    return min(max(math.isqrt(total * _MILLION), _LEAST_TASK_BASES), sizes.task_bases)


def page_letters(bases: int, budget: TaskBudget) -> int:
    """The Python between two pages holds the GIL, so they are as large as a file and the memory allow."""
    return min(max(min(bases // 32, budget.memory // 128), CHUNK_SIZE), budget.sizes.page_letters)


def block_size(total_bases: int, budget: TaskBudget, *, local: bool) -> int:
    """The packed super-k-mers of a block. Large ones take memory, and save requests and repeats."""
    least, copies = (1 << 22, 2) if local else (1 << 24, 3)
    each = copies * PACKED_ITEMS * budget.kmer_bytes
    return min(max(total_bases // 1000, least), budget.memory // 2 // each, budget.sizes.block_superkmers)


def slab_bytes(n_blocks: int, budget: TaskBudget, *, local: bool) -> int:
    wanted = max(_LOCAL_SLAB_BYTES, n_blocks * _LOCAL_READ_BYTES) if local else budget.slab_bytes
    return min(wanted, budget.slab_bytes)


def batch_bits_on(threads: int, planned: BucketBits, budget: TaskBudget) -> BucketBits:
    """Larger batches for a process of several threads, as far as the memory of a task allows.

    The Python between a batch's kernels holds the GIL for about a millisecond, a fifteenth of its time.
    Batches of two or four times the size take about the same CPU time for each k-mer.
    """
    room = int(math.log2(max(budget.kmers / _ROOMY_BATCH_KMERS, 1)))
    return planned._replace(batch=max(planned.batch - min((bits_for(threads) + 2) // 3, 2, room), 0))


def partition_bits(volume: Volume, sizes: TaskSizes) -> int:
    """Enough partitions to keep each one small and, if there is work for them, many threads busy."""
    work = max(volume.kmers, volume.values / 4)
    busy = min(bits_for(max(4, math.sqrt(work / _MILLION))), bits_for(work / _LEAST_PARTITION_KMERS))
    return min(max(bits_for(volume.kept / sizes.partition_kmers), busy), MAX_PARTITION_BITS)


def wanted_bucket_bits(volume: Volume, sizes: TaskSizes) -> int:
    wanted = bits_for(max(volume.kmers / sizes.bucket_kmers, volume.values / _BUCKET_VALUES))
    return max(wanted, sizes.least_bucket_bits)


def bucket_bits(volume: Volume, least: BucketBits, route_bits: int, sizes: TaskSizes) -> BucketBits:
    bits = min(max(wanted_bucket_bits(volume, sizes), least.bucket), route_bits, EXTENDED_BITS)
    # A batch holds about sixteen buckets, whatever their size.
    kmers = volume.kmers * TaskSizes().bucket_kmers / sizes.bucket_kmers
    return BucketBits(bits, batch_bits(kmers, volume.values, least.batch, bits))
