"""The super-k-mers of one bucket: "A piece" in docs/reference/format-dense.md."""

from itertools import accumulate, pairwise
from typing import NamedTuple

from .conventions import (
    M1,
    M2,
    WORD,
    G,
    as_bytes,
    canonical,
    fold,
    halves,
    integers,
    letters,
    lists,
    number,
    revcomp,
    words_for,
)
from .minimizers import minimizer_of, place

HEADER, CROWDED, ANCHORED = 6, 48, 16


class SuperKmer(NamedTuple):
    tag: int
    size: int
    left: str
    right: str


class Piece:
    """`kmers` has the canonical k-mers of each super-k-mer, by its number."""

    def __init__(self, words, k, m):
        self.words, self.k, self.m = words, k, m
        self.first_address = words[0]
        self.bits, self.cell_bits, self.body_tag_bits, *widths = as_bytes(words[1:2])[:5]
        n, self.n_kmers = halves(words[2])
        (heads, anchors), (bodies, second), (self.earlier, self.values_at) = map(halves, words[3:HEADER])
        self.reach_bits, self.known_bits = (k - m).bit_length(), min(self.bits, 32)
        self.tag_bits = 16 - self.reach_bits + self.body_tag_bits
        assert widths == [n.bit_length(), self.n_kmers.bit_length()]
        assert [words[HEADER] % 256, words[anchors] % 256] == widths
        assert self.first_address % 2 ** (64 - self.bits) == 0
        assert self.body_tag_bits == max(2 * m - self.known_bits - self.cell_bits - 16 + self.reach_bits, 0)

        [self.cells] = lists(words[HEADER:heads])
        assert (len(self.cells), self.cells[0], self.cells[-1]) == (2**self.cell_bits + 1, 0, n)
        assert self.cells == sorted(self.cells)
        assert anchors - heads == words_for(16 * n)
        self.superkmers = self._superkmers(integers(words[heads:anchors], 16, n), words[bodies:second])
        *before, total = accumulate((superkmer.size for superkmer in self.superkmers), initial=0)
        assert (lists(words[anchors:bodies]), total) == ([before[::ANCHORED]], self.n_kmers)

        self.groups, self.members = lists(words[second : self.values_at])
        self.kmers, crowded_kmers = {}, 0
        for cell, (start, end) in enumerate(pairwise(self.cells)):
            for i in range(start, end):
                self.kmers[self.earlier + i] = list(self._spell(cell, self.superkmers[i]))
                crowded_kmers += self.superkmers[i].size if end - start > CROWDED else 0
        assert len(self.members) == crowded_kmers
        assert (self.groups[0], self.groups[-1], self.groups) == (0, crowded_kmers, sorted(self.groups))

    def _superkmers(self, heads, bodies):
        bits, at, superkmers = "".join(f"{word:064b}" for word in bodies), 0, []

        def field(width):
            nonlocal at
            at += width
            return int(bits[at - width : at] or "0", 2)

        for head in heads:
            tag, further = divmod(head, 2**self.reach_bits)
            tag = tag << self.body_tag_bits | field(self.body_tag_bits)
            reach = field(self.reach_bits)
            assert further <= reach <= self.k - self.m
            left, right = (letters(field(2 * n), n) for n in (reach, self.k - self.m - reach + further))
            superkmers.append(SuperKmer(tag, further + 1, left, right))
        assert len(bodies) == words_for(at)
        return superkmers

    def _spell(self, cell, superkmer):
        product = (cell << self.tag_bits | superkmer.tag) << 64 - self.cell_bits - self.tag_bits
        unknown_bits = 64 - self.known_bits
        key = self.first_address >> unknown_bits << unknown_bits
        key |= product * pow(G, -1, WORD) % WORD >> self.known_bits
        bases = revcomp(superkmer.left) + minimizer_of(key, self.m) + superkmer.right
        for i in range(superkmer.size):
            kmer, reach = canonical(bases[i : i + self.k]), len(superkmer.left) - i
            address, *placed = place(kmer, self.m)
            assert placed == [key, superkmer.left[:reach], superkmer.right[: self.k - self.m - reach]]
            assert self.holds(address)
            yield kmer

    def holds(self, address):
        return 0 <= address - self.first_address < 2 ** (64 - self.bits)

    def find(self, placed):
        """The number of the super-k-mer that holds a placed k-mer and its index there, or None."""
        product = (placed.key << self.known_bits) * G % WORD
        cell, tag = divmod(product >> 64 - self.cell_bits - self.tag_bits, 2**self.tag_bits)
        start, end = self.cells[cell : cell + 2]
        for i in self._group(placed) if end - start > CROWDED else range(end - start):
            if start + i < end and (superkmer := self.superkmers[start + i]).tag == tag:
                index = len(superkmer.left) - len(placed.left)
                flanked = superkmer.left.startswith(placed.left) and superkmer.right.startswith(placed.right)
                if flanked and index < superkmer.size:
                    return self.earlier + start + i, index
        return None

    def _group(self, placed):
        flanks = fold(number(placed.left + placed.right), 0, self.k)
        x = (flanks + placed.key * G + len(placed.left) * M2) * M1 % WORD
        group = ((x ^ x >> 32) * M2 % WORD >> 32) * (len(self.groups) - 1) >> 32
        return self.members[self.groups[group] : self.groups[group + 1]]
