import itertools

from hypothesis import given
from hypothesis import strategies as st

from obikmer.pipeline.common.budget import TaskBudget
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.passes import Setting, Spread, bin_bits_at, phases_of, plan_passes
from obikmer.pipeline.shuffle.sizing import Volume

BUDGET = TaskBudget(3 * 10**9)


def reads_of(spread, setting):
    return sum(traffic.reads for traffic, _ in phases_of(spread, plan_passes(spread, setting), setting))


def test_a_laptop_gets_no_pass():
    # 50 Gbp of reads, and a small build with far too many partitions.
    assert plan_passes(Spread(6 * 10**9, 400, 2), Setting(9, TaskBudget(10**9), local=True)) == []
    assert plan_passes(Spread(10**7, 32, 2), Setting(12, BUDGET, local=True)) == []


def test_reads_do_not_grow_as_blocks_times_partitions():
    reads = [
        reads_of(Spread(14 * 10**6 << n, 32 << n, 2), Setting(8 + n, BUDGET, False)) for n in (0, 2, 4, 6)
    ]
    assert reads[0] < 2 * 32 * 256 / 8
    assert all(after <= 8 * before for before, after in itertools.pairwise(reads))


@given(st.integers(0, 10**13), st.integers(1, 10**5), st.integers(0, 16), st.booleans(), st.integers(0, 2))
def test_a_range_holds_whole_partitions_and_is_made_of_whole_bins(size, n_blocks, bits, local, n_passes):
    spread, setting = Spread(size, n_blocks, 2), Setting(bits, BUDGET, local)
    forced = plan_passes(spread, setting, n_passes)
    assert len(forced) == n_passes
    for planned in (forced, plan_passes(spread, setting)):
        before = 0
        for one in planned:
            assert before <= one.range_bits <= min(bits, bin_bits_at(before))
            before = one.range_bits


def test_buckets_keep_their_size_up_to_trillions_of_kmers():
    assert sizing.grain(Volume(2e12, 2e12, 2e12), 16, 16, 32).bucket_bits == 27
    assert sizing.grain(Volume(2e12, 2e12, 2e12), 16, 16, 23).bucket_bits == 23
