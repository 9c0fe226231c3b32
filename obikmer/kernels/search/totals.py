"""Where a search adds up the values that it finds: in a table of targets by samples, or in a list.

The table is quicker while a fair share of its cells is filled. The list costs only what it holds, and is
sorted at the end. Either gives the same sparse rows.
"""

from typing import NamedTuple

from obikmer.kernels.bits import low_bits
from obikmer.kernels.jit import (
    U64,
    I64Array,
    U8Array,
    U32Array,
    U64Array,
    U64Matrix,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.search.columns import FIRST_SAMPLE


class Totals(NamedTuple):
    """`table` has a row for each target. If it has no column for samples, their values go to `entries`."""

    table: U64Matrix
    mode: int
    """One of those in `columns`."""
    against: U8Array
    """For the mode AGAINST, a flag for each sample whose k-mers count as found."""
    entries: U64Matrix
    """Rows of two words: a target times 2^32 plus a sample, and an amount."""
    n_added: I64Array
    """One number: how many amounts were added. If they are more than `entries` holds, some are lost."""
    packing: int
    """2 to this power of samples share each word of the table, from its lowest bits up.

    A negative amount may borrow from a neighbour, but gives that back, since no total ends below zero.
    """


class SampleValues(NamedTuple):
    """Row i is from `starts[i]` to `starts[i + 1]`. Its samples ascend, and its values are not zero."""

    starts: I64Array
    samples: U32Array
    values: U64Array


@inline
def place_of(packing: int, sample: int) -> tuple[int, U64]:
    """The word of a row, and the bit of that word, at which a sample's total starts."""
    return FIRST_SAMPLE + (sample >> packing), u64(sample << 6 - packing & 63)


@inline
def add_amount(totals: Totals, n_added: int, target: int, sample: int, amount: int) -> int:
    """Add an amount, which may be negative, to a sample's total. Return the new `n_added`."""
    if totals.table.shape[1] > FIRST_SAMPLE:
        word, bit = place_of(totals.packing, i64(sample))
        totals.table[u64(target), u64(word)] += u64(amount) << bit
    elif n_added < totals.entries.shape[0]:
        totals.entries[u64(n_added), 0] = u64(target) << u64(32) | u64(sample)
        totals.entries[u64(n_added), 1] = u64(amount)
    return n_added + 1


@kernel
def rows_of_table(table: U64Matrix, packing: int, out: SampleValues) -> None:
    """Write the samples' columns as sparse rows. `out` has room for one more value than that."""
    out.starts[0] = at = u64(0)
    mask = ~u64(0) >> u64(64 - (64 >> packing))
    for target in range(table.shape[0]):
        for sample in range(table.shape[1] - FIRST_SAMPLE << packing):
            word, bit = place_of(packing, sample)
            value = table[target, u64(word)] >> bit & mask
            out.samples[at], out.values[at] = sample, value
            at += u64(value != 0)
        out.starts[target + 1] = at


@kernel
def rows_of_entries(
    entries: U64Matrix, spare: U64Matrix, by_sample: I64Array, greatest: bool, out: SampleValues
) -> None:
    """Write the sum of the amounts of each target and sample, or their `greatest`. It sorts `entries`."""
    _sort_by_half(entries, 0, by_sample, spare)
    _sort_by_half(spare, 32, out.starts[1:], entries)
    out.starts[0] = i = at = 0
    for target in range(out.starts.size - 1):
        end = out.starts[target + 1]
        while i < end:
            key, total = entries[u64(i), 0], u64(0)
            while i < end and entries[u64(i), 0] == key:
                total = max(total, entries[u64(i), 1]) if greatest else total + entries[u64(i), 1]
                i += 1
            out.samples[u64(at)], out.values[u64(at)] = key & low_bits(32), total
            at += total != 0
        out.starts[target + 1] = at


@routine
def _sort_by_half(entries: U64Matrix, shift: int, ends: I64Array, out: U64Matrix) -> None:
    """Sort stably by the half of the key from bit `shift` on. `ends` gets where each value of it ends."""
    ends[:] = 0
    for i in range(entries.shape[0]):
        ends[entries[i, 0] >> u64(shift) & low_bits(32)] += 1
    total = 0
    for value in range(ends.size):
        ends[value], total = total, total + ends[value]
    for i in range(entries.shape[0]):
        half = entries[i, 0] >> u64(shift) & low_bits(32)
        at = u64(ends[half])
        out[at, 0], out[at, 1], ends[half] = entries[i, 0], entries[i, 1], at + u64(1)
