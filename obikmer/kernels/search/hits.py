"""The two ends of a search: from runs to k-mers in bucket order, and from slots to totals.

Each k-mer has a target: the row of the totals that it adds to, which is a record's or its own.
"""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, bases_at, canonical, shift_in
from obikmer.kernels.buffers import Buffers
from obikmer.kernels.dictionary.evidence import Probes
from obikmer.kernels.flags import SPARE, list_flags
from obikmer.kernels.intrinsics import store_series, store_windows
from obikmer.kernels.jit import (
    I64Array,
    I64View,
    U8Array,
    U32Array,
    U32View,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.superkmers.minimizers import superkmer_length, superkmer_start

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
    # Work arrays.
    rows: U32Array
    firsts: U32Array
    flags: U8Array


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
        sizes[bucket] += superkmer_length(runs[i])
    total = 0
    for b in range(cursors.size):
        cursors[b], total = total, total + cursors[b]
        out.kmers[b + 1] += out.kmers[b]
    record = u64(0)
    for i in range(runs.size):
        start, bucket = superkmer_start(runs[i]), runs[i] >> u64(1) >> shift
        while records.size and records[record + u64(1)] <= start:
            record += u64(1)
        at = u64(3 * cursors[bucket])
        cursors[bucket] += 1
        out.items[at] = bases_at(forward, 0, start)
        out.items[at + u64(1)] = bases_at(forward, 1, start)
        out.items[at + u64(2)] = (record if records.size else u64(start)) << u64(6) | u64(
            superkmer_length(runs[i])
        )


@kernel
def expand_runs(items: U64View, k: int, step: int, kmers: U64Array, targets: U32Array) -> None:
    """Write the canonical k-mers of sorted runs, and their targets, which go up by `step` along a run.

    Both arrays have 32 items to spare: writing too many is quicker than a loop of varying length.
    """
    at = done = 0
    for i in range(0, items.size, 3):
        high, low, tail = items[u64(i)], items[u64(i + 1)], items[u64(i + 2)]
        length, target = i64(tail & u64(63)), i64(tail >> u64(6))
        for first in range(0, length, 16):
            store_windows(kmers, 8 * (at + first), shift_in(high, low, u64(2 * first)), low << u64(2 * first))
            store_series(targets, 4 * (at + first), target + first * step, step)
        at += length
        if at - done > 512 or i + 3 == items.size:
            fresh = kmers[done:at]
            for j in range(fresh.size):
                fresh[j] = canonical(fresh[j] >> u64(64 - 2 * k), k)
            done = at


@kernel
def count_runs(runs: U64View, records: I64View, totals: U64Matrix) -> None:
    """Count the k-mers of runs as POSSIBLE, in their record or else at their position."""
    record = u64(0)
    for i in range(runs.size):
        start, length = superkmer_start(runs[i]), superkmer_length(runs[i])
        if records.size:
            while records[record + u64(1)] <= start:
                record += u64(1)
            totals[record, POSSIBLE] += u64(length)
        else:
            totals[start : start + length, POSSIBLE] = 1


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
        end, least = probes.bounds[segment], NONE
        own = slots[start:end]
        for i in range(own.size):
            least = min(least, own[i])
        if least == NONE and n_left == start:
            start, n_left = end, u64(end)
        for i in range(start, end):
            slot, target = slots[u64(i)], targets[u64(i)]
            hits.slots[n_hits], hits.targets[n_hits] = slot, target
            probes.kmers[n_left], targets[n_left] = probes.kmers[u64(i)], target
            n_hits += u64(slot != NONE)
            n_left += u64((slot == NONE) | (not remove))
        hits.bounds[segment], probes.bounds[segment], start = n_hits, n_left, end


@routine
def list_repeats(targets: U32View, rows: U32View, hits: Hits) -> int:
    """List in `hits.firsts` where the target or the row changes, and the end. Return how many changes."""
    changes, next_targets, next_rows = hits.flags[1 : targets.size], targets[1:], rows[1:]
    hits.flags[0] = 1
    for i in range(changes.size):
        changes[i] = (next_targets[i] != targets[i]) | (next_rows[i] != rows[i])
    return list_flags(hits.flags, targets.size, hits.firsts)


@kernel
def count_hits(hits: Hits, totals: U64Matrix) -> None:
    targets = hits.targets[: hits.bounds[-1]]
    for i in range(list_repeats(targets, targets, hits)):
        totals[targets[hits.firsts[i]], FOUND] += hits.firsts[i + 1] - hits.firsts[i]


def hit_buffers(buffers: Buffers, probes: Probes) -> Hits:
    size = int(probes.bounds[-1]) + SPARE
    slots, targets, rows, firsts = (
        buffers.u32(f"hit {name}", size) for name in ("slots", "targets", "rows", "firsts")
    )
    return Hits(
        slots,
        targets,
        buffers.i64("hit bounds", probes.bounds.size),
        rows,
        firsts,
        buffers.u8("hit flags", size),
    )
