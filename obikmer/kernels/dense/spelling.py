"""K-mers as packed bases, so that they find their minimizers as the letters of a query do."""

from obikmer.kernels.bits import low_bits, revcomp_word
from obikmer.kernels.flags import list_flags
from obikmer.kernels.jit import U64, I64View, KmerView, U8Array, U32Array, U64Array, i64, inline, kernel, u64
from obikmer.kernels.kmers import Kmer, bits_of, load, low_word, prefix, suffix, to_top, top_word
from obikmer.kernels.superkmers.packing import MARGIN, Strands


@inline
def append_word(words: U64Array, bit: int, bits: U64, width: int) -> int:
    """Write the 0 to 64 highest `bits`, whose others are zero, from the highest bit of `words` down."""
    at, used = u64(bit >> 6), u64(bit & 63)
    words[at] |= bits >> used
    words[at + u64(1)] = (bits << u64(1)) << (u64(63) - used)
    return bit + width


@inline
def append_bases(words: U64Array, bit: int, bases: Kmer, size: int) -> int:
    """The same for the first `size` bases, whatever follows them."""
    first = u64(min(size, 32))
    bit = append_word(words, bit, top_word(bases) & ~(~u64(0) >> first >> first), 2 * i64(first))
    if bits_of(bases) > 64 and size > 32:
        bit = append_word(words, bit, low_word(bases) & ~low_bits(128 - 2 * size), 2 * size - 64)
    return bit


@kernel
def find_paths(kmers: KmerView, k: int, bounds: I64View, flags: U8Array, firsts: U32Array) -> int:
    """List the k-mers that do not follow the one before, or are at one of `bounds`. Return their number."""
    later, cuts = kmers[1:], flags[1:]
    for i in range(later.size):
        cuts[i] = prefix(load(later, i)) != suffix(load(kmers, i), k)
    for bound in bounds:
        flags[bound] = 1
    return list_flags(flags, kmers.size, firsts)


@kernel
def spell_paths(kmers: KmerView, k: int, firsts: U32Array, strands: Strands) -> None:
    """Pack the bases of each path, and a cut after it: k letters a path and one a k-mer."""
    bit, words = 0, strands.forward
    words[0] = 0
    strands.cuts[: (strands.cuts.size >> 1) + MARGIN] = 0
    for path in range(firsts.size - 1):
        at, last = i64(firsts[path]), i64(firsts[path + 1]) - 1
        bit = append_bases(words, bit, to_top(load(kmers, at), k), k)
        while last - at > k:
            at += k
            bit = append_bases(words, bit, to_top(load(kmers, at), k), k)
        bit = append_bases(words, bit, to_top(load(kmers, last), max(last - at, 1)), last - at)
        strands.cuts[u64(bit >> 7)] |= u64(1) << u64(bit >> 1 & 63)
        bit = append_word(words, bit, u64(0), 2)
    strands.cuts[bit >> 7] |= ~low_bits(bit >> 1 & 63)
    strands.cuts[(bit >> 7) + 1 : (strands.cuts.size >> 1) + MARGIN] = ~u64(0)
    for i in range(words.size):
        strands.reverse[i] = revcomp_word(words[i])
