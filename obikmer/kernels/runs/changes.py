"""Where the values change along super-k-mers. One sample is looked at at a time, so no row is ever made.

A change is one word: its column in 24 bits, then three flags, and in the low half the difference less one.
"""

from typing import NamedTuple

from obikmer.kernels.dense.piece import Segments
from obikmer.kernels.flags import list_flags
from obikmer.kernels.intrinsics import nonzero_mask
from obikmer.kernels.jit import (
    U64,
    I64View,
    U8Array,
    U32Array,
    U64Array,
    i64,
    inline,
    kernel,
    routine,
    u32,
    u64,
)
from obikmer.kernels.rows import Entries

FALLS, WAS_HELD, IS_LOST, _COLUMN = 32, 33, 34, 40


class SlotChanges(NamedTuple):
    """Slot s has `changes[starts[s] : starts[s + 1]]`, by column, and `flags[s]` if it has any."""

    changes: U64Array
    starts: U32Array
    flags: U8Array


class Comparing(NamedTuple):
    """Work arrays. Slots are numbered from 1 here, so that each has two neighbours."""

    # For each k-mer, and one more.
    slots: U32Array
    # For each slot, and two more: one sample's value, and whether a super-k-mer begins.
    values: U32Array
    begins: U8Array
    # For each entry, and `flags.SPARE` more: where the sample changes.
    turns: U8Array
    runs: U32Array
    # Two for each entry, and one more.
    places: U32Array
    changes: U64Array


@inline
def column_of(change: U64) -> int:
    return i64(change >> u64(_COLUMN))


@inline
def flag_of(change: U64, flag: int) -> int:
    return i64(change >> u64(flag) & u64(1))


@inline
def changing_kmers(found: SlotChanges, first: int, length: int) -> U64:
    """A bit for the first k-mer of a super-k-mer, and for each at which something changes."""
    return nonzero_mask(found.flags, first) & ~(~u64(0) << u64(length)) | u64(1)


@inline
def _change(column: U64, old: int, new: int) -> U64:
    flags = i64(new < old) << FALLS | i64(old != 0) << WAS_HELD | i64(new == 0) << IS_LOST
    return column << u64(_COLUMN) | u64(flags | abs(new - old) - 1)


@kernel
def list_changes(
    entries: Entries, bounds: I64View, segments: Segments, work: Comparing, out: SlotChanges
) -> bool:
    """It fails unless the entries come by sample, within each of the buckets whose k-mers have `bounds`."""
    n_runs = _list_runs(entries.samples, work.turns, work.runs)
    if not _are_in_order(entries, work.runs[: n_runs + 1], bounds):
        return False
    n_slots, n = segments.rows.size, u64(0)
    for slot in range(n_slots):
        work.slots[min(segments.rows[slot], u32(work.slots.size - 1))] = slot + 1
    work.values[:], work.begins[:], out.starts[:] = 0, 0, 0
    for first in segments.firsts:
        work.begins[u64(first) + u64(1)] = 1
    for run in range(n_runs):
        start, end = work.runs[run], work.runs[run + 1]
        n = _compare(entries.rows[start:end], entries.values[start:end], u64(entries.samples[start]), work, n)

    cursors, total = out.starts[1:], u32(0)
    for place in work.places[:n]:
        out.starts[place] += 1
    for slot in range(n_slots):
        out.flags[slot] = cursors[slot] != 0
    for slot in range(n_slots):
        cursors[slot], total = total, u32(total + cursors[slot])
    for i in range(i64(n)):
        out.changes[out.starts[work.places[i]]] = work.changes[i]
        out.starts[work.places[i]] += 1
    return True


@routine
def _list_runs(samples: U32Array, turns: U8Array, runs: U32Array) -> int:
    later, flags = samples[1:], turns[1:]
    turns[0] = 1
    for i in range(later.size):
        flags[i] = later[i] != samples[i]
    return list_flags(turns, samples.size, runs)


@routine
def _are_in_order(entries: Entries, runs: U32Array, bounds: I64View) -> bool:
    """Whether the samples fall only where all that follows is in later buckets."""
    floor = bucket = 0
    for run in range(runs.size - 1):
        if run and entries.samples[runs[run]] < entries.samples[runs[run - 1]]:
            floor = bounds[bucket + 1]
        rows = entries.rows[runs[run] : runs[run + 1]]
        least = most = rows[0]
        for i in range(rows.size):
            least, most = min(least, rows[i]), max(most, rows[i])
        if least < floor:
            return False
        while bounds[bucket + 1] <= most:
            bucket += 1
    return True


@inline
def _compare(rows: U32Array, values: U32Array, column: U64, work: Comparing, n: U64) -> U64:
    """List the changes of one sample after the first `n`, and return how many there are then."""
    slots, spread, begins, places, end = work.slots, work.values, work.begins, work.places, n
    for i in range(rows.size):
        spread[slots[rows[i]]] = values[i]
    for i in range(rows.size):
        slot = u64(slots[rows[i]])
        places[end] = slot
        end += u64((spread[slot - u64(1)] != values[i]) | (begins[slot] != 0))
        places[end] = slot + u64(1)
        end += u64(spread[slot + u64(1)] | begins[slot + u64(1)] == 0)
    for i in range(i64(n), i64(end)):
        slot = u64(places[u64(i)])
        old = i64(spread[slot - u64(1)]) * i64(begins[slot] == 0)
        work.changes[u64(i)] = _change(column, old, i64(spread[slot]))
    for i in range(rows.size):
        spread[slots[rows[i]]] = 0
    return end


@kernel
def sort_by_sample(entries: Entries, cursors: U32Array, out: Entries) -> None:
    """`cursors` has an item for each sample."""
    cursors[:], total = 0, u32(0)
    for sample in entries.samples:
        cursors[sample] += 1
    for sample in range(cursors.size):
        cursors[sample], total = total, u32(total + cursors[sample])
    for i in range(entries.rows.size):
        at = cursors[entries.samples[i]]
        cursors[entries.samples[i]] += 1
        out.rows[at], out.samples[at], out.values[at] = entries.rows[i], entries.samples[i], entries.values[i]
