"""The regrouping passes of a shuffle. As they merge blocks, they merge repeats too, and make finer bins."""

import functools
from dataclasses import replace

import numpy as np

from obikmer.index.prefix import Prefix, bits_for
from obikmer.kernels.count.dereplicate import number_parts
from obikmer.kernels.superkmers.packed import CARRIED_BITS, Staged
from obikmer.kernels.work import Reused
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.binned.regrouping import regroup, task_name
from obikmer.pipeline.shuffle.blocks.form import BlockForm, keys_under
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.uniques import UniqueReader
from obikmer.pipeline.shuffle.blocks.writers import UniqueWriter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.passes import Pass
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance

# The super-k-mers that go through the kernels together.
_UNIT_SIZE = 1 << 18


def regrouped(shuffle: Shuffle, one: Pass, executor: Executor) -> Shuffle:
    """The same super-k-mers after one pass, in new blocks. The old ones are the caller's to delete."""
    parts = [shuffle.bins_under(prefix) for prefix in Prefix(0, 0).at(one.range_bits)]
    rewrite = functools.partial(_rewrite, replace(shuffle, ranges=[]), one)
    ranges = regroup(parts, rewrite, one.task_size * shuffle.form.words, executor, shuffle.workspace)
    return replace(shuffle, form=BlockForm.of_uniques(shuffle.routing.k), ranges=ranges)


def _rewrite(source: Shuffle, one: Pass, given: Bins) -> list[Bins]:
    """Write what some blocks have in one new range as uniques."""
    budget, numbers = source.budget(), Reused(np.uint32)
    prefix = Prefix(given.keys.start >> CARRIED_BITS - one.range_bits, one.range_bits)
    slabs = SlabReader(source.workspace.scratch, given, source.form, budget.memory // 4)
    reader = UniqueReader(slabs, source.routing, prefix, budget.part(2).uniques)
    keys = keys_under(prefix, one.bin_bits)
    # How much is merged depends on the memory, so the names of the blocks do too.
    name = f"{task_name(given)}.{budget.memory}"
    with UniqueWriter(source.workspace, name, source.routing.k, keys, budget.block_uniques) as writer:
        for unit, lot in reader.lots_by_bin(prefix.bits + bits_for(slabs.size(keys) / _UNIT_SIZE)):
            bins, first = numbers.take(int(lot.bounds[-1])), keys.index(keys_under(unit).start)
            number_parts(lot, one.bin_bits, given.keys.step // keys.step, first, bins)
            writer.add(Staged(lot.items, bins))
            advance()
    return [Bins(keys, writer.blocks)]
