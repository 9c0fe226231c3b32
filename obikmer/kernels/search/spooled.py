"""The ends of the search of a shard: super-k-mers from scratch to letters, and totals to scratch and back.

A total goes as a word for each of its 16-bit digits that is not zero. From the highest bits, such a word has
the target, the column in 20 bits, the place of the digit in 2, and the digit.
"""

from obikmer.kernels.bits import low_bits
from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64View,
    U8Array,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    inline,
    kernel,
    u32,
    u64,
)
from obikmer.kernels.put import FOUR_LETTERS, NEWLINE
from obikmer.kernels.search.columns import FIRST_SAMPLE
from obikmer.kernels.search.totals import SampleValues, Totals, add_amount

DIGITS = 4
_PLACE, _COLUMN, TARGET_SHIFT = 16, 18, 38


@kernel
def spell(bases: U64Matrix, starts: I64View, letters: U8Array) -> None:
    """Write each super-k-mer from its start, with a line feed before the next. `letters` has 4 to spare."""
    for i in range(bases.shape[0]):
        at, size = starts[i], starts[i + 1] - starts[i] - 1
        for four in range((size + 3) >> 2):
            text = FOUR_LETTERS[(bases[i, four >> 3] >> u64(56 - 8 * (four & 7))) & u64(255)]
            for letter in range(4):
                letters[u64(at + 4 * four + letter)] = text >> u32(8 * letter)
        letters[at + size] = NEWLINE


@kernel
def list_values(
    table: U64Matrix, rows: SampleValues, targets: I64View, bounds: I64Array, out: U64Array
) -> None:
    """Write the words of each row, from `bounds[row]` to `bounds[row + 1]`."""
    bounds[0] = at = 0
    for row in range(table.shape[0]):
        for column in range(FIRST_SAMPLE):
            at = _put_digits(out, at, targets[row], column, table[row, column])
        for i in range(rows.starts[row], rows.starts[row + 1]):
            at = _put_digits(out, at, targets[row], FIRST_SAMPLE + i64(rows.samples[i]), rows.values[i])
        bounds[row + 1] = at


@inline
def _put_digits(out: U64Array, at: int, target: int, column: int, value: U64) -> int:
    head = u64(target << TARGET_SHIFT | column << _COLUMN)
    while value:
        out[u64(at)] = head | value & low_bits(_PLACE)
        at += value & low_bits(_PLACE) != 0
        value, head = value >> u64(_PLACE), head + u64(1 << _PLACE)
    return at


@kernel
def add_values(words: U64View, first_target: int, totals: Totals) -> None:
    """Add what `list_values` wrote to totals whose first row is that of `first_target`."""
    n_added = totals.n_added[0]
    for word in words:
        value = (word & low_bits(_PLACE)) << u64(_PLACE) * (word >> u64(_PLACE) & u64(3))
        target = i64(word >> u64(TARGET_SHIFT)) - first_target
        column = i64(word >> u64(_COLUMN) & low_bits(TARGET_SHIFT - _COLUMN))
        if column < FIRST_SAMPLE:
            totals.table[u64(target), u64(column)] += value
        else:
            n_added = add_amount(totals, n_added, target, column - FIRST_SAMPLE, value)
    totals.n_added[0] = n_added
