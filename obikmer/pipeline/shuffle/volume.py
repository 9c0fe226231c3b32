"""How much a shuffle holds, from the exact counts of a few probes: small prefixes of routes.

A probe is drawn in proportion to its super-k-mers. That holds up where most prefixes are empty, as with a
short minimizer, and where one has nearly all, as with poly-G. Groups of blocks are read in parallel.
"""

import collections
import functools
import math
import uuid
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.prefix import Prefix, bits_for
from obikmer.kernels.count.dereplicate import Uniques, dereplicate
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.superkmers.binning import Portion
from obikmer.kernels.superkmers.packed import BIN_BITS, CARRIED_BITS, FINE_BITS, SPARE_BITS, UNIQUE_ITEMS
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins
from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.uniques import EVERY_ROUTE, UniqueReader, sorted_uniques
from obikmer.pipeline.shuffle.counter import BucketCounter, CountArrays
from obikmer.pipeline.shuffle.filters import AbundanceBounds, BucketFilter
from obikmer.pipeline.shuffle.interface import Shuffle
from obikmer.pipeline.shuffle.sizing import Volume
from obikmer.runtime.executor import Executor
from obikmer.store.arrays import WORD
from obikmer.store.store import REQUESTS_AT_ONCE, concurrently

DRAWS = 10
_PROBE_SIZE = 8_000
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class VolumeSample(NamedTuple):
    """Uniques under a probe, and the stored super-k-mers that they stand for."""

    items: KmerArray
    n_taken: float

    def cut_to(self, most: int) -> "VolumeSample":
        items = self.items[: UNIQUE_ITEMS * most].copy()
        return VolumeSample(items, self.n_taken * items.size / max(self.items.size, 1))


def estimate_volume(
    shuffle: Shuffle, catalog: Catalog, bounds: AbundanceBounds | None, executor: Executor
) -> Volume:
    """That of a shuffle of one range, for the filters of `catalog` and `bounds`."""
    if not (size := shuffle.shape.size):
        return Volume(0, 0, 0)
    [bins], sizes, shared = shuffle.ranges, shuffle.planned_budget.sizes, replace(shuffle, ranges=[])
    starts = np.cumsum([0, *bins.sizes[:-1]]) // shuffle.form.words
    drawn = (np.arange(1, DRAWS + 1) * _GOLDEN_RATIO % 1 * size).astype(np.int64)
    owners = (np.searchsorted(starts, drawn, "right") - 1).tolist()
    places = [
        (bins.of_blocks(slice(n, n + 1)), int(at - starts[n])) for at, n in zip(drawn, owners, strict=True)
    ]
    probes = _task(_draw, shared, places, probe_bits(size))()
    groups = [
        bins.of_blocks(slice(n, n + sizes.probe_blocks)) for n in range(0, starts.size, sizes.probe_blocks)
    ]
    per_word = sizes.probe_uniques / size / shuffle.form.words
    samples = [_task(_sample, shared, own, math.ceil(per_word * own.sizes.sum()))(probes) for own in groups]
    [per_superkmer] = executor.compute([_task(_measure, shared, catalog, bounds)(probes, *samples)], "plan")
    return Volume(*(size * share for share in per_superkmer))


def _task(function: Any, *own: Any) -> Any:
    """A delayed function of the results of other tasks. Dask does not search its `own` arguments for any."""
    from dask import delayed

    call = delayed(functools.partial(function, *own), name="plan")
    return functools.partial(call, dask_key_name=f"plan-{uuid.uuid4().hex}")


def probe_bits(size: int) -> int:
    return min(max(bits_for(size / _PROBE_SIZE), BIN_BITS), CARRIED_BITS)


def _draw(shuffle: Shuffle, places: list[tuple[Bins, int]], bits: int) -> dict[Prefix, int]:
    """The prefixes of some super-k-mers, each given by its block and its number; how often each came up."""
    scratch = shuffle.workspace.scratch

    def prefix_of(place: tuple[Bins, int]) -> Prefix:
        slabs = SlabReader(scratch, place[0], shuffle.form, 0, ahead=False)
        key, number = slabs.locate(place[1])
        if bits > BIN_BITS:
            [portion] = slabs.portions(range(key, key + 1), 1)
            low = portion.items[portion.stride * number + 1 :][:1].view(np.uint64)
            key += (int(low[-1]) >> SPARE_BITS) % (1 << FINE_BITS)
        return Prefix(key >> CARRIED_BITS - bits, bits)

    # The bin of a crowd can be a whole block, so large blocks are read one at a time.
    small = max(bins.blocks[0].size for bins, _ in places) * WORD * DRAWS < shuffle.planned_budget.memory
    at_once = REQUESTS_AT_ONCE if small and not scratch.is_local else 1
    return dict(collections.Counter(concurrently(prefix_of, places, at_once)))


def _sample(shuffle: Shuffle, bins: Bins, most: int, probes: dict[Prefix, int]) -> list[VolumeSample]:
    """Up to `most` of the uniques that some blocks have under each probe."""
    budget, samples = shuffle.budget(), []
    slabs = SlabReader(shuffle.workspace.scratch, bins, shuffle.form, budget.slab_bytes, ahead=False)
    limit = budget._replace(memory=min(budget.memory, LEAST_TASK_MEMORY)).uniques
    for probe in probes:
        reader = UniqueReader(slabs, shuffle.routing, probe, limit)
        samples.append(VolumeSample(next(reader.lots(probe)).items, reader.n_taken).cut_to(most))
    return samples


def _measure(
    shuffle: Shuffle,
    catalog: Catalog,
    bounds: AbundanceBounds | None,
    probes: dict[Prefix, int],
    *groups: list[VolumeSample],
) -> list[float]:
    arrays, total = CountArrays(), np.zeros(len(Volume._fields))
    counter, work = BucketCounter(catalog.k, shuffle.budget(), arrays), arrays.work
    filters = None if bounds is None else BucketFilter(catalog, bounds, work)
    for times, *samples in zip(probes.values(), *groups, strict=True):
        sample = VolumeSample(
            np.concatenate([c.items for c in samples], dtype=shuffle.form.dtype),
            sum(c.n_taken for c in samples),
        )
        work.reset()
        while (counted := counter.count(_merged(sample.items, shuffle.n_samples, work))) is None:
            sample = sample.cut_to(sample.items.size // UNIQUE_ITEMS // 2)
            work.reset()
        sizes = counted.kmers.size, counted.entries.rows.size
        kept = filters.apply(counted) if filters else counted
        total += np.array([*sizes, kept.kmers.size]) * times / DRAWS / max(sample.n_taken, 1)
    return total.tolist()


def _merged(items: KmerArray, n_samples: int, work: WorkArrays) -> Uniques:
    """One bucket of the distinct among some uniques, by sample."""
    size = items.size // UNIQUE_ITEMS
    portion = Portion(items, UNIQUE_ITEMS, np.array([[0], [size]]), np.zeros((1, 2), np.int64))
    out = Uniques(work.empty(items.size, items.dtype), np.zeros(2, np.int64))
    dereplicate(portion, EVERY_ROUTE, out, work)
    return sorted_uniques(out, 1, 0, n_samples, work)
