"""Sparse rows: the values of some k-mers in the samples that hold them."""

from typing import NamedTuple

from obikmer.kernels.jit import I64Array, U32Array


class Rows(NamedTuple):
    """Row i is entries `starts[i]` to `starts[i + 1]`. Its samples ascend and its values are not zero."""

    starts: I64Array
    samples: U32Array
    values: U32Array
