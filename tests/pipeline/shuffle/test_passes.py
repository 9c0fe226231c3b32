import itertools

from hypothesis import given
from hypothesis import strategies as st

from obikmer.index.prefix import BucketBits
from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.passes import ShuffleShape, ShuffleTarget, bin_bits_at, phases_of, plan_passes
from obikmer.pipeline.shuffle.sizing import Volume

BUDGET = TaskBudget(3 * 10**9)


def reads_of(shape, target):
    return sum(traffic.reads for traffic, _ in phases_of(shape, plan_passes(shape, target), target))


def test_a_laptop_gets_no_pass():
    # 50 Gbp of reads, and a small build with far too many partitions.
    assert plan_passes(ShuffleShape(6 * 10**9, 400, 2), ShuffleTarget(9, TaskBudget(10**9), local=True)) == []
    assert plan_passes(ShuffleShape(10**7, 32, 2), ShuffleTarget(12, BUDGET, local=True)) == []


def test_reads_do_not_grow_as_blocks_times_partitions():
    reads = [
        reads_of(ShuffleShape(14 * 10**6 << n, 32 << n, 2), ShuffleTarget(8 + n, BUDGET, False))
        for n in (0, 2, 4, 6)
    ]
    assert reads[0] < 2 * 32 * 256 / 8
    assert all(after <= 8 * before for before, after in itertools.pairwise(reads))


@given(st.integers(0, 10**13), st.integers(1, 10**5), st.integers(0, 16), st.booleans())
def test_a_range_holds_whole_partitions_and_is_made_of_whole_bins(size, n_blocks, bits, local):
    before = 0
    for one in plan_passes(ShuffleShape(size, n_blocks, 2), ShuffleTarget(bits, BUDGET, local)):
        assert before <= one.range_bits <= min(bits, bin_bits_at(before))
        before = one.range_bits


def test_buckets_keep_their_size_up_to_trillions_of_kmers():
    assert sizing.bucket_bits(Volume(2e12, 2e12, 2e12), BucketBits(16, 16), 32, TaskSizes()).bucket == 27
    assert sizing.bucket_bits(Volume(2e12, 2e12, 2e12), BucketBits(16, 16), 23, TaskSizes()).bucket == 23


def test_batches_grow_with_the_threads_of_a_process_if_there_is_memory():
    planned = BucketBits(13, 9)
    assert [sizing.batch_bits_on(n, planned, BUDGET).batch for n in (1, 2, 8, 32, 256)] == [9, 8, 8, 7, 7]
    assert sizing.batch_bits_on(32, planned, TaskBudget(200_000_000)) == planned
