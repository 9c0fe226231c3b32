"""How much a shuffle holds, from the exact counts of a few probes: small prefixes of routes.

A probe is drawn in proportion to its super-k-mers. That holds up where most prefixes are empty, as with a
short minimizer, and where one has nearly all, as with poly-G. Groups of blocks are read in parallel.
"""

import collections
import functools
import math
import uuid
from typing import Any, NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix, bits_for
from obikmer.kernels.count.dereplicate import Uniques, dereplicate
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.superkmers.binning import Portion
from obikmer.kernels.superkmers.packed import BIN_BITS, CARRIED_BITS, FINE_BITS, SPARE_BITS, UNIQUE_ITEMS
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.shuffle.blocks.block import Block
from obikmer.pipeline.shuffle.blocks.uniques import EVERY_ROUTE, sorted_uniques
from obikmer.pipeline.shuffle.counter import BucketCounter
from obikmer.pipeline.shuffle.filters import AbundanceBounds, BucketFilter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.sizing import Volume
from obikmer.runtime.executor import Executor
from obikmer.store.store import REQUESTS_AT_ONCE, concurrently

DRAWS = 10
GROUP_BLOCKS = 64
_PROBE_SIZE = 8_000
# Of a crowded probe, only so many uniques are looked at.
_MOST_UNIQUES = 200_000
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_EVERYTHING = Prefix(0, 0)


class Catch(NamedTuple):
    """Uniques under a probe, and the stored super-k-mers that they stand for."""

    items: KmerArray
    n_taken: float

    def cut_to(self, most: int) -> "Catch":
        items = self.items[: UNIQUE_ITEMS * most].copy()
        return Catch(items, self.n_taken * items.size / max(self.items.size, 1))


def estimate_volume(
    shuffle: Shuffle, catalog: Catalog, bounds: AbundanceBounds | None, executor: Executor
) -> Volume:
    """That of a shuffle of one range, for the filters of `catalog` and `bounds`."""
    if not shuffle.size:
        return Volume(0, 0, 0)
    [per_superkmer] = executor.compute([volume_graph(shuffle, catalog, bounds)], "plan")
    return Volume(*(shuffle.size * share for share in per_superkmer))


def probe_bits(size: int) -> int:
    return min(max(bits_for(size / _PROBE_SIZE), BIN_BITS), CARRIED_BITS)


def volume_graph(shuffle: Shuffle, catalog: Catalog, bounds: AbundanceBounds | None) -> Any:
    """The delayed volume of one stored super-k-mer."""
    from dask import delayed

    def task(function: Any, *own: Any) -> Any:
        # The arguments that are bound here are not searched for other tasks.
        return functools.partial(
            delayed(functools.partial(function, *own), name="plan"), dask_key_name=f"plan-{uuid.uuid4().hex}"
        )

    [blocks] = shuffle.ranges
    ends = np.cumsum([block.size for block in blocks])
    drawn = (np.arange(1, DRAWS + 1) * _GOLDEN_RATIO % 1 * ends[-1]).astype(np.int64)
    owners = np.searchsorted(ends, drawn, "right")
    places = [(blocks[n], int(at - ends[n]) + blocks[n].size) for at, n in zip(drawn, owners, strict=True)]
    probes = task(_draw, shuffle.only([]), places, probe_bits(int(ends[-1])))()
    groups = [shuffle.only(blocks[at : at + GROUP_BLOCKS]) for at in range(0, len(blocks), GROUP_BLOCKS)]
    catches = [
        task(_catch, group, math.ceil(_MOST_UNIQUES * group.size / ends[-1]))(probes) for group in groups
    ]
    return task(_measure, shuffle.only([]), catalog, bounds)(probes, *catches)


def _draw(shuffle: Shuffle, places: list[tuple[Block, int]], bits: int) -> dict[Prefix, int]:
    """The prefixes of some stored super-k-mers, and how often each came up."""

    def prefix_of(place: tuple[Block, int]) -> Prefix:
        slabs = shuffle.slabs(_EVERYTHING, [place[0]], 0, ahead=False)
        row, number = slabs.locate(place[1])
        fine = 0
        if bits > BIN_BITS:
            [portion] = slabs.portions(range(row, row + 1), 1)
            low = portion.items[portion.stride * number + 1 :][:1].view(np.uint64)
            fine = (int(low[-1]) >> SPARE_BITS) % (1 << FINE_BITS)
        return Prefix((row << FINE_BITS | fine) >> CARRIED_BITS - bits, bits)

    # The bin of a crowd can be a whole block, so large blocks are read one at a time.
    small = (
        max(block.size for block, _ in places) * shuffle.form.superkmer_bytes * DRAWS < shuffle.task_memory
    )
    at_once = REQUESTS_AT_ONCE if small and not shuffle.workspace.scratch.is_local else 1
    return dict(collections.Counter(concurrently(prefix_of, places, at_once)))


def _catch(group: Shuffle, most: int, probes: dict[Prefix, int]) -> list[Catch]:
    budget, catches = group.budget(), []
    slabs = group.slabs(_EVERYTHING, group.ranges[0], budget.slab_bytes, ahead=False)
    for probe in probes:
        reader = group.reader(probe, budget._replace(memory=min(budget.memory, 200_000_000)), slabs)
        catches.append(Catch(next(reader.lots(probe)).items, reader.n_taken).cut_to(most))
    return catches


def _measure(
    shuffle: Shuffle,
    catalog: Catalog,
    bounds: AbundanceBounds | None,
    probes: dict[Prefix, int],
    *groups: list[Catch],
) -> list[float]:
    work, total = WorkArrays(), np.zeros(len(Volume._fields))
    counter = BucketCounter(catalog.k, shuffle.budget(), work)
    filters = None if bounds is None else BucketFilter(catalog, bounds, work)
    for times, *catches in zip(probes.values(), *groups, strict=True):
        catch = Catch(
            np.concatenate([c.items for c in catches], dtype=shuffle.form.dtype),
            sum(c.n_taken for c in catches),
        )
        work.reset()
        while (counted := counter.count(_merged(catch.items, shuffle.n_samples, work))) is None:
            catch = catch.cut_to(catch.items.size // UNIQUE_ITEMS // 2)
            work.reset()
        sizes = counted.kmers.size, counted.entries.rows.size
        kept = filters.apply(counted) if filters else counted
        total += np.array([*sizes, kept.kmers.size]) * times / DRAWS / max(catch.n_taken, 1)
    return total.tolist()


def _merged(items: KmerArray, n_samples: int, work: WorkArrays) -> Uniques:
    """One bucket of the distinct among some uniques, by sample."""
    size = items.size // UNIQUE_ITEMS
    portion = Portion(items, UNIQUE_ITEMS, np.array([[0], [size]]), np.zeros((1, 2), np.int64))
    out = Uniques(work.empty(items.size, items.dtype), np.zeros(2, np.int64))
    dereplicate(portion, EVERY_ROUTE, out, work.table(2 * size))
    return sorted_uniques(out, 1, 0, n_samples, work)
