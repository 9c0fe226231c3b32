"""Classes of k-mers, and histograms of their counts. A class is the k-mers that the same references hold."""

from typing import NamedTuple

from obikmer.kernels import kmers as ops
from obikmer.kernels.bits import NONE, bit_length, splitmix, table_slot
from obikmer.kernels.jit import (
    I64Array,
    I64Matrix,
    KmerView,
    U8Array,
    U32Array,
    U32View,
    U64Array,
    i64,
    inline,
    kernel,
    u64,
)
from obikmer.kernels.rows import Rows
from obikmer.kernels.search.totals import SampleValues

# The lowest bits of a class's key say what its k-mers are good for.
FITTED, ONLY_COUNTED, FILTERED = 0, 1, 2
KIND_MASK = 3
WIDEST = 32
"""Of the k-mers that w references share, with w above this, a share WIDEST / w is fitted."""
# A cell of the histograms is a word: the class, the sample, and the level of the count.
SAMPLE_SHIFT, CLASS_SHIFT = 10, 32
EXACT_LEVELS = 32
"""Counts under this are their own level. Above, 16 levels share each doubling."""


class References(NamedTuple):
    """What is known of each reference."""

    hashes: U64Array
    counts_copies: U8Array
    """Whether its values are numbers of copies, so that one above 1 marks a repeat."""


class Distinct(NamedTuple):
    """Distinct `keys` in order of appearance, how often each was seen, and the hash table that finds them."""

    keys: U64Array
    times: I64Array
    table: U32Array


@inline
def _count(distinct: Distinct, n_keys: int, key: int) -> int:
    """Count `key` once, and return its number, which is `n_keys` if it is new."""
    mask, slot = u64(distinct.table.size - 1), table_slot(key, distinct.table.size)
    while distinct.table[slot] != NONE and distinct.keys[distinct.table[slot]] != key:
        slot = slot + u64(1) & mask
    if distinct.table[slot] == NONE:
        distinct.table[slot], distinct.keys[n_keys], distinct.times[n_keys] = n_keys, key, 0
    number = distinct.table[slot]
    distinct.times[number] += 1
    return i64(number)


@kernel
def number_classes(
    kmers: KmerView,
    k: int,
    rows: Rows,
    references: References,
    is_complex: U8Array,
    classes: Distinct,
    numbers: U32Array,
    firsts: I64Array,
) -> int:
    """Give each k-mer the number of its class, and each class its first k-mer. Return how many there are.

    `is_complex` says which k-mers the entropy filter of the samples keeps.
    """
    classes.table[:] = NONE
    n_classes = 0
    for i in range(kmers.size):
        key, is_repeat = u64(0), False
        for entry in range(rows.starts[i], rows.starts[i + 1]):
            reference = rows.samples[u64(entry)]
            key += references.hashes[reference]
            is_repeat |= (rows.values[u64(entry)] > 1) & (references.counts_copies[reference] != 0)
        width, kind = rows.starts[i + 1] - rows.starts[i], ONLY_COUNTED if is_repeat else FITTED
        if width > WIDEST:
            draw = splitmix(ops.fold(ops.canonical(ops.load(kmers, i), k), u64(0))) >> u64(32)
            kind = kind if draw * u64(width) < u64(WIDEST << 32) else ONLY_COUNTED
        key = key & ~u64(KIND_MASK) | u64(kind if is_complex[i] else FILTERED)
        numbers[i] = _count(classes, n_classes, key)
        if numbers[i] == n_classes:
            firsts[n_classes] = i
            n_classes += 1
    return n_classes


@kernel
def count_cells(numbers: U32View, counts: SampleValues, cells: Distinct, totals: I64Matrix) -> int:
    """Count the k-mers of each class, sample and level. Return the number of such cells.

    Each sample's number of k-mers is added to row 0 of `totals`, and the sum of their counts to row 1.
    """
    cells.table[:] = NONE
    n_cells = 0
    for i in range(numbers.size):
        of_class = u64(numbers[i]) << u64(CLASS_SHIFT)
        for entry in range(counts.starts[i], counts.starts[i + 1]):
            sample, count = counts.samples[u64(entry)], counts.values[u64(entry)]
            totals[0, sample] += 1
            totals[1, sample] += count
            if count >= EXACT_LEVELS:
                dropped = u64(bit_length(count) - 5)
                count = u64(16) * dropped + (count >> dropped)
            n_cells += _count(cells, n_cells, of_class | u64(sample) << u64(SAMPLE_SHIFT) | count) == n_cells
    return n_cells
