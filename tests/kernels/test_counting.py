import numpy as np

from obikmer.kernels.counting import KmerSet, count_kmers
from obikmer.kernels.rows import Entries
from tests import oracle


def test_counts_saturate_at_32_bits():
    def unique(bases, count):
        return [oracle.encode(bases.ljust(32, "A")), (len(bases) - 11) << 19, count]

    uniques = [unique("ACCGTTGACTAG", 2**32 - 2), unique("ACCGTTGACTA", 5), unique("GGGTTGACTAC", 2**36)]
    known = KmerSet(np.zeros(64, np.uint64), np.zeros(128, np.uint32))
    entries = Entries(*np.zeros((3, 64), np.uint32))
    sizes = count_kmers(np.array(uniques, np.uint64).ravel(), 11, known, entries, np.zeros(64, np.uint32))
    assert sizes == (3, 3)
    assert entries.values[:3].tolist() == [2**32 - 1, 2**32 - 2, 2**32 - 1]
