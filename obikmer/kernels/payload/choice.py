"""Choose the smallest encoding for the rows of each bucket, and write them in it."""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, bit_length, low_bits, table_size, table_slot
from obikmer.kernels.jit import I64Array, U32Array, U32View, U64Array, i64, kernel, routine, u32, u64
from obikmer.kernels.packed_ints import NewPieces
from obikmer.kernels.payload.write import DICTIONARY, LISTED, SPARSE, TableShape, write_payload
from obikmer.kernels.rows import Rows

_OVERFLOW_BITS = 48
# Items are numbered in 32 bits.
_MAX_ITEMS = 2**32
_NEVER = 2**62


class Share(NamedTuple):
    """The slots that have rows, none empty: `bounds[i]` to `bounds[i + 1]` of the `sizes[i]` of bucket i.

    They ascend in each bucket. `slots` is not read where all have one.
    """

    slots: U32Array
    bounds: I64Array
    sizes: I64Array


class EncodingWork(NamedTuple):
    """For buckets of up to n slots and v values."""

    # 2n slots at least.
    table: U32Array
    # n rows and v values.
    distinct: Rows
    # 2n.
    ids: U32Array
    # n + 1.
    starts: I64Array
    # n + 2v + 2.
    items: U32Array


@kernel
def encode_rows(rows: Rows, share: Share, n_samples: int, work: EncodingWork, out: NewPieces) -> None:
    """Write a piece for each bucket, of under 2 words for each row and each value and 32 more."""
    for bucket in range(share.sizes.size):
        first, n_rows = share.bounds[bucket], share.bounds[bucket + 1] - share.bounds[bucket]
        base, given, starts = rows.starts[first], rows.starts[first:], work.starts[: n_rows + 1]
        for row in range(n_rows + 1):
            starts[row] = given[row] - base
        own = Rows(starts, rows.samples[base:], rows.values[base:])
        slots, piece = share.slots[first : first + n_rows], out.words[out.starts[bucket] :]
        size = _encode(own, slots, share.sizes[bucket], n_samples, work, piece) if n_rows else 0
        out.starts[bucket + 1] = out.starts[bucket] + size


@routine
def _encode(
    rows: Rows, slots: U32Array, n_slots: int, n_samples: int, work: EncodingWork, piece: U64Array
) -> int:
    n_full = rows.starts.size - 1
    ids, distinct = work.ids[:n_full], rows
    if n_samples > 1:
        n_distinct = _distinct_rows(rows, work.table[: table_size(2 * n_full)], ids, work.distinct)
        distinct = Rows(work.distinct.starts[: n_distinct + 1], work.distinct.samples, work.distinct.values)
    least, kind, value_bits = _NEVER, 0, 0
    for option in range(8):
        if (n_samples > 1 or not option & DICTIONARY) and (n_full < n_slots or not option & LISTED):
            bits, width = _cost(distinct if option & DICTIONARY else rows, option, n_full, n_slots, n_samples)
            if bits < least:
                least, kind, value_bits = bits, option, width
    table = distinct if kind & DICTIONARY else rows
    n_rows, places = table.starts.size - 1, slots[:0]
    if n_full < n_slots and not kind & LISTED:
        # The other slots get a row of zeros: one for all, in a dictionary.
        if kind & DICTIONARY:
            ids = work.ids[n_full : n_full + n_slots]
            ids[:] = n_rows
            for row in range(n_full):
                ids[slots[row]] = work.ids[row]
            n_rows += 1
        else:
            n_rows, places = n_slots, slots
    slots, ids = slots[: slots.size if kind & LISTED else 0], ids[: ids.size if kind & DICTIONARY else 0]
    shape = TableShape(kind, n_samples, value_bits, n_rows, places, slots, ids)
    return write_payload(shape, table, work.items, piece)


@routine
def _cost(table: Rows, kind: int, n_full: int, n_slots: int, n_samples: int) -> tuple[int, int]:
    """The bits of a piece of some kind, and the best width for its values."""
    n_empty = 0 if kind & LISTED else n_slots - n_full
    n_rows = table.starts.size - 1 + (min(n_empty, 1) if kind & DICTIONARY else n_empty)
    n_values = table.starts[-1]
    n_items = n_values if kind & SPARSE else n_rows * n_samples
    if n_items >= _MAX_ITEMS or (kind & SPARSE and n_values == n_rows * n_samples):
        return _NEVER, 0
    width, bits = _best_width(table.values[:n_values], n_items)
    if kind & LISTED:
        bits += n_full * bit_length(n_slots)
    if kind & DICTIONARY:
        bits += (n_full + n_empty) * bit_length(n_rows - 1)
    if kind & SPARSE:
        bits += (n_rows + 1) * bit_length(n_values) + n_values * bit_length(n_samples - 1)
    return bits, width


@routine
def _distinct_rows(rows: Rows, table: U32Array, ids: U32Array, out: Rows) -> int:
    """Copy each row to `out` unless it is there, write its number there to `ids`, and return their count."""
    table[:] = NONE
    out.starts[0] = 0
    n_rows = 0
    for row in range(ids.size):
        start, size = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
        end, key = out.starts[u64(n_rows)], u64(size)
        for i in range(size):
            sample, value = rows.samples[u64(start + i)], rows.values[u64(start + i)]
            out.samples[u64(end + i)], out.values[u64(end + i)] = sample, value
            key = ((key ^ (key >> u64(32))) + (u64(value) << u64(20)) + u64(sample)) * GOLDEN
        slot = table_slot(key ^ (key >> u64(32)), table.size)
        while table[slot] != NONE:
            other = out.starts[table[slot]]
            if out.starts[u64(table[slot]) + u64(1)] - other == size:
                difference = u64(0)
                for i in range(size):
                    difference |= u64(out.samples[u64(other + i)] ^ out.samples[u64(end + i)])
                    difference |= u64(out.values[u64(other + i)] ^ out.values[u64(end + i)])
                if not difference:
                    break
            slot = (slot + u64(1)) & u64(table.size - 1)
        else:
            table[slot] = n_rows
            n_rows += 1
            out.starts[u64(n_rows)] = end + size
        ids[row] = table[slot]
    return n_rows


@routine
def _best_width(values: U32View, n_items: int) -> tuple[int, int]:
    """The width at which `n_items`, holding `values` and otherwise zeros, take the least; and their bits."""
    union = u32(0)
    for i in range(values.size):
        union = u32(union | values[i])
    best = max(1, bit_length(union))
    least = n_items * best
    for width in range(best - 1, 1, -1):
        limit, n_large = u32(low_bits(width)), u32(0)
        for i in range(values.size):
            n_large = u32(n_large + u32(values[i] >= limit))
        if _OVERFLOW_BITS * i64(n_large) > least:
            break
        if n_items * width + _OVERFLOW_BITS * i64(n_large) < least:
            best, least = width, n_items * width + _OVERFLOW_BITS * i64(n_large)
    return best, least
