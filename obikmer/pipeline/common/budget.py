"""How a task shares out its memory."""

from typing import NamedTuple

from obikmer.errors import ObikmerError
from obikmer.index.prefix import Prefix
from obikmer.kernels.superkmers.packed import UNIQUE_ITEMS
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.runtime.resources import format_size

LEAST_TASK_MEMORY = 200_000_000
_VALUE_BYTES = 50


class TaskBudget(NamedTuple):
    """The shares of a task's `memory`, where a k-mer has `kmer_bytes`. Most buckets need little of each."""

    memory: int
    kmer_bytes: int = 8
    sizes: TaskSizes = TaskSizes()

    @property
    def slab_bytes(self) -> int:
        return min(self.memory // 8, self.sizes.slab_bytes)

    @property
    def cache_bytes(self) -> int:
        return min(self.memory // 8, 128 << 20)

    @property
    def uniques(self) -> int:
        return min(self.memory // 8 // (10 * self.kmer_bytes), self.sizes.task_uniques)

    @property
    def kmers(self) -> int:
        return min(self.memory * 3 // 8 // (110 + 5 * self.kmer_bytes), self.sizes.task_kmers)

    @property
    def values(self) -> int:
        return min(self.memory // 4 // _VALUE_BYTES, 1 << 30)

    @property
    def block_uniques(self) -> int:
        """A block of uniques is held as it is staged, as it is sorted, and compressed."""
        return min(self.memory * 3 // 5 // (3 * UNIQUE_ITEMS * self.kmer_bytes), self.sizes.block_superkmers)

    def part(self, divisor: int) -> "TaskBudget":
        return self._replace(memory=self.memory // divisor)

    def exceeded(self, prefix: Prefix) -> ObikmerError:
        return ObikmerError(
            f"Part {prefix.value:,} of {1 << prefix.bits:,} does not fit in one thread's "
            f"{format_size(self.memory)}: too many distinct k-mers share a minimizer. Give more "
            "--memory, fewer --workers or a longer minimizer (-m)."
        )
