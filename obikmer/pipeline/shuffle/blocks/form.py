"""How blocks hold super-k-mers. Their keys are the bits of the route that a packed super-k-mer carries."""

from typing import Any, NamedTuple

import numpy as np

from obikmer.index.prefix import Prefix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.packed import BIN_BITS, CARRIED_BITS, PACKED_ITEMS, UNIQUE_ITEMS
from obikmer.store.arrays import WORD


class BlockForm(NamedTuple):
    """A super-k-mer is `stride` items of `dtype`.

    The `notes` of a block of packed ones are its first sample, and the bits that number its samples.
    """

    dtype: np.dtype[Any]
    stride: int

    @classmethod
    def of_packed(cls, k: int) -> "BlockForm":
        return cls(kmer_dtype(k), PACKED_ITEMS)

    @classmethod
    def of_uniques(cls, k: int) -> "BlockForm":
        return cls(kmer_dtype(k), UNIQUE_ITEMS)

    @property
    def words(self) -> int:
        """Those of one super-k-mer."""
        return self.stride * self.dtype.itemsize // WORD


def keys_under(prefix: Prefix, bin_bits: int = CARRIED_BITS) -> range:
    """The first key of each bin of `bin_bits` bits under `prefix`."""
    keys = prefix.values_at(CARRIED_BITS)
    return keys[:: 1 << CARRIED_BITS - bin_bits]


# The bins of the blocks that scatter writes.
FIRST_KEYS = keys_under(Prefix(0, 0), BIN_BITS)
