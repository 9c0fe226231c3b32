"""Where a search adds up the values that it finds."""

from typing import NamedTuple

from obikmer.kernels.jit import U8Array, U64Matrix


class Totals(NamedTuple):
    """`table` has a row for each target. `mode` is one of those in `columns`."""

    table: U64Matrix
    mode: int
    against: U8Array
    """For the mode AGAINST, a flag for each sample whose k-mers count as found."""
