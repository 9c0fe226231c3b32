"""One segment, to and from its changes: which columns take which value at which of its k-mers.

segment     the k-mer of the last change, or 0; a bit for each k-mer between the first and that one, set
            if the row changes there; then the changes of the first row, from zeros, and of each of those
changes     how many columns change; if that is over half, the gaps between those that do not; then for each
            that does, its gap unless those were given, and its value unless only presence is kept
value       less one, if it was zero; otherwise a bit that is set if it falls, and the difference less one
"""

from typing import NamedTuple

from obikmer.kernels.bits import bit_length, low_bits
from obikmer.kernels.dense.piece import byte_of, low_half
from obikmer.kernels.intrinsics import popcount, select, trailing_zeros
from obikmer.kernels.jit import U64, U32Array, U64Array, U64View, i64, inline, routine, u64
from obikmer.kernels.runs.changes import (
    FALLS,
    IS_LOST,
    WAS_HELD,
    SlotChanges,
    changing_kmers,
    column_of,
    flag_of,
)
from obikmer.kernels.runs.codes import (
    DIFFERENCE,
    FIRST_SIZE,
    FIRST_VALUE,
    LAST_CHANGE,
    NEW_VALUE,
    PEEKED,
    Cursor,
    Section,
    gap_order,
    golomb_in,
    peek,
    put_bits,
    put_golomb,
    put_rice,
    read_golomb,
    read_rice,
)

# No super-k-mer has more k-mers.
MOST_KMERS = 60
# A row of this many columns is cleared whole.
FEW_COLUMNS = 32


class ValueColumns(NamedTuple):
    """A group of columns: the sample of the first, their number, and whether they hold counts."""

    first: int
    size: int
    counts: bool


class Changes(NamedTuple):
    """Work arrays with MOST_KMERS items for each column, and one more.

    The changes at the i-th k-mer that has any, the first k-mer included, end at `ends[i]`.
    """

    columns: U32Array
    old: U32Array
    new: U32Array
    # The k-mer of each.
    places: U32Array
    kmers: U32Array
    ends: U32Array
    # The value of each column, which is all zeros between segments, and the columns that do not change.
    row: U32Array
    unchanged: U32Array


@inline
def put_segment(
    words: U64Array,
    cursor: Cursor,
    found: SlotChanges,
    slots: tuple[int, int],
    columns: ValueColumns,
    least_size: int,
    orders: U64,
) -> tuple[Cursor, int]:
    """Write the segment of the `slots` from one to the other. Return the cursor, and its number of values."""
    first, length = slots[0], slots[1] - slots[0]
    kmers = changing_kmers(found, first, length)
    last = bit_length(kmers) - 1
    between = (kmers & low_bits(last)) >> u64(1)
    cursor = put_golomb(words, cursor, last, byte_of(orders, LAST_CHANGE))
    cursor = put_bits(words, cursor, between & low_bits(32), min(max(last - 1, 0), 32))
    if last > 33:
        cursor = put_bits(words, cursor, between >> u64(32), last - 33)
    if columns.size == 1 and columns.counts and least_size:
        return _put_lone_counts(
            words, cursor, found.changes[found.starts[u64(first)] :], kmers, length, orders
        )
    least, size_order, new_order = least_size, byte_of(orders, FIRST_SIZE), byte_of(orders, FIRST_VALUE)
    start, n_values = i64(found.starts[u64(first)]), 0
    while kmers:
        kmer = trailing_zeros(kmers)
        end = i64(found.starts[u64(first + kmer + 1)])
        if columns.size > least:
            cursor = put_golomb(words, cursor, end - start - least, size_order)
        inverted = 2 * (end - start) > columns.size
        order, column = gap_order(columns.size, columns.size - end + start if inverted else end - start), 0
        if inverted and end - start < columns.size:
            cursor = _put_unchanged(words, cursor, found.changes[start:end], columns.size, order)
        for i in range(start, end):
            change = found.changes[u64(i)]
            was_held = flag_of(change, WAS_HELD)
            n_values += (1 - was_held - flag_of(change, IS_LOST)) * (length - kmer)
            if not inverted:
                cursor = put_rice(words, cursor, column_of(change) - column, order)
                column = column_of(change) + 1
            if columns.counts:
                cursor = put_bits(words, cursor, u64(flag_of(change, FALLS)), was_held)
                value_order = select(was_held != 0, byte_of(orders, DIFFERENCE), new_order)
                cursor = put_golomb(words, cursor, low_half(change), value_order)
        start, kmers = end, kmers & (kmers - u64(1))
        least, size_order, new_order = 1, 0, byte_of(orders, NEW_VALUE)
    return cursor, n_values


