"""The shuffle as the rest of the pipeline sees it: a `Feed` fills it, and a task reads a prefix of it.

Passes of `regroup` may come between the two. They turn one `Shuffle` into another of the same content.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from obikmer.index.prefix import Prefix
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.blocks.block import Block, BlockForm
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.uniques import UniqueReader, bins_under
from obikmer.pipeline.shuffle.passes import Spread
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import own_memory
from obikmer.store.transactions.workspace import Workspace


@dataclass(frozen=True)
class Shuffle:
    """Super-k-mers of `n_samples` samples, on their way. `ranges` has the blocks of equal prefixes."""

    workspace: Workspace
    routing: Routing
    n_samples: int
    form: BlockForm
    ranges: list[list[Block]]
    task_memory: int
    """The least that a task of the feed had, by which later ones are planned."""

    @property
    def range_bits(self) -> int:
        return len(self.ranges).bit_length() - 1

    @property
    def bin_bits(self) -> int:
        return self.range_bits + self.form.n_bins.bit_length() - 1

    @property
    def size(self) -> int:
        """The stored super-k-mers."""
        return sum(block.size for blocks in self.ranges for block in blocks)

    @property
    def n_bytes(self) -> int:
        """Their size in memory."""
        return self.size * self.form.superkmer_bytes

    @property
    def spread(self) -> Spread:
        return Spread(self.size, sum(map(len, self.ranges)), self.form.stride, self.range_bits)

    @property
    def planned_budget(self) -> TaskBudget:
        return TaskBudget(self.task_memory, self.form.dtype.itemsize)

    def budget(self) -> TaskBudget:
        """That of the calling task, on whichever worker it runs."""
        return TaskBudget(own_memory(), self.form.dtype.itemsize)

    def blocks_under(self, prefix: Prefix) -> list[Block]:
        """A prefix must lie within a range."""
        [number] = prefix.values_at(self.range_bits)
        return self.ranges[number]

    def only(self, blocks: list[Block]) -> "Shuffle":
        """Some blocks of a shuffle of one range."""
        return replace(self, ranges=[blocks])

    def slabs(
        self, prefix: Prefix, blocks: list[Block], slab_bytes: int, *, ahead: bool = True
    ) -> SlabReader:
        bins = bins_under(prefix, self.bin_bits, self.form.n_bins)
        return SlabReader(self.workspace.scratch, blocks, self.form, bins, slab_bytes, ahead=ahead)

    def reader(self, prefix: Prefix, budget: TaskBudget, slabs: SlabReader | None = None) -> UniqueReader:
        """The uniques under `prefix`: of all its blocks, or of those that `slabs` reads."""
        if slabs is None:
            blocks = self.blocks_under(prefix)
            slab_bytes = sizing.slab_bytes(len(blocks), budget, local=self.workspace.scratch.is_local)
            slabs = self.slabs(prefix, blocks, slab_bytes)
        return UniqueReader(slabs, self.routing, prefix, self.bin_bits, budget.uniques)


class Feed(ABC):
    """Where k-mers come from: `scatter.SampleFeed` or `rescatter.IndexFeed`."""

    @abstractmethod
    def scatter(self, routing: Routing, workspace: Workspace, executor: Executor) -> Shuffle:
        """Store all its k-mers as blocks, in tasks that leave receipts."""
