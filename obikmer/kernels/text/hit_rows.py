"""The long format of `query`."""

from obikmer.kernels.jit import I64View, U8Array, U64Matrix, kernel
from obikmer.kernels.put import (
    NEWLINE,
    TAB,
    Strings,
    put_byte,
    put_field,
    put_number,
    put_ratio,
    put_string,
)
from obikmer.kernels.search.hits import FIRST_SAMPLE, POSSIBLE


@kernel
def hit_rows(
    ids: Strings,
    labels: Strings,
    totals: U64Matrix,
    records: I64View,
    samples: I64View,
    ratios: bool,
    out: U8Array,
) -> int:
    """Write a line of id, sample, k-mers and value for each hit, and return the number of bytes."""
    at = 0
    for i in range(records.size):
        kmers, total = totals[records[i], POSSIBLE], totals[records[i], FIRST_SAMPLE + samples[i]]
        at = put_byte(out, put_field(out, at, ids, records[i]), TAB)
        at = put_byte(out, put_string(out, at, labels, samples[i]), TAB)
        at = put_byte(out, put_number(out, at, kmers), TAB)
        at = put_ratio(out, at, total, kmers) if ratios else put_number(out, at, total)
        at = put_byte(out, at, NEWLINE)
    return at
