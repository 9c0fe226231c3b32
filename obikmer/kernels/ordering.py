"""Sorting by keys that are small enough to index an array."""

from obikmer.kernels.bits import NONE
from obikmer.kernels.jit import I64Array, I64View, U32Array, U32View, kernel, u64


@kernel
def order_by(keys: U32View, bounds: I64Array, order: U32Array) -> None:
    """List the numbers of `keys` by key, stably: those of key b are `bounds[b]` to `bounds[b + 1]`."""
    bounds[:] = 0
    cursors, total = bounds[1:], 0
    for i in range(keys.size):
        cursors[keys[i]] += 1
    for key in range(cursors.size):
        cursors[key], total = total, total + cursors[key]
    for i in range(keys.size):
        order[u64(cursors[keys[i]])] = i
        cursors[keys[i]] += 1


@kernel
def sort_slots(slots: U32Array, numbers: U32Array, bounds: I64View, sizes: I64View, work: U32Array) -> None:
    """Sort each bucket's distinct `slots`, which are below its size, and `numbers` with them."""
    for bucket in range(bounds.size - 1):
        at, end = u64(bounds[bucket]), u64(bounds[bucket + 1])
        by_slot = work[: sizes[bucket] if end > at else 0]
        by_slot[:] = NONE
        for i in range(at, end):
            by_slot[slots[i]] = numbers[i]
        slot = u64(0)
        while at < end:
            slots[at], numbers[at] = slot, by_slot[slot]
            at += u64(by_slot[slot] != NONE)
            slot += u64(1)
