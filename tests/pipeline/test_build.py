import gzip
import logging
import random
import shutil
import subprocess
from unittest.mock import Mock

import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import obikmer
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle import sizing
from obikmer.store.transactions.transaction import Transaction
from tests import oracle
from tests.support import (
    any_kmer_size,
    awkward_reads,
    dumped,
    mutated,
    random_bases,
    read_sets,
    spectra_of,
    unitigs_of,
    write_fasta,
)

pytestmark = pytest.mark.usefixtures("client")


def write_samples(folder, samples):
    return [write_fasta(folder / f"s{number}.fa", reads) for number, reads in enumerate(samples)]


@settings(max_examples=60)
@given(
    samples=st.lists(read_sets(), min_size=1, max_size=3),
    sizes=any_kmer_size.flatmap(
        lambda k: st.fixed_dictionaries({"k": st.just(k), "m": st.integers(5, min(k - 1, 31))})
    ),
    theta=st.sampled_from([0, 0.5, 0.7, 0.9]),
    bounds=st.sampled_from([(1, None), (1, None), (2, None), (1, 2), (2, 5)]),
    payload=st.sampled_from(["counts", "counts", "presence", "set"]),
    layout=st.fixed_dictionaries({"partition_bits": st.integers(0, 3), "block_bits": st.integers(0, 6)}),
    page=st.sampled_from([40, 333, 1 << 18]),
)
def test_a_build_equals_the_definition(
    tmp_path_factory, samples, sizes, theta, bounds, payload, layout, page
):
    folder, k = tmp_path_factory.mktemp("build"), sizes["k"]
    filters = {"theta": theta, "min_count": bounds[0], "max_count": bounds[1]}
    files, small = write_samples(folder, samples), TaskSizes(page_letters=page)
    index = obikmer.build(files, folder / "i", payload=payload, **sizes, **filters, **layout, _sizes=small)
    counts = [oracle.sample_counts(reads, k, theta) for reads in samples]
    kept = [oracle.bounded(column, *bounds) for column in counts]
    table = oracle.table(kept, payload)
    assert dumped(index) == table
    assert list(spectra_of(index).values()) == [oracle.spectrum(column) for column in counts]
    assert oracle.count(unitigs_of(index), k) == dict.fromkeys(table, 1)
    everything = [oracle.count(reads, k) for reads in samples]
    asked = sorted(set().union(*everything))
    found = index.lookup([oracle.reverse_complement(kmer) for kmer in asked])
    assert found.present.tolist() == [kmer in table for kmer in asked]
    assert [tuple(row) for row in found.values[found.present].tolist()] == [
        table[kmer] for kmer in sorted(table)
    ]
    assert index.summary["occurrences"] == sum(column.total() for column in everything)
    assert index.summary["dropped_entropy"] == sum(map(len, everything)) - sum(map(len, counts))
    assert index.summary["dropped_min_count"] == sum(
        n < bounds[0] for column in counts for n in column.values()
    )
    assert index.summary["kept"] == sum(map(len, kept))
    index.verify()


def test_counts_past_one_and_two_bytes_are_exact(tmp_path):
    rng = random.Random(1)
    reads = [
        read
        for times in (1, 254, 255, 256, 65_535, 65_536, 70_001)
        for read in [random_bases(rng, 33)] * times
    ]
    reads += [random_bases(rng, 3000), "G" * 200_000]
    index = obikmer.build(write_fasta(tmp_path / "a.fa", reads), tmp_path / "i", theta=0)
    counts = oracle.count(reads, 31)
    assert dumped(index) == oracle.table([counts])
    assert spectra_of(index) == {"a": oracle.spectrum(counts)}


@pytest.mark.parametrize(
    "buckets", [{"least_bucket_bits": 14}, {"bucket_kmers": 6}, {"least_bucket_bits": 8}]
)
def test_tiny_blocks_slabs_and_cells_change_nothing(tmp_path, buckets):
    """What terabases meet: split files, many blocks, bins read in parts, buckets finer than a bin."""
    rng = random.Random(2)
    genome = random_bases(rng, 20_000)
    samples = [[*awkward_reads(rng, genome, 400), mutated(rng, genome, 0.02), "AC" * 9000] for _ in range(3)]
    sizes = TaskSizes(task_bases=20_000, block_superkmers=700, task_kmers=2000, slab_bytes=256, **buckets)
    index = obikmer.build(
        write_samples(tmp_path, samples), tmp_path / "i", theta=0, partition_bits=1, _sizes=sizes
    )
    assert dumped(index) == oracle.table([oracle.count(reads, 31) for reads in samples])


