"""The k-mer operations agree with strings, at both widths."""

import random

import numpy as np
import pytest

from obikmer.kernels import kmers as ops
from obikmer.kernels.jit import KmerArray, KmerView, U64View, kernel, u64
from obikmer.kernels.work import WorkArrays
from tests import oracle
from tests.support import random_bases


@kernel
def operate(kmers: KmerView, k: int, packed: U64View, out: KmerArray) -> int:
    kmer = ops.load(kmers, 0)
    ops.store(out, 0, ops.revcomp(kmer, k))
    ops.store(out, 1, ops.canonical(kmer, k))
    ops.store(out, 2, ops.append(kmer, u64(2), k))
    ops.store(out, 3, ops.prefix(kmer))
    ops.store(out, 4, ops.suffix(kmer, k))
    ops.store(out, 5, ops.leading(ops.extract(kmers, packed, 0, 7), k))
    return ops.equal_bases(ops.to_top(kmer, k), ops.to_top(ops.load(kmers, 1), k))


def words_of(number, n_words):
    return [number >> 64 * i & 2**64 - 1 for i in reversed(range(n_words))]


@pytest.mark.parametrize("k", [11, 31, 32, 33, 48, 63])
def test_operations_agree_with_strings(k):
    rng, dtype = random.Random(k), ops.kmer_dtype(k)
    n_words = dtype.itemsize // 8
    for kmer in ["A" * k, "T" * k, *(random_bases(rng, k) for _ in range(50))]:
        text, shared = random_bases(rng, 128), rng.randrange(k)
        other = kmer[:shared] + oracle.reverse_complement(kmer[shared:])[::-1]
        given = np.array([words_of(oracle.encode(word), n_words) for word in (kmer, other)], np.uint64)
        out, packed = np.zeros(6, dtype), np.array(words_of(oracle.encode(text), 4), np.uint64)
        assert operate(given.ravel().view(dtype), k, packed, out) == shared
        expected = [oracle.reverse_complement(kmer), oracle.canonical(kmer), kmer[1:] + "G"]
        expected += [kmer[:-1], kmer[1:], text[7 : 7 + k]]
        assert out.view(np.uint64).reshape(6, -1).tolist() == [
            words_of(oracle.encode(word), n_words) for word in expected
        ]


def test_valid_work_arrays_never_overlap_and_the_next_scope_reuses_the_memory():
    work = WorkArrays()
    outer = work.u32(10)
    with work.scope():
        first, second = work.u64(5), work.u8(100)
    with work.scope():
        again = work.u8(40)
    assert not any(np.shares_memory(*two) for two in [(outer, first), (outer, second), (first, second)])
    assert np.shares_memory(first, again)
