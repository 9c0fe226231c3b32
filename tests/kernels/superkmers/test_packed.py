"""Packed super-k-mers at both widths: as they are found, binned and chained."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers import binning
from obikmer.kernels.superkmers.chaining import RoutedKmers, chain_kmers, unchain_uniques
from obikmer.kernels.superkmers.orders import SPLITMIX, STIRRED
from obikmer.kernels.superkmers.packed import Staged, pack_superkmers
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from tests import oracle
from tests.support import random_bases, read_sets

BINS = 4096
sizes = st.sampled_from([11, 21, 31, 32, 33, 47, 63])


def staged_of(text, routing):
    strands, found = routing.scan(np.frombuffer(text.encode(), np.uint8), WorkArrays())
    staged = Staged(np.zeros(2 * found.size, kmer_dtype(routing.k)), np.zeros(found.size, np.uint32))
    pack_superkmers(strands, found, routing.k, 0, staged)
    return staged


def rows_of(items, stride):
    return items.view(np.uint64).reshape(-1, stride * items.itemsize // 8)


def bases_of(words, k):
    """Those of the words of a packed super-k-mer."""
    return "".join(oracle.decode(word, 32) for word in words)[: k + (words[-1] >> 19 & 31)]


def kmers_of(bases, k):
    numbers = [oracle.encode(bases[i : i + k]) for i in range(len(bases) - k + 1)]
    return np.array([divmod(n, 2**64) if k > 32 else n for n in numbers], kmer_dtype(k))


@given(read_sets(15), sizes, st.sampled_from([SPLITMIX, STIRRED]), st.integers(5, 10))
def test_they_hold_each_occurrence_once_on_their_smaller_strand_with_its_route(reads, k, order, m):
    routing = Routing(k, m, order)
    staged = staged_of("\n".join(reads), routing)
    found = [bases_of(words, k) for words in rows_of(staged.items, 2).tolist()]
    assert oracle.count(found, k) == oracle.count(reads, k)
    for bases, words, bin in zip(found, rows_of(staged.items, 2).tolist(), staged.bins.tolist(), strict=True):
        assert bases == oracle.canonical(bases)
        assert set(routing.routes(kmers_of(bases, k)) >> 9) == {bin << 11 | words[-1] >> 8 & 2047}


def binned(text, k, sample_bits, choose):
    """Bin the super-k-mers that `choose` draws. Return those given, those read back, and their rows."""
    routing, dtype, given = Routing(k, 11), kmer_dtype(k), Counter()
    strands, found = routing.scan(np.frombuffer(text.encode(), np.uint8), WorkArrays())
    distinct = staged_of(text, routing)
    drawn = np.array(choose(distinct.bins))
    bins, tile = (
        binning.new_bins(BINS, drawn.size, 2, dtype),
        Staged(np.zeros(14, dtype), np.zeros(7, np.uint32)),
    )
    for sample, own in zip([0, (1 << sample_bits) - 1], np.array_split(drawn, 2), strict=True):
        binning.append_found(strands, found[own], k, sample, tile, bins)
        rows = rows_of(distinct.items, 2)[own]
        rows[:, -1] += np.uint64(sample)
        given.update(zip(distinct.bins[own].tolist(), *rows.T.tolist(), strict=True))
    (chunks, _, offsets), out = binning.chunks_by_bin(bins), np.zeros(2 * drawn.size, dtype)
    binning.read_packed(
        bins.items, chunks, sample_bits, binning.merging_work(dtype, WorkArrays()), offsets, out
    )

    back, stored = Counter(), rows_of(out, 2)[: offsets[-1]].tolist()
    for bin, (*words, low) in zip(np.repeat(np.arange(BINS), np.diff(offsets)), stored, strict=True):
        repeats = (low & 255) >> sample_bits
        back[bin, *words, low - (repeats << sample_bits)] += repeats + 1
    return given, back, len(stored)


@pytest.mark.parametrize("k", [31, 63])
@given(
    st.integers(0, 8), st.sampled_from([64, 1500, 30_000]), st.sampled_from([900, 9000]), st.integers(0, 1000)
)
def test_a_block_has_each_in_its_bin_as_often_as_it_came(k, sample_bits, n_drawn, length, seed):
    rng = random.Random(seed)

    def choose(bins):
        # Some come more often than the spare byte can count, and than one search for repeats takes in.
        return rng.choices(range(bins.size), [0.3**n + 0.001 for n in range(bins.size)], k=n_drawn)

    given, back, n_stored = binned(random_bases(rng, length), k, sample_bits, choose)
    assert back == given
    if n_drawn == 1500:
        assert n_stored <= 1.2 * sum(-(-count // (256 >> sample_bits)) for count in given.values())


def test_among_diverse_reads_the_repeats_of_a_crowded_bin_are_still_merged():
    def choose(bins):
        return [*[int(bins.argmax())] * 200, *range(bins.size)]

    given, back, n_stored = binned(random_bases(random.Random(1), 300_000), 31, 0, choose)
    assert back == given
    assert n_stored == len(given)


@given(sizes, st.integers(0, 1000), st.sampled_from([0, 0.03, 0.5]))
def test_chaining_keeps_every_value_and_joins_runs(k, seed, change):
    rng = random.Random(seed)
    paths = [random_bases(rng, k + rng.choice([0, 1, 80])) for _ in range(4)]
    kmers, row, table = np.concatenate([kmers_of(path, k) for path in paths]), {1: 2**32 - 1}, []
    for _ in kmers:
        if rng.random() < change:
            row = {sample: rng.choice([1, 2**32 - 1]) for sample in sorted(rng.sample(range(4), 2))}
        table.append(row)
    samples, values = np.array([entry for row in table for entry in row.items()], np.uint32).T.copy()
    rows, same = Rows(np.cumsum([0, *map(len, table)]), samples, values), np.zeros(kmers.size, np.uint32)
    out = Staged(np.zeros(3 * values.size, kmers.dtype), np.zeros(values.size, np.uint32))
    size = chain_kmers(RoutedKmers(kmers, rows, same, same), k, 7, np.full(4, 99_999, np.uint32), out)

    back, listed = (
        np.zeros(values.size, kmers.dtype),
        Rows(np.zeros(values.size + 1, int), 0 * samples, 0 * values),
    )
    assert unchain_uniques(out.items[: 3 * size], k, back, listed) == values.size
    assert Counter(zip(back.tolist(), listed.samples - 7, listed.values, strict=True)) == Counter(
        (kmer, *entry) for kmer, row in zip(kmers.tolist(), table, strict=True) for entry in row.items()
    )
    if not change:
        longest = 32 if k > 32 else min(32, 53 - k)
        assert size == sum(-(-(len(path) - k + 1) // longest) for path in paths)
