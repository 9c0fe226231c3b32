"""Super-k-mers for people to read: cut at dropped k-mers, with their minimizer spelt out.

They come and go as the uniques of `dereplicate`, of one sample.
"""

from obikmer.kernels.bits import canonical, low_bits, revcomp_word, shift_in
from obikmer.kernels.jit import U64, U8Array, U8View, U64Array, U64View, inline, kernel, u64
from obikmer.kernels.superkmers.minimizers import mmer_at
from obikmer.kernels.superkmers.orders import mmer_hash
from obikmer.kernels.superkmers.packed import (
    COUNT_BITS,
    LENGTH_SHIFT,
    keep_bases,
    packed_length,
    smaller_strand,
)
from obikmer.kernels.text.put import NEWLINE, literal, put_byte, put_kmer, put_number, put_text

# The most bytes of a FASTA record, apart from its name's prefix.
RECORD_TEXT = 160
_MINIMIZER, _COUNT = literal(b" minimizer="), literal(b" count=")


@inline
def _from_base(high: U64, low: U64, offset: int) -> tuple[U64, U64]:
    return shift_in(high, low, u64(2 * offset)), low << u64(2 * offset)


@inline
def _minimizer(bases: U64, k: int, m: int) -> U64:
    """That of the k-mer at the top of a word."""
    best = 0
    for offset in range(1, k - m + 1):
        if mmer_hash(*mmer_at(bases, 32, offset, m)) < mmer_hash(*mmer_at(bases, 32, best, m)):
            best = offset
    return canonical((bases << u64(2 * best)) >> u64(64 - 2 * m), m)


@kernel
def list_kmers(uniques: U64View, k: int, kmers: U64Array) -> None:
    """Write the k-mers of each unique in turn."""
    n_kmers = 0
    for at in range(0, uniques.size, 3):
        for offset in range(packed_length(uniques[at + 1])):
            kmers[n_kmers] = _from_base(uniques[at], uniques[at + 1], offset)[0] >> u64(64 - 2 * k)
            n_kmers += 1


@kernel
def cut_uniques(uniques: U64View, keep: U8View, k: int, m: int, out: U64Array) -> int:
    """Write the stretches of kept k-mers that share a minimizer, with counts. Return their words."""
    size, first = 0, 0
    for at in range(0, uniques.size, 3):
        high, low, length = uniques[at], uniques[at + 1], packed_length(uniques[at + 1])
        start = 0
        while start < length:
            end, minimizer = start, _minimizer(_from_base(high, low, start)[0], k, m)
            while (
                end < length
                and keep[first + end]
                and _minimizer(_from_base(high, low, end)[0], k, m) == minimizer
            ):
                end += 1
            if end > start:
                out[size], out[size + 1] = _stretch(_from_base(high, low, start), end - start + k - 1)
                out[size + 1] |= u64(end - start - 1) << u64(LENGTH_SHIFT)
                out[size + 2] = uniques[at + 2]
                size += 3
            start = max(end, start + 1)
        first += length
    return size


@inline
def _stretch(bases: tuple[U64, U64], size: int) -> tuple[U64, U64]:
    """The first `size` of 64 bases, on their smaller strand."""
    high, low = revcomp_word(bases[1]), revcomp_word(bases[0])
    if size <= 32:
        high, low = low, u64(0)
    return smaller_strand(keep_bases(*bases, size), keep_bases(*_from_base(high, low, -size & 31), size))


@kernel
def spell_uniques(uniques: U64View, k: int, m: int, prefix: U8View, text: U8Array) -> int:
    """Write FASTA records, named `prefix` and a number, and return their size."""
    at = 0
    for i in range(uniques.size // 3):
        high, low, count = uniques[3 * i], uniques[3 * i + 1], uniques[3 * i + 2] & low_bits(COUNT_BITS)
        at = put_number(text, put_text(text, at, prefix), u64(i))
        at = put_kmer(text, put_text(text, at, _MINIMIZER), _minimizer(high, k, m), m)
        at = put_byte(text, put_number(text, put_text(text, at, _COUNT), count), NEWLINE)
        put_kmer(text, put_kmer(text, at, high, 32), low, 32)
        at = put_byte(text, at + packed_length(low) + k - 1, NEWLINE)
    return at
