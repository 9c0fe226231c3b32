"""Partitions, bins and buckets are all prefixes of a k-mer's address, so they nest."""

import math
from typing import NamedTuple

_BATCH_KMERS = 400_000
_BATCH_VALUES = 1_000_000
_BATCH_BUCKET_BITS = 6


class Prefix(NamedTuple):
    """The addresses whose first `bits` bits are `value`."""

    value: int
    bits: int

    def values_at(self, bits: int) -> range:
        """The values of the prefixes of `bits` bits that overlap this one."""
        if bits <= self.bits:
            return range(self.value >> self.bits - bits, (self.value >> self.bits - bits) + 1)
        return range(self.value << bits - self.bits, self.value + 1 << bits - self.bits)

    def at(self, bits: int) -> list["Prefix"]:
        """The prefixes of `bits` bits that overlap this one: its parts, or the one that holds it."""
        return [Prefix(value, bits) for value in self.values_at(bits)]


class BucketBits(NamedTuple):
    """The bits of the buckets of a new layer, and of the batches of them that go through kernels together."""

    bucket: int
    batch: int


def bits_for(parts: float) -> int:
    """The bits that it takes to cut something into `parts` or more."""
    return math.ceil(math.log2(max(parts, 1)))


def batch_bits(kmers: float, values: float, least: int, bucket_bits: int) -> int:
    """Batches large enough to hide the Python between kernels, and small enough for the last cache."""
    wanted = bits_for(max(kmers / _BATCH_KMERS, values / _BATCH_VALUES))
    return min(max(wanted, least, bucket_bits - _BATCH_BUCKET_BITS), bucket_bits)
