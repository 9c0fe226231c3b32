"""A query's super-k-mers on their way to the part of the index that holds them, and its answers back.

Each has a head, which is its target and then its k-mers less one in `LENGTH_BITS`, and a fixed number of
words of bases. The target is its record, or its position if the answer has a row for each.
"""

from typing import NamedTuple

from obikmer.kernels.bits import bases_at
from obikmer.kernels.jit import (
    I64Array,
    I64View,
    U8Array,
    U32Array,
    U64Array,
    U64Matrix,
    U64View,
    i64,
    kernel,
    u32,
    u64,
)
from obikmer.kernels.put import FOUR_LETTERS, NEWLINE
from obikmer.kernels.superkmers.minimizers import (
    MAX_KMERS,
    superkmer_length,
    superkmer_route,
    superkmer_start,
)

LENGTH_BITS = 5


class Questions(NamedTuple):
    heads: U32Array
    bases: U64Matrix


def words_per_question(k: int) -> int:
    return -(-(k + MAX_KMERS - 1) // 32)


@kernel
def deal(forward: U64View, superkmers: U64View, records: I64View, bounds: I64Array, out: Questions) -> None:
    """Sort super-k-mers stably into equal ranges of routes, of which `bounds` gets the limits.

    `records` has the start of each and the end of the last, or is empty for positions as targets.
    """
    cursors, n_ranges = bounds[1:], u64(bounds.size - 1)
    bounds[:] = 0
    for superkmer in superkmers:
        cursors[superkmer_route(superkmer) * n_ranges >> u64(32)] += 1
    total = 0
    for i in range(cursors.size):
        cursors[i], total = total, total + cursors[i]
    record = 0
    for superkmer in superkmers:
        start, home = superkmer_start(superkmer), superkmer_route(superkmer) * n_ranges >> u64(32)
        while records.size and records[record + 1] <= start:
            record += 1
        at = cursors[home]
        cursors[home] += 1
        out.heads[at] = (record if records.size else start) << LENGTH_BITS | superkmer_length(superkmer) - 1
        for word in range(out.bases.shape[1]):
            out.bases[at, word] = bases_at(forward, 0, start + 32 * word)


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
def list_values(rows: U64Matrix, targets: I64View, places: U32Array, values: U64Array) -> int:
    """List the values that are not zero, and their places in a flat table with a row for each target."""
    n_listed, width = u64(0), rows.shape[1]
    for row in range(rows.shape[0]):
        for column in range(width):
            places[n_listed], values[n_listed] = targets[row] * width + column, rows[row, column]
            n_listed += u64(rows[row, column] != 0)
    return i64(n_listed)
