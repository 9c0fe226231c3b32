import numpy as np

from obikmer.kernels.count.counting import count_kmers, counting_work
from obikmer.kernels.count.dereplicate import Uniques
from obikmer.kernels.rows import Buckets, Entries
from tests import oracle
from tests.support import DirtyWork


def test_counts_saturate_at_32_bits():
    def unique(bases, count):
        return [oracle.encode(bases.ljust(32, "A")), (len(bases) - 11) << 19, count]

    uniques = [unique("ACCGTTGACTAG", 2**32 - 2), unique("ACCGTTGACTA", 5), unique("GGGTTGACTAC", 2**36)]
    out = Buckets(np.zeros(64, np.uint64), np.zeros(2, np.int64), Entries(*np.zeros((3, 64), np.uint32)))
    given = Uniques(np.array(uniques, np.uint64).ravel(), np.array([0, 3]))
    assert count_kmers(given, 11, 2.0, counting_work(64, np.uint64, DirtyWork()), out) == 3
    assert out.entries.values[:3].tolist() == [2**32 - 1, 2**32 - 2, 2**32 - 1]
