"""The two ends of a search of the `mphf` layout: from super-k-mers to k-mers, and from slots to totals."""

from typing import NamedTuple

from obikmer.kernels.bits import NONE, shift_in
from obikmer.kernels.dictionary.evidence import Probes
from obikmer.kernels.flags import SPARE, list_flags
from obikmer.kernels.intrinsics import store_series, store_windows
from obikmer.kernels.jit import (
    I64Array,
    I64View,
    KmerArray,
    U8Array,
    U32Array,
    U32View,
    U64Matrix,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import bits_of, canonical, extract, leading, load, store
from obikmer.kernels.search.columns import FOUND, POSSIBLE
from obikmer.kernels.superkmers.minimizers import superkmer_length, superkmer_start
from obikmer.kernels.work import WorkArrays


class Hits(NamedTuple):
    """The k-mers that a layer holds, in the segments of their probes."""

    slots: U32Array
    targets: U32Array
    bounds: I64Array
    # For the mode AGAINST: whether one of the flagged samples holds each.
    held: U8Array
    # Work arrays.
    rows: U32Array
    firsts: U32Array
    flags: U8Array


@kernel
def expand_superkmers(words: U64View, k: int, step: int, kmers: KmerArray, targets: U32Array) -> None:
    """Write the canonical k-mers of sorted super-k-mers, and their targets, which go up by `step` along one.

    Both arrays have 32 items to spare: writing too many is quicker than a loop of varying length.
    """
    at = done = 0
    stride = 2 + bits_of(kmers) // 64
    for i in range(0, words.size, stride):
        tail = words[u64(i + stride - 1)]
        length, target = i64(tail & u64(63)), i64(tail >> u64(6))
        for first in range(0, length, 16):
            _store_sixteen(words, i, first, kmers, at + first)
            store_series(targets, 4 * (at + first), target + first * step, step)
        at += length
        if at - done > 512 or i + stride == words.size:
            fresh = kmers[done:at]
            for j in range(fresh.size):
                store(fresh, j, canonical(leading(load(fresh, j), k), k))
            done = at


@inline
def _store_sixteen(words: U64View, start: int, position: int, kmers: KmerArray, at: int) -> None:
    """Store all the bases that an item holds, from each of 16 positions on. `position` is 0 or 16."""
    if bits_of(kmers) == 64:
        high, low, shift = words[u64(start)], words[u64(start + 1)], u64(2 * position)
        store_windows(kmers, 8 * at, shift_in(high, low, shift), low << shift)
    else:
        for i in range(16):
            store(kmers, at + i, extract(kmers, words, start, (position + i) & 31))


@kernel
def count_possible(found: U64View, records: I64View, totals: U64Matrix) -> None:
    """Count the k-mers of super-k-mers as POSSIBLE, in their record or else at their position."""
    record = u64(0)
    for i in range(found.size):
        start, length = superkmer_start(found[i]), superkmer_length(found[i])
        if records.size:
            while records[record + u64(1)] <= start:
                record += u64(1)
            totals[record, POSSIBLE] += u64(length)
        else:
            totals[start : start + length, POSSIBLE] = 1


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
            store(probes.kmers, n_left, load(probes.kmers, i))
            targets[n_left] = target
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


def empty_hits(probes: Probes, work: WorkArrays) -> Hits:
    size = int(probes.bounds[-1]) + SPARE
    slots, targets, rows, firsts = (work.u32(size) for _ in range(4))
    return Hits(slots, targets, work.i64(probes.bounds.size), work.u8(size), rows, firsts, work.u8(size))
