"""Where the values change along super-k-mers. One sample is looked at at a time, so no row is ever made.

A change is one word: its column in 24 bits, then three flags, and in the low half the difference less one.
"""

from typing import NamedTuple

from obikmer.kernels.dense.piece import Segments
from obikmer.kernels.flags import list_flags
from obikmer.kernels.intrinsics import nonzero_mask, prefetch, select, warm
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
from obikmer.kernels.rows import Entries, has_one_entry_each, list_sample_runs

FALLS, WAS_HELD, IS_LOST, _COLUMN = 32, 33, 34, 40
# Vectors compare this many slots in the time that it takes to look around one.
_SPARSE = 12
# So few values are looked around, however near they are.
_FEW = 17
_AHEAD, _RUNS_AHEAD, _BYTES_AHEAD = 192, 4, 3072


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
    # For each slot or entry, and `flags.SPARE` more.
    flags: U8Array
    # For each entry, and SPARE more: where the sample changes, and the slots of one sample.
    runs: U32Array
    own: U32Array
    # Two for each entry, and SPARE more.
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
    n_runs = list_sample_runs(entries.samples, work.flags, work.runs)
    if n_runs == 1 and has_one_entry_each(entries, bounds[-1]):
        _list_lone_changes(entries, bounds, segments, work, out)
        return True
    _flag_beginnings(segments.firsts, work.begins[1:])
    if not _are_in_order(entries, work.runs[: n_runs + 1], bounds):
        return False
    n_slots, n = segments.rows.size, i64(0)
    for slot in range(n_slots):
        prefetch(work.slots, 4 * i64(segments.rows[u64(min(slot + _AHEAD, n_slots - 1))]))
        work.slots[min(segments.rows[slot], u32(work.slots.size - 1))] = slot + 1
    work.values[:], out.starts[:] = 0, 0
    for run in range(n_runs):
        start, end = work.runs[run], work.runs[run + 1]
        # A short run would wait for each of its first reads.
        prefetch(work.slots, 4 * i64(entries.rows[work.runs[min(run + 2 * _RUNS_AHEAD, n_runs - 1)]]))
        later = i64(work.slots[entries.rows[work.runs[min(run + _RUNS_AHEAD, n_runs - 1)]]])
        prefetch(work.begins, later)
        for byte in (4 * i64(start) + _BYTES_AHEAD, 4 * i64(start) + _BYTES_AHEAD + 64):
            prefetch(entries.rows, byte)
            prefetch(entries.values, byte)
        for byte in (4 * later - 32, 4 * later + 32):
            prefetch(work.values, byte)
        n = _compare(entries.rows[start:end], entries.values[start:end], u64(entries.samples[start]), work, n)

    cursors, total = out.starts[1:], u32(0)
    for i in range(n):
        out.starts[work.places[i]] += 1
    for slot in range(n_slots):
        out.flags[slot] = cursors[slot] != 0
    for slot in range(n_slots):
        cursors[slot], total = total, u32(total + cursors[slot])
    for i in range(n):
        out.changes[out.starts[work.places[i]]] = work.changes[i]
        out.starts[work.places[i]] += 1
    return True


@routine
def _flag_beginnings(firsts: U32Array, begins: U8Array) -> None:
    begins[: firsts[-1] - firsts[0]] = 0
    for first in firsts:
        begins[u64(first - firsts[0])] = 1


@routine
def _list_lone_changes(
    entries: Entries, bounds: I64View, segments: Segments, work: Comparing, out: SlotChanges
) -> None:
    """One sample, which has every k-mer, needs no sorting by slot. A bucket at a time, it stays in cache."""
    before, values, last, n = work.values, work.values[1:], u32(entries.values.size - 1), u32(0)
    before[0] = out.starts[0] = 0
    for part in range(segments.bounds.size - 1):
        firsts = segments.firsts[segments.bounds[part] : segments.bounds[part + 1] + 1]
        bucket = part % (bounds.size - 1)
        rows, flags = segments.rows[firsts[0] : firsts[-1]], out.flags[firsts[0] :]
        warm(entries.values[bounds[bucket] : bounds[bucket + 1]][: 8 * rows.size])
        warm(rows)
        for slot in range(rows.size):
            values[slot] = entries.values[min(rows[slot], last)]
        for slot in range(rows.size):
            values[slot] = select(rows[slot] <= last, values[slot], u32(0))
        _flag_beginnings(firsts, work.begins)
        _flag_changes(before, work.begins, flags[: rows.size])
        changes, ends = out.changes[n:], out.starts[firsts[0] + 1 :]
        for i in range(list_flags(flags, rows.size, work.places)):
            slot = u64(work.places[i])
            old = i64(before[slot]) * i64(work.begins[slot] == 0)
            changes[i] = _change(u64(entries.samples[0]), old, i64(values[slot]))
        for slot in range(rows.size):
            ends[slot] = n = u32(n + flags[slot])


@routine
def _are_in_order(entries: Entries, runs: U32Array, bounds: I64View) -> bool:
    """Whether the samples fall only where all that follows is in later buckets."""
    floor = bucket = start = 0
    for run in range(1, runs.size):
        end = i64(runs[run])
        if run + 1 < runs.size and entries.samples[end] > entries.samples[end - 1]:
            continue
        least, most = _extremes(entries.rows[start:end])
        if least < floor:
            return False
        while bounds[bucket + 1] <= most:
            bucket += 1
        floor, start = bounds[bucket + 1], end
    return True


@inline
def _compare(rows: U32Array, values: U32Array, column: U64, work: Comparing, n: int) -> int:
    """List the changes of one sample after the first `n`, and return how many there are then."""
    own, spread, places = work.own[: rows.size], work.values, work.places[n:]
    for i in range(rows.size):
        own[i] = slot = work.slots[rows[i]]
        spread[slot] = values[i]
    least, most = _extremes(own) if own.size > _FEW else (0, 0)
    is_sparse = own.size <= _FEW or most - least > _SPARSE * own.size
    if is_sparse:
        size = _list_around(own, spread, work.begins, places)
    else:
        _flag_changes(spread[least - 1 :], work.begins[least:], work.flags[: most + 2 - least])
        size = list_flags(work.flags, most + 2 - least, places)
        for i in range(size):
            places[i] += u32(least)
    changes = work.changes[n:]
    for i in range(size):
        slot = u64(places[i])
        changes[i] = _change(
            column, i64(spread[slot - u64(1)]) * i64(work.begins[slot] == 0), i64(spread[slot])
        )
    if is_sparse:
        for i in range(own.size):
            spread[own[i]] = 0
    else:
        spread[least : most + 1] = 0
    return n + size


@routine
def _extremes(numbers: U32Array) -> tuple[int, int]:
    least = most = numbers[0]
    for i in range(numbers.size):
        least, most = min(least, numbers[i]), max(most, numbers[i])
    return i64(least), i64(most)


@routine
def _flag_changes(before: U32Array, begins: U8Array, flags: U8Array) -> None:
    values = before[1:]
    for i in range(flags.size):
        flags[i] = values[i] != select(begins[i] != 0, u32(0), before[i])


@routine
def _list_around(slots: U32Array, values: U32Array, begins: U8Array, places: U32Array) -> int:
    """The same as a list, at a cost that follows the `slots` that have a value."""
    size = u64(0)
    for i in range(slots.size):
        slot = u64(slots[i])
        places[size] = slot
        size += u64((values[slot - u64(1)] != values[slot]) | (begins[slot] != 0))
        places[size] = slot + u64(1)
        size += u64(values[slot + u64(1)] | begins[slot + u64(1)] == 0)
    return i64(size)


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
