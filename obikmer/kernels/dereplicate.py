"""Merge identical super-k-mers of a sample, so that later work does not grow with coverage.

A unique is three words: a record without its sample, then the sample times 2^40 plus the count.
"""

from typing import NamedTuple

from obikmer.kernels.bits import MIX_1, MIX_2, NONE, table_slot
from obikmer.kernels.jit import U64, I64View, U32Array, U64Array, U64View, i64, inline, kernel, u64
from obikmer.kernels.records import record_fine_route

COUNT_BITS = 40


class Interval(NamedTuple):
    start: int
    stop: int


@inline
def _slot(high: U64, low: U64, sample: U64, table: U32Array) -> U64:
    key = (high ^ (high >> u64(32))) * MIX_1 + ((low >> u64(16)) + sample) * MIX_2
    return table_slot(key ^ (key >> u64(32)), table.size)


@kernel
def dereplicate(
    records: U64View, spans: I64View, routes: Interval, uniques: U64Array, n_uniques: int, table: U32Array
) -> int:
    """Add to the first `n_uniques` the records with a fine route in `routes`, and return their new number.

    `spans` holds triples: a first record, the one past the last, and their block's first sample.
    """
    last_slot = u64(table.size - 1)
    table[:] = NONE
    for i in range(n_uniques):
        slot = _slot(uniques[3 * i], uniques[3 * i + 1], uniques[3 * i + 2] >> u64(COUNT_BITS), table)
        while table[slot] != NONE:
            slot = (slot + u64(1)) & last_slot
        table[slot] = i
    for span in range(0, spans.size, 3):
        for i in range(spans[span], spans[span + 1]):
            high, low = records[u64(2 * i)], records[u64(2 * i + 1)]
            if not routes.start <= i64(record_fine_route(low)) < routes.stop:
                continue
            sample = u64(spans[span + 2]) + (low & u64(255))
            low &= ~u64(255)
            slot = _slot(high, low, sample, table)
            while table[slot] != NONE:
                at = u64(3) * u64(table[slot])
                tail = uniques[at + u64(2)]
                if (
                    not (uniques[at] ^ high)
                    | (uniques[at + u64(1)] ^ low)
                    | (tail >> u64(COUNT_BITS) ^ sample)
                ):
                    uniques[at + u64(2)] = tail + u64(1)
                    break
                slot = (slot + u64(1)) & last_slot
            else:
                table[slot] = n_uniques
                at = u64(3 * n_uniques)
                uniques[at], uniques[at + u64(1)] = high, low
                uniques[at + u64(2)] = sample << u64(COUNT_BITS) | u64(1)
                n_uniques += 1
    return n_uniques


@kernel
def sort_keys(uniques: U64View, shift: int, mask: int, keys: U64Array) -> None:
    """Give each unique a key: its shifted and masked fine route, its sample (24 bits), its number (29)."""
    for i in range(keys.size):
        bucket = (record_fine_route(uniques[3 * i + 1]) >> u64(shift)) & u64(mask)
        keys[i] = bucket << u64(53) | (uniques[3 * i + 2] >> u64(COUNT_BITS)) << u64(29) | u64(i)
