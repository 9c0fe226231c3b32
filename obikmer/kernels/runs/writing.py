"""Write a section for each bucket, with the codes that suit its values."""

from typing import NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, bit_length, low_bits, table_size, table_slot
from obikmer.kernels.dense.piece import Segments, low_half
from obikmer.kernels.jit import (
    U64,
    I64Array,
    I64Matrix,
    U32Array,
    U32View,
    U64Array,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.packed_ints import NewPieces, write_ints
from obikmer.kernels.runs.changes import WAS_HELD, SlotChanges, changing_kmers, flag_of
from obikmer.kernels.runs.codes import (
    ALL,
    BITMAP,
    DIFFERENCE,
    FIRST_AND_SPAN,
    FIRST_SIZE,
    FIRST_VALUE,
    HEADER,
    LAST_CHANGE,
    LISTED,
    MEMBERS_AND_VALUES,
    N_BITS,
    N_ORDERS,
    NEW_VALUE,
    OFFSETS_AND_STREAM,
    ORDERS,
    PEEKED,
    SHAPE,
    golomb_length,
    peek,
    put_bits,
)
from obikmer.kernels.runs.segments import ValueColumns, put_segment

MOST_ORDER = 16
_SAMPLED_SEGMENTS = 48
_SAMPLED_CHANGES = 16
_MOST_STRIDE_BITS = 2
_FEW_SEGMENTS = 512


class Coding(NamedTuple):
    """Work arrays for a bucket of n segments and v values."""

    # 3 v words, one for each k-mer, and 8.
    stream: U64Array
    # n + 1 each: where each segment is in the stream, and in the stream of the distinct ones.
    offsets: U32Array
    shared: U32Array
    # 4 n + 2.
    table: U32Array
    # N_ORDERS by MOST_ORDER.
    costs: I64Matrix


@kernel
def write_sections(
    segments: Segments,
    found: SlotChanges,
    columns: ValueColumns,
    work: Coding,
    out: NewPieces,
) -> bool:
    """Write sections, within the words of `work.stream` and 2 a segment. It fails past 2^32 bits."""
    for bucket in range(segments.bounds.size - 1):
        first, n = segments.bounds[bucket], segments.bounds[bucket + 1] - segments.bounds[bucket]
        out.starts[bucket + 1] = out.starts[bucket]
        if n == 0:
            continue
        firsts, section = segments.firsts[first : first + n + 1], out.words[out.starts[bucket] :]
        # Within a super-k-mer that is there for one of its k-mers, the first may have no value.
        least_size = i64(1)
        for i in range(n):
            least_size &= found.flags[firsts[i]]
        orders = _choose_orders(firsts, found, columns.counts, least_size, work.costs)
        cursor, n_values = (i64(0), u64(0)), 0
        for i in range(n):
            work.offsets[i] = cursor[0]
            slots = i64(firsts[i]), i64(firsts[i + 1])
            cursor, size = put_segment(work.stream, cursor, found, slots, columns, least_size, orders)
            n_values += size
        if cursor[0] >> 32:
            return False
        work.offsets[n] = cursor[0]
        naming, at = _write_members(segments.numbers[first : first + n], work.shared, section)
        stride_bits, width, stream, n_bits = _write_stream(n, columns.size == 1, work, section, at)
        section[SHAPE] = naming | stride_bits << 8 | least_size << 16 | width << 24
        section[ORDERS], section[MEMBERS_AND_VALUES] = orders, n | n_values << 32
        section[OFFSETS_AND_STREAM], section[N_BITS] = at | stream << 32, n_bits
        out.starts[bucket + 1] += stream + ((n_bits + 63) >> 6)
    return True


@routine
def _choose_orders(
    firsts: U32View, found: SlotChanges, counts: bool, least_size: int, costs: I64Matrix
) -> U64:
    """The orders that are best for a sample of the segments."""
    costs[:] = 0
    for i in range(0, firsts.size - 1, 1 + firsts.size // _SAMPLED_SEGMENTS):
        first, end = i64(firsts[i]), i64(firsts[i + 1])
        start, second = i64(found.starts[first]), i64(found.starts[first + 1])
        _add_costs(costs[LAST_CHANGE], bit_length(changing_kmers(found, first, end - first)) - 1)
        _add_costs(costs[FIRST_SIZE], second - start - least_size)
        n = i64(found.starts[end]) - start if counts else 0
        for at in range(start, start + n, 1 + n // _SAMPLED_CHANGES):
            change = found.changes[at]
            kind = DIFFERENCE if flag_of(change, WAS_HELD) else FIRST_VALUE if at < second else NEW_VALUE
            _add_costs(costs[kind], low_half(change))
    orders = 0
    for kind in range(N_ORDERS):
        best = 0
        for order in range(MOST_ORDER):
            best = order if costs[kind, order] < costs[kind, best] else best
        orders |= best << 8 * kind
    return u64(orders)


@routine
def _add_costs(costs: I64Array, value: int) -> None:
    for order in range(costs.size):
        costs[order] += golomb_length(value, order)


@routine
def _write_members(numbers: U32View, work: U32Array, section: U64Array) -> tuple[int, int]:
    """Name the members in the shortest way. Return it, and where it ends."""
    first, n = i64(numbers[0]), numbers.size
    span = i64(numbers[n - 1]) - first + 1
    section[FIRST_AND_SPAN] = first | span << 32
    if span == n:
        return ALL, HEADER
    # A bitmap is quicker to read, so it may be half as large again.
    if 4 * span > 3 * n * bit_length(span):
        for i in range(n):
            work[i] = i64(numbers[i]) - first
        return LISTED, write_ints(section, HEADER, work[:n], bit_length(span))
    at = 0
    for word in range((span + 31) >> 5):
        section[HEADER + word] = at << 32
        while at < n and (i64(numbers[at]) - first) >> 5 == word:
            section[HEADER + word] |= u64(1) << u64((i64(numbers[at]) - first) & 31)
            at += 1
    return BITMAP, HEADER + ((span + 31) >> 5)


@inline
def _bits(stream: U64Array, bit: int, end: int) -> U64:
    return peek(stream, bit, end) & low_bits(min(end - bit, PEEKED))


@routine
def _write_stream(n: int, lone: bool, work: Coding, section: U64Array, at: int) -> tuple[int, int, int, int]:
    """Write offsets and codes. Return the bits of the stride and of an offset, the stream and its bits.

    Either equal segments are stored once and each has an offset, or a few in a row share one offset. Only
    those of a `lone` column are quick enough to pass over.
    """
    offsets, total = work.offsets, i64(work.offsets[n])
    stride_bits = 0
    while lone and stride_bits < _MOST_STRIDE_BITS and 8 * (n * bit_length(total) >> stride_bits) > total:
        stride_bits += 1
    serial = total + (n * bit_length(total) >> stride_bits)
    # Sharing is quicker to read.
    n_bits, last = _share_segments(n, work, serial + serial * stride_bits // 8)
    if n_bits < 0:
        n_offsets = (n + (1 << stride_bits) - 1) >> stride_bits
        for i in range(n_offsets):
            work.shared[i] = offsets[i << stride_bits]
        stream = write_ints(section, at, work.shared[:n_offsets], bit_length(total))
        for word in range((total + 63) >> 6):
            section[stream + word] = work.stream[word]
        return stride_bits, bit_length(total), stream, total
    stream = write_ints(section, at, work.shared[:n], bit_length(last))
    cursor = 64 * stream, u64(0)
    for i in range(n):
        if work.shared[i] == cursor[0] - 64 * stream:
            for bit in range(i64(offsets[i]), i64(offsets[i + 1]), PEEKED):
                end = i64(offsets[i + 1])
                cursor = put_bits(section, cursor, _bits(work.stream, bit, end), min(end - bit, PEEKED))
    return 0, bit_length(last), stream, n_bits


@routine
def _share_segments(n: int, work: Coding, most: int) -> tuple[int, int]:
    """Place the distinct segments. Return their bits, or -1 if that passes `most`, and the last's place."""
    table, offsets, n_bits, last = work.table[: table_size(2 * n)], work.offsets, 0, 0
    table[:] = NONE
    for i in range(n):
        start, end = i64(offsets[i]), i64(offsets[i + 1])
        key = u64(end - start)
        for bit in range(start, end, PEEKED):
            key = (key ^ key >> u64(32) ^ _bits(work.stream, bit, end)) * GOLDEN
        slot = table_slot(key ^ key >> u64(32), table.size)
        while table[slot] != NONE:
            other, other_end = i64(offsets[table[slot]]), i64(offsets[u64(table[slot]) + u64(1)])
            differs = u64(other_end - other != end - start)
            for done in range(0, 0 if differs else end - start, PEEKED):
                differs |= _bits(work.stream, start + done, end) ^ _bits(work.stream, other + done, other_end)
            if not differs:
                work.shared[i] = work.shared[table[slot]]
                break
            slot = (slot + u64(1)) & u64(table.size - 1)
        else:
            table[slot], work.shared[i] = i, n_bits
            last, n_bits = n_bits, n_bits + end - start
            # If hardly any of the first quarter was shared, the rest is not worth hashing.
            if n_bits + n * bit_length(last) > most or (4 * i > n > _FEW_SEGMENTS and 4 * n_bits > 3 * end):
                return -1, 0
    return n_bits, last
