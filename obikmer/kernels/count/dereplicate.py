"""Merge identical super-k-mers of a sample, so that later work does not grow with coverage.

A unique is three words: a record without its sample, then the sample times 2^40 plus the count.
"""

from typing import NamedTuple

from obikmer.kernels.bits import MIX_1, MIX_2, NONE, low_bits, table_size, table_slot
from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64Matrix,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.superkmers.packed import record_fine_route

COUNT_BITS = 40


class Portion(NamedTuple):
    """Records of some cells: those of cell c and block b are `offsets[c, b]` to `offsets[c + 1, b]`.

    `samples` has a row for each block: its first sample, and the bits of a record that number its samples.
    """

    records: U64Array
    offsets: I64Matrix
    samples: I64Matrix


class Uniques(NamedTuple):
    """Those of cell or bucket i are `bounds[i]` to `bounds[i + 1]`."""

    words: U64Array
    bounds: I64Array


class Routes(NamedTuple):
    """A range of fine routes."""

    start: int
    stop: int


@inline
def _slot(high: U64, low: U64, sample: U64, table: U32Array) -> U64:
    key = (high ^ (high >> u64(32))) * MIX_1 + ((low >> u64(16)) + sample) * MIX_2
    return table_slot(key ^ (key >> u64(32)), table.size)


@kernel
def dereplicate(portion: Portion, routes: Routes, out: Uniques, tables: U32Array) -> int:
    """Add the records with a fine route in `routes` to `out`, in which only a lone cell may have some.

    Return their number. `tables` has twice as many slots as a cell has uniques and records.
    """
    n_records = 0
    for cell in range(out.bounds.size - 1):
        first, n_uniques = out.bounds[cell], max(out.bounds[cell], out.bounds[cell + 1])
        most = n_uniques - first
        for block in range(len(portion.samples)):
            most += portion.offsets[cell + 1, block] - portion.offsets[cell, block]
        table = tables[: table_size(2 * most)]
        table[:] = NONE
        for i in range(first, n_uniques):
            sample = out.words[3 * i + 2] >> u64(COUNT_BITS)
            slot = _slot(out.words[3 * i], out.words[3 * i + 1], sample, table)
            while table[slot] != NONE:
                slot = (slot + u64(1)) & u64(table.size - 1)
            table[slot] = i
        for block in range(len(portion.samples)):
            records = portion.records[2 * portion.offsets[cell, block] : 2 * portion.offsets[cell + 1, block]]
            samples = u64(portion.samples[block, 0]), u64(portion.samples[block, 1])
            n_uniques, taken = _add(records, samples, routes, out.words, n_uniques, table)
            n_records += taken
        out.bounds[cell + 1] = n_uniques
    return n_records


@routine
def _add(
    records: U64View, samples: tuple[U64, U64], routes: Routes, uniques: U64Array, size: int, table: U32Array
) -> tuple[int, int]:
    first_sample, sample_bits = samples
    taken = 0
    for i in range(records.size >> 1):
        high, low = records[u64(2 * i)], records[u64(2 * i + 1)]
        if not routes.start <= i64(record_fine_route(low)) < routes.stop:
            continue
        taken += 1
        sample = first_sample + (low & low_bits(i64(sample_bits)))
        count = ((low & u64(255)) >> sample_bits) + u64(1)
        low &= ~u64(255)
        slot = _slot(high, low, sample, table)
        while table[slot] != NONE:
            at = u64(3) * u64(table[slot])
            tail = uniques[at + u64(2)]
            if not (uniques[at] ^ high) | (uniques[at + u64(1)] ^ low) | (tail >> u64(COUNT_BITS) ^ sample):
                uniques[at + u64(2)] = tail + count
                break
            slot = (slot + u64(1)) & u64(table.size - 1)
        else:
            table[slot] = size
            at = u64(3 * size)
            uniques[at], uniques[at + u64(1)] = high, low
            uniques[at + u64(2)] = sample << u64(COUNT_BITS) | count
            size += 1
    return size, taken


@kernel
def sort_uniques(cells: Uniques, shift: int, n_samples: int, work: U32Array, out: Uniques) -> None:
    """Sort each cell by bucket, which is the low bits of its fine route less `shift` bits, then by sample.

    `work` has an item for each unique, and for each sample.
    """
    n_buckets = (out.bounds.size - 1) // (cells.bounds.size - 1)
    out.bounds[0] = 0
    for cell in range(cells.bounds.size - 1):
        first = cells.bounds[cell]
        own = cells.words[3 * first : 3 * cells.bounds[cell + 1]]
        order, cursors = work[: own.size // 3], work[own.size // 3 :]
        cursors[:n_samples] = 0
        ends = out.bounds[1 + cell * n_buckets : 1 + (cell + 1) * n_buckets]
        ends[:] = 0
        for i in range(order.size):
            cursors[own[u64(3 * i + 2)] >> u64(COUNT_BITS)] += 1
            ends[(record_fine_route(own[u64(3 * i + 1)]) >> u64(shift)) & u64(n_buckets - 1)] += 1
        total = 0
        for sample in range(n_samples):
            cursors[sample], total = total, total + i64(cursors[sample])
        for bucket in range(n_buckets):
            ends[bucket], first = first, first + ends[bucket]
        for i in range(order.size):
            sample = own[u64(3 * i + 2)] >> u64(COUNT_BITS)
            order[cursors[sample]] = i
            cursors[sample] += 1
        for number in order:
            at = u64(3) * u64(number)
            bucket = (record_fine_route(own[at + u64(1)]) >> u64(shift)) & u64(n_buckets - 1)
            for word in range(3):
                out.words[u64(3 * ends[bucket] + word)] = own[at + u64(word)]
            ends[bucket] += 1
