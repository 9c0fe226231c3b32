"""The memory plan: how large tasks, blocks, buckets and partitions are. Pure functions."""

from typing import NamedTuple

from obikmer.errors import ObikmerError
from obikmer.index.prefix import Grain, Prefix, batch_bits, bits_for
from obikmer.index.settings import MAX_PARTITION_BITS
from obikmer.kernels.superkmers.orders import SPLITMIX_ROUTE_BITS as ROUTE_BITS
from obikmer.runtime.resources import format_size

LEAST_TASK_MEMORY = 200_000_000

# A bucket's tables then stay in the level 2 cache.
_BUCKET_KMERS = 24_000
_BUCKET_VALUES = 400_000
_PARTITION_KMERS = 10_000_000
# Below this, a further partition costs more than the thread that it feeds gains.
_LEAST_PARTITION_KMERS = 250_000

# Bytes in all the work arrays, for each item of a bucket.
_STAGED_RECORD_BYTES = 36
_UPLOADED_RECORD_BYTES = 52
_UNIQUE_BYTES = 80
_KMER_BYTES = 150
_VALUE_BYTES = 50


class Volume(NamedTuple):
    """Distinct k-mers and non-zero values before any filter, and the k-mers that are kept."""

    kmers: float
    values: float
    kept: float


class TaskBudget(NamedTuple):
    """The shares of a partition task's `memory`. An ordinary bucket needs a small part of each."""

    memory: int

    @property
    def slab_bytes(self) -> int:
        return min(self.memory // 8, 256 << 20)

    @property
    def cache_bytes(self) -> int:
        return min(self.memory // 8, 128 << 20)

    @property
    def uniques(self) -> int:
        return min(self.memory // 8 // _UNIQUE_BYTES, 1 << 28)

    @property
    def kmers(self) -> int:
        # A place in the unitigs is a 32-bit word.
        return min(self.memory * 3 // 8 // _KMER_BYTES, 1 << 26)

    @property
    def values(self) -> int:
        return min(self.memory // 4 // _VALUE_BYTES, 1 << 30)

    def exceeded(self, prefix: Prefix) -> ObikmerError:
        return ObikmerError(
            f"Part {prefix.value:,} of {1 << prefix.bits:,} does not fit in one thread's "
            f"{format_size(self.memory)}: too many distinct k-mers share a minimizer. Give more --memory or "
            "fewer --workers, or build with a longer minimizer (-m)."
        )


def task_bases(total: int, threads: int) -> int:
    """The bases of a scatter task: a few tasks for each thread, none trivial and none hours long."""
    return min(max(total // (4 * threads), 4_000_000), 4_000_000_000)


def block_records(total_bases: int, task_memory: int, *, local: bool) -> int:
    """Small blocks sort in cache; but every partition reads every block, which in a bucket is a request."""
    least, record_bytes = (1 << 20, _STAGED_RECORD_BYTES) if local else (1 << 22, _UPLOADED_RECORD_BYTES)
    return min(max(total_bases // 1000, least), task_memory // 2 // record_bytes, 1 << 25)


def partition_bits(volume: Volume, threads: int) -> int:
    """Enough partitions to keep each one small and, if there is work for them, all threads busy."""
    busy = min(bits_for(2 * threads), bits_for(max(volume.kmers, volume.values / 4) / _LEAST_PARTITION_KMERS))
    return min(max(bits_for(volume.kept / _PARTITION_KMERS), busy), MAX_PARTITION_BITS)


def grain(volume: Volume, least_batch_bits: int, least_bucket_bits: int) -> Grain:
    wanted = bits_for(max(volume.kmers / _BUCKET_KMERS, volume.values / _BUCKET_VALUES))
    bucket_bits = min(max(wanted, least_bucket_bits), ROUTE_BITS)
    return Grain(bucket_bits, batch_bits(volume.kmers, volume.values, least_batch_bits, bucket_bits))
