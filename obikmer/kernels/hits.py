"""The two ends of a search: from runs to k-mers in bucket order, and from slots to totals.

Each k-mer has a target: the row of the totals that it adds to, which is a record's or its own.
"""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.bits import NONE, bases_at, canonical, low_bits, mirror
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.evidence import Probes
from obikmer.kernels.jit import (
    I64Array,
    I64View,
    U8View,
    U32Array,
    U32View,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    kernel,
    u64,
)
from obikmer.kernels.minimizers import run_length, run_start

# The columns of the totals.
POSSIBLE, FOUND, FIRST_SAMPLE = 0, 1, 2
# What a hit does to a sample's column: adds one, adds its value, or raises it to its value.
POSITIONS, SUMS, GREATEST = 0, 1, 2


class Sorted(NamedTuple):
    """Runs in bucket order. Bucket b has the runs `runs[b]` to `runs[b + 1]`, and likewise the k-mers."""

    # Three words for each run: its first 32 bases, the next 32, and its target times 64 plus its length.
    items: U64Array
    runs: I64Array
    kmers: I64Array


class Hits(NamedTuple):
    """The k-mers that a layer holds, in the segments of their probes."""

    slots: U32Array
    targets: U32Array
    bounds: I64Array
    work: I64Array


@kernel
def sort_runs(forward: U64View, runs: U64View, bucket_bits: int, records: I64View, out: Sorted) -> None:
    """Sort runs by bucket. The target is the record, if `records` has their starts, or the position."""
    shift = u64(63 - bucket_bits)
    out.runs[:] = 0
    out.kmers[:] = 0
    cursors, sizes = out.runs[1:], out.kmers[1:]
    for i in range(runs.size):
        bucket = runs[i] >> u64(1) >> shift
        cursors[bucket] += 1
        sizes[bucket] += run_length(runs[i])
    total = 0
    for b in range(cursors.size):
        cursors[b], total = total, total + cursors[b]
        out.kmers[b + 1] += out.kmers[b]
    record = u64(0)
    for i in range(runs.size):
        start, bucket = run_start(runs[i]), runs[i] >> u64(1) >> shift
        while records.size and records[record + u64(1)] <= start:
            record += u64(1)
        at = u64(3 * cursors[bucket])
        cursors[bucket] += 1
        out.items[at] = bases_at(forward, 0, start)
        out.items[at + u64(1)] = bases_at(forward, 1, start)
        out.items[at + u64(2)] = (record if records.size else u64(start)) << u64(6) | u64(run_length(runs[i]))


@kernel
def expand_runs(items: U64View, k: int, step: int, kmers: U64Array, targets: U32Array) -> None:
    """Write the canonical k-mers of sorted runs, and their targets, which go up by `step` along a run."""
    top, mask, at = u64(2 * k - 2), low_bits(2 * k), u64(0)
    for i in range(0, items.size, 3):
        high, low, tail = items[u64(i)], items[u64(i + 1)], items[u64(i + 2)]
        forward = high >> u64(64 - 2 * k)
        reverse = mirror(forward, k)
        coming = high << u64(2 * k) | low >> u64(64 - 2 * k)
        for j in range(i64(tail & u64(63))):
            kmers[at] = min(forward, reverse)
            targets[at] = (tail >> u64(6)) + u64(j * step)
            at += u64(1)
            base = coming >> u64(62)
            coming <<= u64(2)
            forward = (forward << u64(2) | base) & mask
            reverse = reverse >> u64(2) | (base ^ u64(3)) << top


@kernel
def canonicalise(kmers: U64View, k: int, out: U64Array) -> None:
    for i in range(kmers.size):
        out[i] = canonical(kmers[i], k)


@kernel
def take_hits(probes: Probes, targets: U32Array, slots: U32View, remove: bool, hits: Hits) -> None:
    """List the probes that have a slot in `hits`; with `remove`, leave only the others."""
    n_hits, n_left, start = u64(0), u64(0), 0
    hits.bounds[0] = 0
    for segment in range(1, probes.bounds.size):
        end = probes.bounds[segment]
        for i in range(start, end):
            slot, target = slots[u64(i)], targets[u64(i)]
            hits.slots[n_hits], hits.targets[n_hits] = slot, target
            probes.kmers[n_left], targets[n_left] = probes.kmers[u64(i)], target
            n_hits += u64(slot != NONE)
            n_left += u64((slot == NONE) | (not remove))
        hits.bounds[segment], probes.bounds[segment], start = n_hits, n_left, end


@kernel
def count_targets(targets: U32View, flags: U8View, column: int, totals: U64Matrix) -> None:
    """Add to a column of each target its flag, or one if there are no `flags`."""
    for i in range(targets.size):
        totals[targets[i], u64(column)] += u64(flags[i]) if flags.size else u64(1)


def hit_buffers(buffers: Buffers, probes: Probes) -> Hits:
    size = int(probes.bounds[-1]) + 1
    slots, targets = buffers.u32("hit slots", size), buffers.u32("hit targets", size)
    return Hits(slots, targets, buffers.i64("hit bounds", probes.bounds.size), buffers.i64("hit rows", size))


def sorted_with(keys: U32View, values: U32View) -> tuple[U32Array, U32Array]:
    """`keys` in ascending order, and `values` in the same."""
    pairs = np.stack([values, keys], axis=1)
    pairs.view(np.uint64).reshape(-1).sort()
    return pairs[:, 1].copy(), pairs[:, 0].copy()
