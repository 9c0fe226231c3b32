"""The construction of the parts of the minimal perfect hash function: the search for their pilots."""

import math
from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, bit_length, low_bits
from obikmer.kernels.dictionary.mphf import HEADER, SHIFTS, evaluate, group_of, key_hash, slot_of
from obikmer.kernels.intrinsics import load_word, trailing_zeros
from obikmer.kernels.jit import (
    U64,
    I64View,
    KmerView,
    U8Array,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import load
from obikmer.kernels.packed_ints import NewPieces, write_ints

KEYS_PER_GROUP = 3.3
LOAD = 0.97
# A larger group would hardly find a pilot: another seed is quicker.
MAX_GROUP = 127
_RECENT = 8
_SEEDS = 200


class PilotSearch(NamedTuple):
    """The work arrays of a search. For one part, their sizes are its groups and slots."""

    # For each key, sorted by group; `starts` has one more item than there are groups.
    hashes: U64Array
    starts: U32Array
    # For each group: its pilot, and a stack of those that wait for one.
    pilots: U32Array
    waiting: U32Array
    # For each slot: the group that has it, and a bit. `taken` has 8 bytes to spare.
    owners: U32Array
    taken: U8Array
    # MAX_GROUP + 2 items.
    small: U32Array


@kernel
def build_parts(keys: KmerView, bounds: I64View, work: PilotSearch, slots: U32Array, out: NewPieces) -> bool:
    """Write a checked piece for each range of `keys`, and their slots. It fails only if two keys are equal.

    For parts of up to n keys, each array of `work` has 2n + 64 items, and a piece has n / 8 + 32 words.
    """
    for part in range(bounds.size - 1):
        own, own_slots = keys[bounds[part] : bounds[part + 1]], slots[bounds[part] : bounds[part + 1]]
        n, piece = own.size, out.words[out.starts[part] :]
        n_groups, n_slots = math.ceil(n / KEYS_PER_GROUP), math.ceil(n / LOAD) + SHIFTS
        search = PilotSearch(
            work.hashes[:n],
            work.starts[: n_groups + 1],
            work.pilots[:n_groups],
            work.waiting[:n_groups],
            work.owners[:n_slots],
            work.taken[: n_slots // 8 + 9],
            work.small,
        )
        for seed in range(_SEEDS):
            size = _build_part(own, seed, search, piece)
            if size:
                evaluate(piece, own, own_slots, search.hashes)
                if _is_permutation(own_slots, work.taken[: n + 1]):
                    out.starts[part + 1] = out.starts[part] + size
                    break
        else:
            return False
    return True


@routine
def _build_part(keys: KmerView, seed: int, search: PilotSearch, piece: U64Array) -> int:
    """Write a piece and return its size in words, or 0 if `seed` does not work."""
    span = u64(search.owners.size - SHIFTS + 1)
    if not (_sort_groups(keys, u64(seed), search) and _place_groups(search, span)):
        return 0
    remap, free = search.owners[keys.size :], 0
    for i in range(remap.size):
        remap[i] = 0
        if _is_taken(search.taken, u64(keys.size + i)):
            while _is_taken(search.taken, u64(free)):
                free += max(1, trailing_zeros(~_window(search.taken, u64(free))))
            remap[i], free = free, free + 1
    piece[0], piece[1], piece[2] = keys.size, seed, span
    end = write_ints(piece, HEADER, search.pilots, 8)
    return write_ints(piece, end, remap, bit_length(keys.size))


@routine
def _is_permutation(slots: U32View, seen: U8Array) -> bool:
    """Whether `slots` holds each of 0 to its size - 1 once. `seen` is one longer."""
    seen[:] = 0
    for i in range(slots.size):
        seen[min(u64(slots[i]), u64(slots.size))] = 1
    total = 0
    for i in range(slots.size):
        total += seen[i]
    return total == slots.size


@routine
def _sort_groups(keys: KmerView, seed: U64, search: PilotSearch) -> bool:
    """Sort the hashes by group, and stack the groups with the largest on top."""
    n_groups, groups, cursors, by_size = search.pilots.size, search.owners, search.starts[1:], search.small
    for i in range(keys.size):
        groups[i] = group_of(key_hash(load(keys, i), seed), n_groups)
    search.starts[:] = 0
    for i in range(keys.size):
        cursors[groups[i]] += 1
    by_size[:] = 0
    for group in range(n_groups):
        if cursors[group] > MAX_GROUP:
            return False
        by_size[u64(cursors[group]) + u64(1)] += 1
    for size in range(MAX_GROUP):
        by_size[size + 1] += by_size[size]
    total = u64(0)
    for group in range(n_groups):
        size = cursors[group]
        search.waiting[by_size[size]] = group
        by_size[size] += 1
        cursors[group], total = total, total + u64(size)
    for i in range(keys.size):
        search.hashes[cursors[groups[i]]] = key_hash(load(keys, i), seed)
        cursors[groups[i]] += 1
    return True


@routine
def _place_groups(search: PilotSearch, span: U64) -> bool:
    search.taken[:] = 0
    recent = search.small[:_RECENT]
    recent[:] = NONE
    n_waiting, n_evictions = search.waiting.size, 0
    while n_waiting:
        n_waiting -= 1
        group = u64(search.waiting[u64(n_waiting)])
        if _place(search, group, span):
            continue
        recent[n_evictions % _RECENT] = group
        n_evictions += 1
        pilot = _cheapest_pilot(search, group, span, n_evictions)
        if pilot < 0 or n_evictions > search.hashes.size:
            return False
        for key in range(search.starts[group], search.starts[group + u64(1)]):
            slot = slot_of(search.hashes[key], u64(pilot), span)
            if _is_taken(search.taken, slot):
                other = u64(search.owners[slot])
                _release(search, other, search.starts[other + u64(1)], span)
                search.waiting[n_waiting] = other
                n_waiting += 1
        _claim(search, group, u64(pilot), span)
    return True


@inline
def _place(search: PilotSearch, group: U64, span: U64) -> bool:
    """Give a group the first pilot that finds all its slots free, if there is one."""
    for rehash in range(0, 256, SHIFTS):
        blocked = u64(0)
        for key in range(search.starts[group], search.starts[group + u64(1)]):
            blocked |= _window(search.taken, slot_of(search.hashes[u64(key)], u64(rehash), span))
        free = ~blocked & low_bits(SHIFTS)
        if free and _claim(search, group, u64(rehash + trailing_zeros(free)), span):
            return True
    return False


@inline
def _claim(search: PilotSearch, group: U64, pilot: U64, span: U64) -> bool:
    """Take the slots of a group, unless two of its own keys want the same."""
    search.pilots[group] = pilot
    for key in range(search.starts[group], search.starts[group + u64(1)]):
        slot = slot_of(search.hashes[u64(key)], pilot, span)
        if _is_taken(search.taken, slot):
            _release(search, group, key, span)
            return False
        search.taken[slot >> u64(3)] |= u64(1) << (slot & u64(7))
        search.owners[slot] = group
    return True


@inline
def _release(search: PilotSearch, group: U64, end: int, span: U64) -> None:
    """Free the slots of a group's keys before key `end`."""
    for key in range(search.starts[group], end):
        slot = slot_of(search.hashes[u64(key)], u64(search.pilots[group]), span)
        search.taken[slot >> u64(3)] &= ~(u64(1) << (slot & u64(7)))


@routine
def _cheapest_pilot(search: PilotSearch, group: U64, span: U64, turn: int) -> int:
    """The pilot that displaces the least, sparing the groups that just displaced others; or -1."""
    hashes = search.hashes[search.starts[group] : search.starts[group + u64(1)]]
    best, least = -1, 1 << 30
    first = i64((u64(turn) * GOLDEN) >> u64(56))
    for attempt in range(first, first + 256):
        pilot, cost = u64(attempt & 255), 0
        for i in range(hashes.size):
            slot = slot_of(hashes[i], pilot, span)
            if _is_taken(search.taken, slot):
                other = u64(search.owners[slot])
                size = i64(search.starts[other + u64(1)]) - i64(search.starts[other])
                cost += size * size
        if cost < least and _may_displace(search, hashes, pilot, span):
            best, least = i64(pilot), cost
            if cost <= hashes.size * hashes.size:
                break
    return best


@inline
def _may_displace(search: PilotSearch, hashes: U64View, pilot: U64, span: U64) -> bool:
    allowed = True
    for i in range(hashes.size):
        slot = slot_of(hashes[i], pilot, span)
        for j in range(i):
            allowed &= slot_of(hashes[j], pilot, span) != slot
        for j in range(_RECENT):
            allowed &= not (_is_taken(search.taken, slot) and search.owners[slot] == search.small[j])
    return allowed


@inline
def _window(taken: U8Array, slot: U64) -> U64:
    """The bits of at least 57 slots from `slot` on."""
    return load_word(taken, i64(slot >> u64(3))) >> (slot & u64(7))


@inline
def _is_taken(taken: U8Array, slot: U64) -> bool:
    return (u64(taken[slot >> u64(3)]) >> (slot & u64(7))) & u64(1) != 0
