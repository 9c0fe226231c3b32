"""A hash table of the items of a search, in which a small layer looks up its own keys.

Asking every layer for every probe costs their product, even if most layers hold little. So a layer that has
fewer keys than the search has items goes the other way round, and picks the few that it may hold.
"""

from obikmer.kernels.bits import GOLDEN, NONE, low_bits
from obikmer.kernels.jit import U64, U32Array, U32View, U64Array, U64View, inline, kernel, u32, u64


@inline
def _slot_of(key: U64, n_slots: int) -> U64:
    return (key * GOLDEN >> u64(32)) * u64(n_slots) >> u64(32)


@kernel
def chain_keys(keys: U64View, slots: U64Array, nexts: U32Array) -> None:
    """Link the items whose keys, unless 0, share a slot. Its low half has the first; NONE ends a chain."""
    slots[:] = NONE
    for item in range(keys.size):
        if keys[item]:
            slot = _slot_of(keys[item], slots.size)
            nexts[item], slots[slot] = slots[slot], item


@kernel
def list_chained(keys: U64View, slots: U64Array, nexts: U32View, visit: int, end: int, out: U32Array) -> int:
    """Write the items below `end` that share a slot with one of `keys`, each once. Return their number.

    `visit` is another number in each call, which marks the slots that have been met.
    """
    n = 0
    for key in keys:
        slot = _slot_of(key, slots.size)
        item = u32(slots[slot]) if slots[slot] >> u64(32) != u64(visit) else NONE
        slots[slot] = u64(visit) << u64(32) | slots[slot] & low_bits(32)
        while item != NONE:
            out[u64(n)] = item
            n, item = n + (item < end), nexts[item]
    return n
