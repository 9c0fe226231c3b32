"""From letters to super-k-mers, and from k-mers to where they belong."""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.jit import I64Array, KmerView, U8View, U32Array, U64Array
from obikmer.kernels.superkmers.minimizers import (
    MAX_KMERS,
    POSITION_BITS,
    Rule,
    address_kmers,
    find_superkmers,
    route_kmers,
    tile_work,
)
from obikmer.kernels.superkmers.orders import SPLITMIX, SPLITMIX_ROUTE_BITS
from obikmer.kernels.superkmers.packing import MARGIN, TILE, Strands, pack_letters
from obikmer.kernels.work import WorkArrays


def packed(letters: U8View, work: WorkArrays) -> Strands:
    """The bases of `letters`, in the current scope of `work`."""
    words = (letters.size + TILE) // 32 + MARGIN
    strands = Strands(work.u64(words), work.u64(words), work.u64(words))
    with work.scope():
        pack_letters(letters, strands, work.u8(2 * TILE))
    return strands


def places_of(found: U64Array) -> tuple[I64Array, I64Array]:
    """The position of each super-k-mer that `Routing.scan` found, and the number of its k-mers."""
    words = found.view(np.int64)
    return words & (1 << POSITION_BITS) - 1, (words >> POSITION_BITS & MAX_KMERS - 1) + 1


class Routing(NamedTuple):
    """Where k-mers belong. Indexes of equal routing can be joined bucket by bucket.

    A k-mer's address has 64 bits: the route of its minimizer, then a hash of the k-mer itself.
    """

    k: int
    m: int
    order: int = SPLITMIX

    @property
    def route_bits(self) -> int:
        """How many of the 32 bits of a route, from the highest, can tell buckets apart."""
        return SPLITMIX_ROUTE_BITS if self.order == SPLITMIX else 32

    def scan(self, letters: U8View, work: WorkArrays) -> tuple[Strands, U64Array]:
        """The packed bases of `letters`, and their super-k-mers, both in the current scope of `work`."""
        if letters.size >> POSITION_BITS:
            raise ValueError(f"{letters.size} letters are too many to scan at once")
        strands, found = packed(letters, work), work.u64(letters.size + 1)
        with work.scope():
            return strands, found[
                : find_superkmers(strands, letters.size, Rule(*self), found, tile_work(work))
            ]

    def routes(self, kmers: KmerView) -> U32Array:
        """The route of each k-mer, which may be on either strand."""
        routes = np.empty(kmers.size, np.uint32)
        route_kmers(kmers, Rule(*self), routes)
        return routes

    def addresses(self, kmers: KmerView, routes: U32Array | None = None) -> U64Array:
        """The address of each k-mer. Their `routes`, if known, save most of the time."""
        addresses = np.empty(kmers.size, np.uint64)
        address_kmers(kmers, self.k, self.routes(kmers) if routes is None else routes, addresses)
        return addresses