@pytest.mark.parametrize("n_samples", [2, 3, 4, 5, 128, 129, 256, 257])
def test_repeats_stay_with_their_sample_however_many_share_a_block(tmp_path, n_samples):
    read = random_bases(random.Random(n_samples), 40)
    times = [300 - number for number in range(n_samples)]
    samples = write_samples(tmp_path, [[read] * n for n in times])
    index = obikmer.build(samples, tmp_path / "i", theta=0, _sizes=TaskSizes(file_bases=0))
    assert dumped(index) == dict.fromkeys(oracle.count([read], 31), tuple(times))


def test_more_samples_than_a_block_can_name(tmp_path):
    rng = random.Random(3)
    genome = random_bases(rng, 120)
    samples = [[mutated(rng, genome, 0.01)] * (number % 3) for number in range(600)]
    index = obikmer.build(write_samples(tmp_path, samples), tmp_path / "i", k=21)
    assert dumped(index) == oracle.table([oracle.sample_counts(reads, 21, 0.7) for reads in samples])


def test_a_bucket_that_cannot_fit_is_a_clear_error_in_mphf_and_none_in_dense(tmp_path):
    sizes = TaskSizes(task_uniques=3)
    sequence = random_bases(random.Random(4), 5000)
    reads = write_fasta(tmp_path / "a.fa", [sequence])
    with pytest.raises(obikmer.ObikmerError, match="more --memory"):
        obikmer.build(reads, tmp_path / "i", m=5, layout="mphf", _sizes=sizes)
    with pytest.raises(obikmer.StoreError, match="no obikmer index"):
        obikmer.open(tmp_path / "i")
    index = obikmer.build(reads, tmp_path / "i", m=5, _sizes=sizes)
    assert dumped(index) == oracle.table([oracle.sample_counts([sequence], 31, 0.7)])


def test_separate_worker_processes_give_the_same_index(tmp_path, process_cluster):
    rng = random.Random(5)
    samples = [awkward_reads(rng, random_bases(rng, 3000), 200) for _ in range(3)]
    first, *others = write_samples(tmp_path, samples)
    index = obikmer.build(first, tmp_path / "i", partition_bits=2, scheduler=process_cluster.address)
    index.add(others, scheduler=process_cluster.address).compact(scheduler=process_cluster.address)
    assert dumped(index) == oracle.table([oracle.sample_counts(reads, 31, 0.7) for reads in samples])


def test_the_automatic_minimum_is_each_samples_valley(tmp_path, caplog):
    rng = random.Random(6)
    genome = random_bases(rng, 5000)
    reads = [mutated(rng, genome[start : start + 100], 0.01) for start in rng.choices(range(4900), k=2000)]
    with caplog.at_level(logging.INFO):
        index = obikmer.build(
            write_samples(tmp_path, [reads, [genome]]), tmp_path / "i", min_count="auto", theta=0
        )
    least = [sample["min_count"] for sample in index.info()["samples"]]
    assert 2 <= least[0] <= 10
    assert least[1] == 1
    assert "s1: the spectrum has no error valley" in caplog.text
    assert dumped(index) == oracle.table(
        [oracle.bounded(oracle.count(reads, 31), least[0]), oracle.count([genome], 31)]
    )


@pytest.mark.parametrize(("m", "poly_g"), [(5, 0), (11, 0), (11, 3_000_000)])
def test_buckets_follow_the_distinct_kmers_however_unevenly_they_are_routed(tmp_path, m, poly_g):
    reads = write_fasta(tmp_path / "a.fa", [random_bases(random.Random(m), 600_000), "G" * poly_g])
    [layer] = obikmer.build(reads, tmp_path / "i", m=m, theta=0).info()["layers"]
    assert 16 <= layer["n_buckets"] <= 64


