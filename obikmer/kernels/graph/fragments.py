"""Fragments: paths of the graph on their way to being maximal unitigs, end to end in an array of words.

    a word      its key, which decides the task that gets it, times 2^32, plus its size in words
    a word      its k-mers times 16, plus the state of its right end times 4, plus that of its left end
    words       its bases
    words       its steps: each is a signed change of value times 2^24, plus the sample at which it occurs

The value of a sample is the sum of the steps up to it, so a row that most samples share is short. Steps come
in any order. Writers may spoil SLACK words past the last fragment.
"""

from typing import Any, NamedTuple

from obikmer.kernels.bits import append_bits, revcomp_word, shift_in
from obikmer.kernels.jit import U64, I64Matrix, U64Array, U64View, i64, inline, kernel, routine, u32, u64
from obikmer.kernels.kmers import Kmer, from_top, leading, revcomp

HEADER = 2
SLACK = 2
SAMPLE_BITS = 24
# The states of an end. The unitig ends there; or the task that gets the fragment sees all the k-mers of the
# end's junction, a (k - 1)-mer; or one other fragment ends with the same k-mer.
CLOSED, JUNCTION, SHARED = 0, 1, 2
# The rows of the sums of `sort_fragments`: words, fragments, and words if each k-mer became a fragment.
WORDS, FRAGMENTS, WORDS_IF_SPLIT = 0, 1, 2


class Fragment(NamedTuple):
    """`bases`, `steps` and `stop` are places in the array of words."""

    n_kmers: int
    left: int
    right: int
    bases: int
    steps: int
    stop: int


@inline
def steps_start(at: int, n_bases: int) -> int:
    return at + HEADER + ((n_bases + 31) >> 5)


@inline
def fragment_at(words: U64View, at: int, k: int) -> Fragment:
    shape, start = i64(words[u64(at + 1)]), i64(at)
    steps, stop = steps_start(start, (shape >> 4) + k - 1), start + i64(u32(words[u64(at)]))
    return Fragment(shape >> 4, shape & 3, shape >> 2 & 3, start + HEADER, steps, stop)


@inline
def write_header(words: U64Array, at: int, stop: int, key: Any, n_kmers: int, ends: tuple[int, int]) -> None:
    words[u64(at)] = u64(key) << u64(32) | u64(stop - at)
    words[u64(at + 1)] = n_kmers << 4 | ends[1] << 2 | ends[0]


@inline
def _bases_at(words: U64View, position: int) -> U64:
    """The 32 bases from `position` on. Those past the end of `words` are junk, and are not loaded."""
    at, last = u64(position >> 5), u64(words.size - 1)
    return shift_in(words[min(at, last)], words[min(at + u64(1), last)], u64(2 * position & 63))


@inline
def bases_of(like: Any, words: U64View, fragment: Fragment, position: int, length: int) -> Kmer:
    """The `length` bases of a fragment from `position` on."""
    first = 32 * fragment.bases + position
    return leading(from_top(like, _bases_at(words, first), _bases_at(words, first + 32)), length)


@inline
def outwards(like: Any, words: U64View, fragment: Fragment, k: int, right: int, length: int) -> Kmer:
    """The `length` bases at one end, on the strand on which that end is the last."""
    position = fragment.n_kmers + k - 1 - length if right else 0
    bases = bases_of(like, words, fragment, position, length)
    return bases if right else revcomp(bases, length)


@routine
def copy_bases(source: U64View, first: int, count: int, backwards: bool, out: U64Array, bits: int) -> int:
    """Append `count` bases from base `first` on, or their reverse complement, at bit `bits` of `out`."""
    for done in range(0, count, 32):
        size = min(32, count - done)
        word = _bases_at(source, first + (count - done - size if backwards else done))
        bits = append_bits(
            out, bits, revcomp_word(word) if backwards else word >> u64(64 - 2 * size), 2 * size
        )
    return bits


@inline
def step_of(sample: int, change: int) -> Any:
    return u64(change << SAMPLE_BITS | sample)


@inline
def read_step(step: Any) -> tuple[int, int]:
    """The sample and the change."""
    return i64(step) & (1 << SAMPLE_BITS) - 1, i64(step) >> SAMPLE_BITS


@kernel
def sort_fragments(words: U64View, first_key: int, shift: int, sums: I64Matrix, out: U64Array) -> None:
    """Sort by bin: the key less `first_key`, without its lowest `shift` bits.

    Column b of `sums`, which comes as zeros, gets the sums of the bins before b.
    """
    at = 0
    while at < words.size:
        size, column = i64(u32(words[at])), (i64(words[at] >> u64(32)) - first_key >> shift) + 1
        sums[WORDS, column] += size
        sums[FRAGMENTS, column] += 1
        sums[WORDS_IF_SPLIT, column] += size * i64(words[at + 1] >> u64(4))
        at += size
    # While it is filled, each bin has its cursor in the next column.
    cursors, total = sums[WORDS, 1:], 0
    for column in range(cursors.size):
        cursors[column], total = total, total + cursors[column]
        sums[FRAGMENTS, column + 1] += sums[FRAGMENTS, column]
        sums[WORDS_IF_SPLIT, column + 1] += sums[WORDS_IF_SPLIT, column]
    at = 0
    while at < words.size:
        size, column = i64(u32(words[at])), i64(words[at] >> u64(32)) - first_key >> shift
        to = cursors[column]
        for i in range(size):
            out[u64(to + i)] = words[u64(at + i)]
        cursors[column], at = to + size, at + size


@kernel
def words_of_first(words: U64View, count: int) -> int:
    """The size of the first `count` fragments."""
    at = 0
    for _ in range(count):
        at += i64(u32(words[at]))
    return at


@kernel
def count_fragments(words: U64View) -> int:
    at = count = 0
    while at < words.size:
        at, count = at + i64(u32(words[at])), count + 1
    return count
