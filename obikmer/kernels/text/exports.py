"""The text of `dump` and `unitigs`. Each kernel returns the number of bytes that it wrote."""

from obikmer.kernels.intrinsics import store_word
from obikmer.kernels.jit import KmerView, U8Array, i64, inline, kernel, u64
from obikmer.kernels.kmers import load, low_word, prefix, suffix
from obikmer.kernels.put import (
    NEWLINE,
    TAB,
    Strings,
    literal,
    put_byte,
    put_kmer,
    put_number,
    put_string,
    put_text,
)
from obikmer.kernels.rows import Rows

_FOUR_ZEROS = u64(int.from_bytes(b"\t0" * 4, "little"))
_RECORD, _UNDERSCORE = b">_"
_LETTERS = literal(b"ACGT")
_LENGTH = literal(b" LN:i:")
# ">", "_", " LN:i:", a line end and three numbers.
UNITIG_HEADER = 9 + 3 * 12


@inline
def _put_zeros(out: U8Array, at: int, count: int) -> int:
    for offset in range(0, 2 * count, 8):
        store_word(out, at + offset, _FOUR_ZEROS)
    return at + 2 * count


@kernel
def dump_lines(kmers: KmerView, k: int, rows: Rows, columns: int, out: U8Array) -> int:
    """Write each k-mer and its row, zeros included. Without columns, `rows` is not read."""
    at = 0
    if columns == 1 and rows.starts[kmers.size] - rows.starts[0] == kmers.size:
        values = rows.values[rows.starts[0] :]
        for i in range(kmers.size):
            at = put_byte(out, put_kmer(out, at, load(kmers, i), k), TAB)
            at = put_byte(out, put_number(out, at, u64(values[i])), NEWLINE)
        return at
    for i in range(kmers.size):
        at = put_kmer(out, at, load(kmers, i), k)
        if columns:
            written = 0
            for entry in range(rows.starts[i], rows.starts[i + 1]):
                sample = i64(rows.samples[u64(entry)])
                at = put_byte(out, _put_zeros(out, at, sample - written), TAB)
                at = put_number(out, at, u64(rows.values[u64(entry)]))
                written = sample + 1
            at = _put_zeros(out, at, columns - written)
        at = put_byte(out, at, NEWLINE)
    return at


@kernel
def long_dump_lines(kmers: KmerView, k: int, rows: Rows, labels: Strings, out: U8Array) -> int:
    """Write a line for each value: its k-mer, its sample's label, which has its tabs, and itself."""
    at = 0
    for i in range(kmers.size):
        for entry in range(rows.starts[i], rows.starts[i + 1]):
            at = put_string(out, put_kmer(out, at, load(kmers, i), k), labels, i64(rows.samples[u64(entry)]))
            at = put_byte(out, put_number(out, at, u64(rows.values[u64(entry)])), NEWLINE)
    return at


@kernel
def path_lines(kmers: KmerView, k: int, out: U8Array) -> int:
    """Spell the k-mers, with a new line wherever one does not follow the one before."""
    at = 0
    for i in range(kmers.size):
        kmer = load(kmers, i)
        if i and prefix(kmer) == suffix(load(kmers, i - 1), k):
            at = put_byte(out, at - 1, _LETTERS[low_word(kmer) & u64(3)])
        else:
            at = put_kmer(out, at, kmer, k)
        at = put_byte(out, at, NEWLINE)
    return at


@kernel
def unitig_records(unitigs: Strings, group: int, first: int, out: U8Array) -> int:
    """Write lines of bases as FASTA records, named `group`_`first` and onwards."""
    at = 0
    for i in range(unitigs.starts.size - 1):
        length = unitigs.starts[i + 1] - unitigs.starts[i] - 1
        at = put_number(out, put_byte(out, at, _RECORD), u64(group))
        at = put_number(out, put_byte(out, at, _UNDERSCORE), u64(first + i))
        at = put_number(out, put_text(out, at, _LENGTH), u64(length))
        at = put_string(out, put_byte(out, at, NEWLINE), unitigs, i)
    return at
