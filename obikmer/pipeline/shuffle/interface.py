"""The shuffle as the rest of the pipeline sees it: scatter fills it, and a task reads a prefix of it.

Passes of `regroup` may come between the two. They turn one `Shuffle` into another of the same content.
"""

from dataclasses import dataclass

from obikmer.index.prefix import Prefix
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.blocks.form import BlockForm, keys_under
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.uniques import UniqueReader
from obikmer.pipeline.shuffle.passes import ShuffleShape
from obikmer.runtime.progress import own_memory
from obikmer.store.arrays import WORD
from obikmer.store.transactions.workspace import Workspace


@dataclass(frozen=True)
class Shuffle:
    """Super-k-mers of `n_samples` samples, in scratch. `ranges` has the blocks of each prefix in turn."""

    workspace: Workspace
    routing: Routing
    n_samples: int
    form: BlockForm
    ranges: list[Bins]
    planned_budget: TaskBudget
    """The least that a scatter task had, by which later tasks are planned."""
    n_kmers: int = 0
    """The k-mers that were read from files."""

    @property
    def range_bits(self) -> int:
        return len(self.ranges).bit_length() - 1

    @property
    def n_bytes(self) -> int:
        """The size of the stored super-k-mers in memory."""
        return WORD * sum(block.size for bins in self.ranges for block in bins.blocks)

    @property
    def paths(self) -> list[str]:
        return [block.path for bins in self.ranges for block in bins.blocks]

    @property
    def shape(self) -> ShuffleShape:
        n_blocks = sum(len(bins.blocks) for bins in self.ranges)
        return ShuffleShape(
            self.n_bytes // WORD // self.form.words, n_blocks, self.form.stride, self.range_bits
        )

    def budget(self) -> TaskBudget:
        """That of the calling task, on whichever worker it runs."""
        return self.planned_budget._replace(memory=own_memory())

    def bins_under(self, prefix: Prefix) -> Bins:
        """A prefix must lie within one range."""
        [number] = prefix.values_at(self.range_bits)
        return self.ranges[number].under(keys_under(prefix))

    def reader(self, prefix: Prefix, budget: TaskBudget) -> UniqueReader:
        """The uniques under `prefix`."""
        bins, scratch = self.bins_under(prefix), self.workspace.scratch
        slab_bytes = sizing.slab_bytes(len(bins.blocks), budget, local=scratch.is_local)
        return UniqueReader(
            SlabReader(scratch, bins, self.form, slab_bytes), self.routing, prefix, budget.uniques
        )