@inline
def _put_lone_counts(
    words: U64Array, cursor: Cursor, changes: U64Array, kmers: U64, length: int, orders: U64
) -> tuple[Cursor, int]:
    """The same changes for one column with a first value, where only the values take any bits."""
    cursor = put_golomb(words, cursor, low_half(changes[0]), byte_of(orders, FIRST_VALUE))
    n_values, kmers = length, kmers ^ u64(1)
    for at in range(1, popcount(kmers) + 1):
        was_held = flag_of(changes[at], WAS_HELD)
        n_values += (1 - was_held - flag_of(changes[at], IS_LOST)) * (length - trailing_zeros(kmers))
        cursor = put_bits(words, cursor, u64(flag_of(changes[at], FALLS)), was_held)
        order = select(was_held != 0, byte_of(orders, DIFFERENCE), byte_of(orders, NEW_VALUE))
        cursor = put_golomb(words, cursor, low_half(changes[at]), order)
        kmers &= kmers - u64(1)
    return cursor, n_values


@routine
def _put_unchanged(words: U64Array, cursor: Cursor, changes: U64Array, n_columns: int, order: int) -> Cursor:
    at = after = 0
    for base in range(0, n_columns, 32):
        unchanged = low_bits(min(n_columns - base, 32))
        while at < changes.size and column_of(changes[u64(at)]) < base + 32:
            unchanged, at = unchanged ^ u64(1) << u64(column_of(changes[u64(at)]) - base), at + 1
        while unchanged:
            column = base + trailing_zeros(unchanged)
            cursor = put_rice(words, cursor, column - after, order)
            after, unchanged = column + 1, unchanged & (unchanged - u64(1))
    return cursor


@inline
def read_segment(
    words: U64View, bit: int, section: Section, columns: ValueColumns, until: int, out: Changes
) -> tuple[int, int]:
    """Read the changes at the k-mers before `until`. Return at how many there are, and the bit reached."""
    end, orders, row = section.end, section.orders, out.row
    last, bit = read_golomb(words, bit, end, byte_of(orders, LAST_CHANGE))
    last = min(last, MOST_KMERS - 1)
    between = peek(words, bit, end) & low_bits(32) | peek(words, bit + 32, end) << u64(32)
    kmers = ((between << u64(1) & low_bits(last)) | u64(1) << u64(last) | u64(1)) & low_bits(until)
    bit += max(last - 1, 0)
    least, size_order, new_order = (
        section.least_size,
        byte_of(orders, FIRST_SIZE),
        byte_of(orders, FIRST_VALUE),
    )
    n_rows = n = 0
    while kmers:
        size = least
        if columns.size > least:
            more, bit = read_golomb(words, bit, end, size_order)
            size = min(least + more, columns.size)
        inverted = 2 * size > columns.size
        n_listed = columns.size - size if inverted else size
        order, column, passed = gap_order(columns.size, n_listed), -1, 0
        if inverted:
            for i in range(n_listed):
                gap, bit = read_rice(words, bit, end, order)
                column += gap + 1
                out.unchanged[i] = column
            out.unchanged[n_listed], column = columns.size, -1
        for i in range(n, n + size):
            word, used = peek(words, bit, end), 0
            if inverted:
                column += 1
                while passed < n_listed and out.unchanged[u64(passed)] == column:
                    column, passed = column + 1, passed + 1
            else:
                zeros = trailing_zeros(word)
                used = zeros + 1 + order
                if used < 40:
                    column += (zeros << order | i64(word >> u64(zeros + 1) & low_bits(order))) + 1
                else:
                    gap, bit = read_rice(words, bit, end, order)
                    column, word, used = column + gap + 1, peek(words, bit, end), 0
            at = u64(min(column, columns.size - 1))
            old = i64(row[at])
            new = old ^ 1
            if columns.counts:
                falls, value_order = (
                    (old != 0) & (word >> u64(used) & u64(1) != 0),
                    select(old != 0, byte_of(orders, DIFFERENCE), new_order),
                )
                used += old != 0
                difference, length = golomb_in(word >> u64(used), value_order)
                if used + length > PEEKED:
                    difference, bit = read_golomb(words, bit + used, end, value_order)
                    used = length = 0
                new, used = old + select(falls, -1 - difference, difference + 1), used + length
            bit += used
            row[at] = new
            out.columns[u64(i)], out.old[u64(i)], out.new[u64(i)] = at, old, new
            out.places[u64(i)] = trailing_zeros(kmers)
        n += size
        out.kmers[u64(n_rows)], out.ends[u64(n_rows)] = trailing_zeros(kmers), n
        n_rows, kmers = n_rows + 1, kmers & (kmers - u64(1))
        least, size_order, new_order = 1, 0, byte_of(orders, NEW_VALUE)
    if columns.size <= FEW_COLUMNS:
        for i in range(FEW_COLUMNS):
            row[i] = 0
    else:
        for i in range(n):
            row[out.columns[i]] = 0
    return n_rows, bit
