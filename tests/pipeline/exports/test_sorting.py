"""Sorting through a file gives Python's order, in however many passes, and in bounded memory."""

import tracemalloc

import numpy as np
import pytest

from obikmer.errors import ObikmerError
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.rows import Rows
from obikmer.pipeline.exports.sorting import KmerRows, Sorter


def random_block(rng, size, k, width=3):
    """K-mers that share their high words, or lie in a narrow range, with rows of every length."""
    words = rng.integers(0, 2**64, (size, 2), np.uint64) >> np.array([62, rng.choice([0, 9])], np.uint64)
    kmers = words.view(kmer_dtype(k))[:, 0] if k > 32 else words[:, 1].copy()
    starts = np.append(0, np.cumsum(rng.integers(0, width + 1, size)))
    return KmerRows(kmers, Rows(starts, *rng.integers(0, 2**32, (2, starts[-1]), np.uint32)))


def listed(blocks):
    return [
        (kmer, samples[start:stop].tolist(), values[start:stop].tolist())
        for kmers, (starts, samples, values) in blocks
        for kmer, start, stop in zip(kmers.tolist(), starts, starts[1:], strict=False)
    ]


@pytest.mark.parametrize("k", [31, 63])
@pytest.mark.parametrize("n_lists", [0, 1, 3, 4, 10, 28])
def test_the_order_is_pythons(n_lists, k, tmp_path):
    rng = np.random.default_rng(n_lists)
    blocks = [random_block(rng, rng.choice([0, 1, 40, 300]), k) for _ in range(n_lists)]
    with Sorter(str(tmp_path), kmer_dtype(k), memory=8000, fan_in=3) as sorter:
        for block in blocks:
            sorter.add(block.in_order())
        assert listed(sorter.merged()) == sorted(listed(blocks))
    assert not any(tmp_path.iterdir())


def test_ten_times_the_memory_is_merged_within_it(tmp_path):
    rng, memory = np.random.default_rng(0), 4 << 20
    with Sorter(str(tmp_path), kmer_dtype(31), memory, fan_in=16) as sorter:
        for _ in range(32):
            sorter.add(random_block(rng, 50_000, 31).in_order())
        tracemalloc.start()
        try:
            total = sum(block.n_bytes for block in sorter.merged())
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < memory < total / 10


def test_a_folder_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ObikmerError, match=r"Cannot sort in .*file/below.*--scratch"):
        Sorter(f"{tmp_path}/file/below", kmer_dtype(31), 1 << 20)
