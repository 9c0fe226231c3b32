"""The pack that one build or `add` wrote for one partition: which of its pieces holds which addresses."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from obikmer.index.catalog import DenseLayer, RunColumns
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.dense.finding import number_pieces
from obikmer.kernels.jit import I64Array, U32Array, U64Array, U64View
from obikmer.kernels.packed_ints import Pieces

_EQUAL = np.empty(0, np.uint64)


def start_of(prefix: Prefix) -> int:
    """The first address under `prefix`."""
    return prefix.value << 64 - prefix.bits


class PartitionPack:
    """A pack has a piece for each bucket. If some were split, a last piece lists where each one starts."""

    def __init__(self, reader: IndexReader, entry: DenseLayer | RunColumns, partition: int) -> None:
        self.reader = reader.partition_pack(entry.packs, partition)
        self.bits, self.prefix = entry.bucket_bits, Prefix(partition, reader.catalog.partition_bits)
        self.is_split = self.reader.ref.pieces != 1 << self.bits - self.prefix.bits
        self.size, self._view_words = self.reader.ref.pieces - self.is_split, reader.cache.limits.view_words
        self.check: Callable[[I64Array, Pieces], None] | None = None
        """Sees all pieces before they are given out."""
        self.keeps_view = False
        """Whether `views` gives its last view again for the same array. That of a fetched pack is a copy."""
        self._last: tuple[I64Array, Pieces] | None = None

    @functools.cached_property
    def starts(self) -> U64Array:
        """The first address of each bucket, or nothing if they are equal."""
        return self.reader.piece(self.size) if self.is_split else _EQUAL

    def bucket(self, number: int) -> Prefix:
        if not self.is_split:
            return Prefix((self.prefix.value << self.bits - self.prefix.bits) + number, self.bits)
        start, last = int(self.starts[number]), number + 1 == self.size
        end = start_of(self.prefix) + (1 << 64 - self.prefix.bits) if last else int(self.starts[number + 1])
        bits = 65 - (end - start).bit_length()
        return Prefix(start >> 64 - bits, bits)

    def overlapping(self, prefix: Prefix) -> range:
        """The pieces that have addresses under `prefix`."""
        inside = prefix if prefix.bits >= self.prefix.bits else self.prefix
        if not self.is_split:
            first, values = self.bucket(0).value, inside.values_at(self.bits)
            return range(values.start - first, values.stop - first)
        ends = np.array([start_of(inside), start_of(inside) + (1 << 64 - inside.bits) - 1], np.uint64)
        first, last = np.searchsorted(self.starts, ends, "right").tolist()
        return range(first - 1, last)

    def split_routes(self) -> U64Array:
        """The routes whose k-mers are in several pieces."""
        return self.starts[self.starts << np.uint64(32) != 0] >> np.uint64(32)

    def homes(self, addresses: U64View) -> tuple[U32Array, I64Array]:
        """The piece of each address, and those pieces, each once."""
        homes, used = np.empty(addresses.size, np.uint32), np.empty(self.size, np.uint8)
        number_pieces(addresses, self.starts, self.bits, homes, used)
        return homes, used.nonzero()[0]

    def words_in(self, numbers: range) -> int:
        return int(self.reader.sizes()[numbers.start : numbers.stop].sum())

    def view(self, numbers: I64Array) -> Pieces:
        pieces = Pieces(*self.reader.view(numbers))
        if self.check is not None:
            self.check(numbers, pieces)
        return pieces

    def portions(self, numbers: I64Array) -> list[I64Array]:
        """Ascending `numbers` in parts that can each be viewed."""
        if self.reader.ref.size <= 8 * self._view_words:
            return [numbers]
        parts = np.cumsum(self.reader.sizes()[numbers]) // self._view_words
        return np.split(numbers, np.flatnonzero(np.diff(parts)) + 1)

    def views(self, numbers: I64Array) -> Iterator[Pieces]:
        """For each portion of `numbers`, the starts of all the pieces, with -1 for those not in it."""
        if self._last is not None and self._last[0] is numbers:
            yield self._last[1]
            return
        self._last = None
        for portion in self.portions(numbers):
            starts = np.full(self.size, -1, np.int64)
            words, starts[portion] = self.view(portion)
            if self.keeps_view and portion.size == numbers.size:
                self._last = numbers, Pieces(words, starts)
            yield Pieces(words, starts)
