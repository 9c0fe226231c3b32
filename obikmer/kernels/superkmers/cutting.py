"""Super-k-mers for people to read: cut at dropped k-mers, with their minimizer spelt out.

They come and go as uniques of one sample.
"""

from obikmer.kernels.jit import U64, KmerArray, KmerView, U8Array, U8View, inline, kernel, routine, u64
from obikmer.kernels.kmers import Kmer, bits_of, leading, revcomp_all
from obikmer.kernels.put import NEWLINE, literal, put_byte, put_kmer, put_number, put_text
from obikmer.kernels.superkmers.minimizers import mmer_at
from obikmer.kernels.superkmers.orders import mmer_hash
from obikmer.kernels.superkmers.packed import (
    UNIQUE_ITEMS,
    from_base,
    keep_bases,
    load_unique,
    lowest_bases,
    packed_length,
    smaller_strand,
    store_unique,
    with_length,
)

# The most bytes that are written for a FASTA record, apart from its name's prefix.
RECORD_TEXT = 224
_MINIMIZER, _COUNT = literal(b" minimizer="), literal(b" count=")


@routine
def _minimizer(kmer: Kmer, k: int, m: int) -> U64:
    best, least = u64(0), ~u64(0)
    for offset in range(k - m + 1):
        forward, reverse = mmer_at(kmer, k, offset, m)
        if mmer_hash(forward, reverse) <= least:
            best, least = min(forward, reverse), mmer_hash(forward, reverse)
    return leading(best, m)


@kernel
def cut_uniques(uniques: KmerView, keep: U8View, k: int, m: int, out: KmerArray) -> int:
    """Write the stretches of kept k-mers that share a minimizer, with counts. Return their items."""
    n_out = first = 0
    for number in range(uniques.size // UNIQUE_ITEMS):
        high, low, sample, count = load_unique(uniques, number)
        length, start, current = packed_length(low), 0, u64(0)
        for end in range(length + 1):
            kept = end < length and keep[first + end] != 0
            minimizer = _minimizer(leading(from_base(high, low, end)[0], k), k, m) if kept else current
            if end > start and (not kept or minimizer != current):
                own_high, own_low = _stretch(from_base(high, low, start), end - start + k - 1)
                store_unique(out, n_out, own_high, with_length(own_low, end - start), sample, count)
                n_out, start = n_out + 1, end
            start, current = start if kept else end + 1, minimizer
        first += length
    return UNIQUE_ITEMS * n_out


@inline
def _stretch(bases: tuple[Kmer, Kmer], size: int) -> tuple[Kmer, Kmer]:
    """The first `size` bases of two items, on their smaller strand."""
    reverse = lowest_bases(revcomp_all(bases[1]), revcomp_all(bases[0]), size)
    return smaller_strand(keep_bases(bases[0], bases[1], size), reverse)


@kernel
def spell_uniques(uniques: KmerView, k: int, m: int, prefix: U8View, text: U8Array) -> int:
    """Write FASTA records, named `prefix` and a number, and return their size."""
    at, per_item = 0, bits_of(uniques) // 2
    for number in range(uniques.size // UNIQUE_ITEMS):
        high, low, _, count = load_unique(uniques, number)
        at = put_number(text, put_text(text, at, prefix), u64(number))
        at = put_kmer(text, put_text(text, at, _MINIMIZER), _minimizer(leading(high, k), k, m), m)
        at = put_byte(text, put_number(text, put_text(text, at, _COUNT), count), NEWLINE)
        put_kmer(text, put_kmer(text, at, high, per_item), low, per_item)
        at = put_byte(text, at + packed_length(low) + k - 1, NEWLINE)
    return at
