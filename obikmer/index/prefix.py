"""Partitions, bins and buckets are all prefixes of a k-mer's route, so they nest."""

from typing import NamedTuple


class Prefix(NamedTuple):
    """The routes whose first `bits` bits are `value`."""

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

    def split(self, bits: int) -> tuple[int, int]:
        """The value of the first `bits` bits, and that of the others: a bucket's partition and piece."""
        return divmod(self.value, 1 << self.bits - bits)
