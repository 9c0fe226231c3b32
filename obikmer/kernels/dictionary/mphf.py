"""A minimal perfect hash function after PtrHash (Groot Koerkamp, 2025): how one part is evaluated.

A key's hash picks a group, and the group's one-byte pilot moves its keys to free slots. The high
bits of a pilot choose a rehash and the low bits add a shift, so that construction can try all the
shifts with one word of a bitmap. The few slots past the last key's are remapped to those left free.

A piece is the number of keys, the seed, the span of a rehash, the list of pilots and the remap list.
"""

from obikmer.kernels.bits import GOLDEN, MIX_1, MIX_2, NONE
from obikmer.kernels.intrinsics import warm
from obikmer.kernels.jit import (
    U64,
    I64View,
    KmerView,
    U32Array,
    U32View,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u8,
    u32,
    u64,
)
from obikmer.kernels.kmers import Kmer, fold, load
from obikmer.kernels.packed_ints import KMERS_PER_LINE, Pieces, int_at, ints_at

SHIFT_BITS = 5
SHIFTS = 1 << SHIFT_BITS
HEADER = 3
TILE = 512


@inline
def key_hash(key: Kmer, seed: U64) -> U64:
    """A bijection for keys of one word. Longer keys that collide fail the seed, and the next parts them."""
    x = (fold(key, seed) ^ (seed * GOLDEN)) * MIX_1
    return (x ^ (x >> u64(32))) * MIX_2


@inline
def group_of(hashed: U64, n_groups: int) -> U64:
    """Skewed: large groups are placed while the table is empty, and small ones fill it."""
    x = hashed >> u64(32)
    return (((((x * x) >> u64(32)) * u64(7) + x) >> u64(3)) * u64(u32(n_groups))) >> u64(32)


@inline
def slot_of(hashed: U64, pilot: U64, span: U64) -> U64:
    rehashed = hashed * (GOLDEN + (pilot & ~u64(SHIFTS - 1)) * MIX_1)
    return (((rehashed >> u64(32)) * u64(u32(span))) >> u64(32)) + (pilot & u64(SHIFTS - 1))


@routine
def evaluate(piece: U64View, keys: KmerView, slots: U32Array, hashes: U64Array) -> None:
    """Write the slot of each key. A foreign key gets some slot too, or NONE if the part is empty."""
    n_keys, seed, span = i64(piece[0]), piece[1], piece[2]
    if n_keys == 0:
        slots[:] = NONE
        return
    listed = ints_at(piece, HEADER)
    pilots, remap = piece[listed.start :].view(u8), ints_at(piece, listed.end)
    # Three loops, so that the arithmetic vectorises and the loads overlap.
    for i in range(keys.size):
        hashes[i] = key_hash(load(keys, i), seed)
        slots[i] = group_of(hashes[i], listed.size)
    for i in range(keys.size):
        slots[i] = pilots[slots[i]]
    for i in range(keys.size):
        slots[i] = slot_of(hashes[i], u64(slots[i]), span)
    for i in range(keys.size):
        if slots[i] >= n_keys:
            slots[i] = int_at(piece, remap, slots[i] - n_keys)


@kernel
def spread(slots: U32View, bounds: I64View, offsets: I64View, out: U32Array) -> None:
    """Add to the slots of each part its offset, which numbers them across the parts."""
    for part in range(bounds.size - 1):
        own, own_out = slots[bounds[part] : bounds[part + 1]], out[bounds[part] :]
        for i in range(own.size):
            own_out[i] = own[i] + offsets[part]


@kernel
def locate(parts: Pieces, keys: KmerView, bounds: I64View, slots: U32Array, work: U64Array) -> None:
    """Write the slots of `keys`: `bounds[i]` to `bounds[i + 1]` belong to part i. `work` holds a TILE."""
    for i in range(parts.starts.size):
        piece, end = parts.words[parts.starts[i] :], bounds[i + 1]
        if (end - bounds[i]) * KMERS_PER_LINE > i64(piece[0]):
            warm(piece[: ints_at(piece, HEADER).end])
        for start in range(bounds[i], end, TILE):
            stop = min(start + TILE, end)
            evaluate(piece, keys[start:stop], slots[start:stop], work)
