"""The k-mers that no layer holds. They are marked by position, and spelt in the order in which they came."""

from obikmer.kernels.bits import low_bits
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.intrinsics import prefetch, select, store_series, trailing_zeros
from obikmer.kernels.jit import KmerArray, U32Array, U64Array, U64View, kernel, u64
from obikmer.kernels.kmers import bits_of, extract, leading, load, store
from obikmer.kernels.superkmers.packed import store_sixteen

_AHEAD = 48
# The most items that a word of marks makes `list_misses` write.
_WORD_ROOM = 80


@kernel
def mark_misses(probes: DenseProbes, marks: U64Array) -> None:
    """Set the bit of the position of each k-mer that is still sought. `marks` has a word to spare."""
    for i in range(probes.keys.size):
        later = u64(min(i + _AHEAD, probes.keys.size - 1))
        prefetch(marks, select(probes.wanted[later] != 0, probes.places[later] >> 4, 0))
        wanted, place = probes.wanted[i], probes.places[i]
        while wanted:
            least = trailing_zeros(wanted)
            length = trailing_zeros(~(wanted >> u64(least)))
            wanted &= ~low_bits(least + length)
            start = (place >> 1) + select(place & 1 != 0, least, 1 - least - length)
            at, shift = u64(start >> 6), u64(start & 63)
            marks[at] |= low_bits(length) << shift
            marks[at + u64(1)] |= low_bits(length) >> u64(1) >> (u64(63) - shift)


@kernel
def list_misses(
    marks: U64View, word: int, forward: U64View, k: int, kmers: KmerArray, positions: U32Array
) -> tuple[int, int]:
    """Write the marked k-mers from a word on, as far as they fit. Return the next word, and their number."""
    size = 0
    while word < marks.size and size + _WORD_ROOM <= kmers.size:
        left = marks[u64(word)]
        while left:
            first = trailing_zeros(left)
            length = trailing_zeros(~(left >> u64(first)))
            left &= left + (u64(1) << u64(first))
            # Writing too many is quicker than a loop of varying length.
            for done in range(0, length, 16):
                at = 64 * word + first + done
                later = extract(kmers, forward, bits_of(kmers) // 64, at)
                store_sixteen(kmers, size + done, extract(kmers, forward, 0, at), later)
                store_series(positions, 4 * (size + done), at, 1)
            size += length
        word += 1
    for i in range(size):
        store(kmers, i, leading(load(kmers, i), k))
    return word, size