def test_a_rerun_under_another_plan_reuses_no_partition(tmp_path, monkeypatch):
    bases = random_bases(random.Random(9), 20_000)
    reads = write_fasta(tmp_path / "a.fa", [bases])
    with monkeypatch.context() as patch:
        patch.setattr(Transaction, "commit", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            obikmer.build(reads, tmp_path / "i", theta=0, _sizes=TaskSizes(partition_kmers=6000))
    [plan] = (tmp_path / "i").rglob("plan")
    plan.write_bytes(b"")
    assert dumped(obikmer.build(reads, tmp_path / "i", theta=0)) == oracle.table([oracle.count([bases], 31)])


def test_the_partition_count_follows_the_data():
    chosen = [sizing.partition_bits(sizing.Volume(n, n, n), TaskSizes()) for n in (1e3, 3e6, 8e7, 1e10, 1e14)]
    assert chosen == [0, 2, 4, 10, 16]


@pytest.mark.parametrize(
    ("layout", "arrays"), [("dense", ["part"]), ("mphf", ["evidence", "mphf", "payload", "unitigs"])]
)
def test_stock_zarr_opens_every_array_and_intermediates_go_unless_kept(tmp_path, layout, arrays):
    reads = write_fasta(tmp_path / "a.fa", [random_bases(random.Random(7), 2000)])
    for keep in (False, True):
        index = obikmer.build(
            reads, tmp_path / f"{keep}", keep_intermediate=keep, partition_bits=1, layout=layout
        )
        members = zarr.open_group(index.url, mode="r").members(max_depth=None)
        names = [
            name.rpartition("/")[2].partition("_")[0]
            for name, node in members
            if isinstance(node, zarr.Array) and node[:].any()
        ]
        expected = arrays * 2 + ["log", "spectra"] + ["block"] * keep
        assert sorted(names) == sorted(expected)


def test_a_failed_build_leaves_the_old_index_or_none(tmp_path):
    good = write_fasta(tmp_path / "good.fa", [random_bases(random.Random(8), 9000)])
    (tmp_path / "cut.fa.gz").write_bytes(gzip.compress(good.read_bytes())[:-50])
    before = dumped(obikmer.build(good, tmp_path / "old"))
    for name in ("old", "new"):
        with pytest.raises(obikmer.InputError, match=r"cut\.fa\.gz"):
            obikmer.build([good, tmp_path / "cut.fa.gz"], tmp_path / name, force=True)
    assert dumped(obikmer.open(tmp_path / "old")) == before
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"k": 10},
        {"k": 64},
        {"k": 21.5},
        {"m": 4},
        {"k": 15, "m": 15},
        {"theta": -0.1},
        {"theta": float("nan")},
        {"level_max": 0},
        {"min_count": 0},
        {"min_count": "some"},
        {"min_count": 5, "max_count": 4},
        {"payload": "bits"},
        {"b": 8},
        {"evidence": "approx", "b": 33},
        {"evidence": "approx", "z": 0},
        {"block_bits": -1},
        {"partition_bits": 40},
        {"threads": 2},
    ],
)
def test_an_impossible_option_is_refused_before_anything_is_made(tmp_path, options):
    with pytest.raises(obikmer.UsageError):
        obikmer.build(write_fasta(tmp_path / "a.fa", ["ACGT" * 20]), tmp_path / "i", **options)
    assert not (tmp_path / "i").exists()


@pytest.mark.skipif(not shutil.which("kmc"), reason="KMC is not installed")
@pytest.mark.parametrize("k", [31, 20, 32, 63])
def test_the_dump_equals_that_of_kmc(tmp_path, k):
    rng = random.Random(k)
    genome = random_bases(rng, 300_000)
    reads = [read.upper().replace("U", "T") for read in awkward_reads(rng, genome, 20_000)]
    write_fasta(tmp_path / "a.fa", reads)
    kmc = ["kmc", f"-k{k}", "-t2", "-m2", "-ci1", "-cs1000000000", "-fa", "a.fa", "counted", "."]
    for command in (kmc, ["kmc_tools", "transform", "counted", "dump", "kmc.tsv"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    obikmer.build(tmp_path / "a.fa", tmp_path / "i", k=k, theta=0).dump(tmp_path / "ours.tsv", header=False)
    ours, theirs = ((tmp_path / name).read_text().splitlines() for name in ("ours.tsv", "kmc.tsv"))
    assert sorted(ours) == sorted(theirs)
