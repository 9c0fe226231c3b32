"""Arithmetic on 64-bit words: masks, hashing and 2-bit DNA.

Packed bases fill words from the highest bit down. Whole k-mers are the business of `kmers`.
"""

from obikmer.kernels.intrinsics import leading_zeros, swap_bytes
from obikmer.kernels.jit import U64, U64Array, U64View, inline, u32, u64

GOLDEN = u64(0x9E3779B97F4A7C15)
MIX_1 = u64(0xBF58476D1CE4E5B9)
MIX_2 = u64(0x94D049BB133111EB)
# An unused slot of a hash table, or a k-mer with no slot.
NONE = u32(0xFFFFFFFF)


@inline
def splitmix(z: U64) -> U64:
    """The finalizer of SplitMix64, a bijection."""
    z = (z ^ (z >> u64(30))) * MIX_1
    z = (z ^ (z >> u64(27))) * MIX_2
    return z ^ (z >> u64(31))


@inline
def table_size(least: int) -> int:
    """The smallest power of two, from 2 up, that is at least `least`."""
    return 1 << 64 - leading_zeros(u64(max(least - 1, 1)))


@inline
def table_slot(key: U64, size: int) -> U64:
    """Where `key` belongs in a hash table whose size is a power of two, at least 2."""
    return (key * GOLDEN) >> u64(leading_zeros(u64(size)) + 1)


@inline
def low_bits(width: int) -> U64:
    """A mask of 0 to 63 bits."""
    return (u64(1) << u64(width)) - u64(1)


@inline
def bit_length(value: int) -> int:
    return 64 - leading_zeros(u64(value))


@inline
def shift_in(high: U64, low: U64, bits: U64) -> U64:
    """The upper word of `high`:`low` shifted left by 0 to 63 bits."""
    return (high << bits) | ((low >> u64(1)) >> (u64(63) - bits))


@inline
def bases_at(words: U64View, start: int, position: int) -> U64:
    """The 32 bases from `position` on, of those packed from `words[start]` on."""
    at = u64(start + (position >> 5))
    return shift_in(words[at], words[at + u64(1)], u64(2 * position & 63))


@inline
def append_bits(words: U64Array, bits: int, value: U64, width: int) -> int:
    """Append the lowest 1 to 64 bits of `value` at bit `bits`, from which on its word is clear.

    Return the new end. The next word is spoilt.
    """
    aligned = value << u64(64 - width)
    at, used = u64(bits >> 6), u64(bits & 63)
    words[at] |= aligned >> used
    words[at + u64(1)] = (aligned << u64(1)) << (u64(63) - used)
    return bits + width


@inline
def revcomp_word(bases: U64) -> U64:
    """The reverse complement of 32 bases."""
    x = swap_bytes(~bases)
    x = ((x >> u64(4)) & u64(0x0F0F0F0F0F0F0F0F)) | ((x & u64(0x0F0F0F0F0F0F0F0F)) << u64(4))
    return ((x >> u64(2)) & u64(0x3333333333333333)) | ((x & u64(0x3333333333333333)) << u64(2))
