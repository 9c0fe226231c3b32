"""The text of `unitigs --maximal`. Each kernel returns the number of bytes that it wrote."""

from obikmer.kernels.graph.fragments import fragment_at, read_step
from obikmer.kernels.graph.values import level_end
from obikmer.kernels.jit import I64Array, I64View, U8Array, U64View, kernel, u64
from obikmer.kernels.put import (
    NEWLINE,
    TAB,
    Strings,
    literal,
    put_byte,
    put_kmer,
    put_number,
    put_ratio,
    put_string,
    put_text,
)

# The most bytes of a unitig apart from its bases, of a link, and of a field of the matrix.
UNITIG_FRAME, LINK_LINE, MATRIX_FIELD = 72, 48, 18
_RECORD, _PLUS, _MINUS, _MATCH = b">+-M"
_SEGMENT, _LINK, _LENGTH, _SPACE = literal(b"S\t"), literal(b"L\t"), literal(b"LN:i:"), ord(" ")
_DEPTH = literal(b"\tKC:i:")


@kernel
def unitig_lines(words: U64View, k: int, first: int, gfa: bool, depths: I64View, out: U8Array) -> int:
    """Write FASTA records or GFA segments, numbered from `first`. Segments carry any `depths`."""
    at, start, number = 0, 0, u64(first)
    while start < words.size:
        unitig = fragment_at(words, start, k)
        length = unitig.n_kmers + k - 1
        if gfa:
            at = put_byte(out, put_number(out, put_text(out, at, _SEGMENT), number), TAB)
        else:
            at = put_byte(out, put_number(out, put_byte(out, at, _RECORD), number), _SPACE)
            at = put_byte(out, put_number(out, put_text(out, at, _LENGTH), u64(length)), NEWLINE)
        for word in range(unitig.steps - unitig.bases):
            put_kmer(out, at + 32 * word, words[unitig.bases + word], 32)
        at += length
        if gfa:
            at = put_number(out, put_text(out, put_byte(out, at, TAB), _LENGTH), u64(length))
            if depths.size:
                at = put_number(out, put_text(out, at, _DEPTH), u64(depths[number - u64(first)]))
        at, start, number = put_byte(out, at, NEWLINE), unitig.stop, number + u64(1)
    return at


@kernel
def matrix_lines(words: U64View, k: int, first: int, changes: I64Array, out: U8Array) -> int:
    """Write each unitig's number and its mean in each sample. `changes` has a zero for each sample."""
    at, start, number = 0, 0, u64(first)
    while start < words.size:
        unitig, total = fragment_at(words, start, k), 0
        for i in range(unitig.steps, unitig.stop):
            sample, change = read_step(words[i])
            if sample < changes.size:
                changes[sample] += change
        at = put_number(out, at, number)
        for sample in range(changes.size):
            total, changes[sample] = total + changes[sample], 0
            at = put_ratio(out, put_byte(out, at, TAB), u64(total), u64(unitig.n_kmers))
        at, start, number = put_byte(out, at, NEWLINE), unitig.stop, number + u64(1)
    return at


@kernel
def long_matrix_lines(words: U64View, k: int, first: int, labels: Strings, out: U8Array) -> int:
    """Write a line for each mean that is not zero. Steps are sorted, and `labels` have their tabs."""
    at, start, number = 0, 0, u64(first)
    while start < words.size:
        unitig, total = fragment_at(words, start, k), 0
        for i in range(unitig.steps, unitig.stop):
            first_sample, change = read_step(words[i])
            total += change
            end = level_end(words, i, unitig.stop, labels.starts.size - 1)
            for sample in range(first_sample, end if total else 0):
                at = put_string(out, put_number(out, at, number), labels, sample)
                at = put_byte(out, put_ratio(out, at, u64(total), u64(unitig.n_kmers)), NEWLINE)
        start, number = unitig.stop, number + u64(1)
    return at


@kernel
def link_lines(ends: U64View, k: int, out: U8Array) -> int:
    """Write a GFA link for each two numbers of ends: it leaves by the first and enters by the second."""
    at = 0
    for i in range(0, ends.size, 2):
        at = put_text(out, at, _LINK)
        for entering in range(2):
            at = put_byte(out, put_number(out, at, ends[i + entering] >> u64(1)), TAB)
            forward = ends[i + entering] & u64(1) != u64(entering)
            at = put_byte(out, put_byte(out, at, _PLUS if forward else _MINUS), TAB)
        at = put_byte(out, put_byte(out, put_number(out, at, u64(k - 1)), _MATCH), NEWLINE)
    return at
