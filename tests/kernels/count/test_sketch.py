"""The sketch is exact while it has room, close when it is full, and the same however it was gathered."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obikmer.kernels.count.sketch import SKETCH_SIZE, Sketcher, merge_sketches
from tests import oracle
from tests.support import any_kmer_size


def sketch_of(texts, k):
    sketcher = Sketcher(k)
    for text in texts:
        sketcher.add(np.frombuffer(text, np.uint8))
    return sketcher.sketch()


def random_bases(seed, size, letters=b"ACGT"):
    return np.random.default_rng(seed).choice(np.frombuffer(letters, np.uint8), size).tobytes()


@given(k=any_kmer_size, seed=st.integers(0, 2**32), sizes=st.lists(st.integers(0, 2500), max_size=3))
def test_a_small_input_is_counted_exactly(k, seed, sizes):
    texts = [random_bases(seed, size, b"ACGTacgtUu" * 12 + b"N-\n").decode() for size in sizes]
    texts += [oracle.reverse_complement(text.upper().replace("U", "T")) for text in texts[:1]]
    expected = oracle.count(texts, k)
    sketch = sketch_of([text.encode() for text in texts], k)
    assert (sketch.distinct, sketch.occurrences) == (len(expected), expected.total())
    assert dict(zip(*sketch.spectrum(), strict=True)) == oracle.spectrum(expected)


def test_only_bases_extend_a_sequence():
    sketcher, bases = Sketcher(11), []
    for letter in range(256):
        before = sketcher.sketch().occurrences
        sketcher.add(np.frombuffer(b"ACGTA%cCGTAC" % letter, np.uint8))
        bases += [letter] * (sketcher.sketch().occurrences - before)
    assert bytes(bases) == b"ACGTUacgtu"


@pytest.mark.parametrize(("letters", "k"), [(b"ACGT", 31), (b"AAAATTTTCG", 31), (b"AAAATTTTCG", 63)])
def test_a_large_input_is_estimated_within_one_percent_in_any_order(letters, k):
    once, thrice = random_bases(1, 2_000_000, letters), random_bases(2, 1_000_000, letters)
    sketch = sketch_of([thrice, once, thrice, thrice], k)
    assert sketch.hashes.size == SKETCH_SIZE
    assert sketch.occurrences == 5_000_000 - 4 * (k - 1)
    assert sketch.distinct == pytest.approx(3_000_000, rel=0.01)
    spectrum = dict(zip(*sketch.spectrum(), strict=True))
    assert (spectrum[1], spectrum[3]) == pytest.approx((2_000_000, 1_000_000), rel=0.02)

    merged = reduce(merge_sketches, [sketch_of(texts, k) for texts in ([once, thrice], [], [thrice] * 2)])
    for ours, theirs in zip(merged, sketch, strict=True):
        np.testing.assert_array_equal(ours, theirs)
