"""Where the dense layout places a k-mer: "Minimizers" in docs/reference/format-dense.md."""

from functools import cache
from typing import NamedTuple

from .conventions import HALF, canonical, fold, halves, letters, mix, number, revcomp

SALT, F1, F2, F3, F4 = 0x9E3779B9, 0x85EBCA6B, 0xC2B2AE35, 0x7FEB352D, 0x846CA68B


class Place(NamedTuple):
    address: int
    key: int
    left: str
    right: str


def masked(x, m):
    return x & HALF - 2 ** (32 - min(2 * m, 32))


def stir(x, factor, m):
    x %= HALF
    return (x ^ masked(x >> min(m, 16), m)) * factor % HALF


def unstir(x, factor, m):
    return stir(x * pow(factor, -1, HALF), 1, m)


@cache
def rank_and_key(mmer):
    m = len(mmer)
    tail, head = halves(number(canonical(mmer)) << 64 - 2 * m)
    rank = stir((head ^ masked(SALT, m)) * F1 ^ tail, F2, m)
    return rank, stir(rank * F3, F4, m) << 32 | tail


def minimizer_of(key, m):
    tail, route = halves(key)
    rank = unstir(route, F4, m) * pow(F3, -1, HALF)
    head = (unstir(rank, F2, m) ^ tail) * pow(F1, -1, HALF) % HALF ^ masked(SALT, m)
    return letters((head << 32 | tail) >> 64 - 2 * m, m)


def ranks(kmer, m):
    return [rank_and_key(kmer[i : i + m])[0] for i in range(len(kmer) - m + 1)]


@cache
def place(kmer, m):
    """The place of a canonical k-mer. Its reach is the length of `left`."""
    own = ranks(kmer, m)
    strand, reach = kmer, own.index(min(own))
    mmer = kmer[reach : reach + m]
    if mmer > revcomp(mmer):
        strand, reach = revcomp(kmer), len(kmer) - m - reach
    key = rank_and_key(mmer)[1]
    address = key >> 32 << 32 | mix(fold(number(kmer), 0, len(kmer))) >> 32
    return Place(address, key, revcomp(strand[:reach]), strand[reach + m :])
