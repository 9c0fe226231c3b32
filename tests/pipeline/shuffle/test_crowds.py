import random

import numpy as np
import pytest

import obikmer
from obikmer.index.layers.dense.writer import DenseWriter
from obikmer.index.layers.interface import LayerPlan
from obikmer.index.prefix import BucketBits, Prefix
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.pipeline.common.change import Target, changing
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.shuffle.counter import CountArrays
from obikmer.pipeline.shuffle.partitions import counted
from obikmer.pipeline.shuffle.scatter import scatter_samples
from obikmer.seqio.samples.gather import gather_samples
from obikmer.store.store import open_store
from tests import oracle
from tests.pipeline.shuffle.sizes import MANY_BLOCKS
from tests.support import dumped, random_bases, spectra_of, write_fasta


def barcodes(rng, count, flank):
    reads = [f"{random_bases(rng, flank)}GTGCCAGCAGCCGCGGTAA{random_bases(rng, flank)}" for _ in range(count)]
    return [*reads, *map(oracle.reverse_complement, reads[:50]), random_bases(rng, 2000), "G" * 3000]


@pytest.fixture
def stored_sizes(monkeypatch):
    """The k-mers of each bucket that reaches the writer, by prefix."""
    sizes, add = {}, DenseWriter.add

    def noting(writer, batch, buckets):
        prefixes = batch.at(batch.bits + (buckets.bounds.size - 1).bit_length() - 1)
        sizes.update(zip(prefixes, buckets.bounds[1:] - buckets.bounds[:-1], strict=True))
        add(writer, batch, buckets)

    monkeypatch.setattr(DenseWriter, "add", noting)
    return sizes


@pytest.mark.parametrize(
    ("k", "sizes"),
    [
        (31, {"crowded_kmers": 600}),
        (47, {"crowded_kmers": 600, "crowd_parts": 2, "step_values": 1600}),
        (31, {"task_kmers": 600, "probe_uniques": 100}),
        (31, {"task_uniques": 40, "task_kmers": 600}),
    ],
)
def test_a_crowd_is_split_into_small_buckets(tmp_path, stored_sizes, k, sizes):
    rng = random.Random(k)
    shared = barcodes(rng, 60, k - 11)
    samples = [shared + barcodes(rng, 120, k - 11) for _ in range(2)]
    files = [write_fasta(tmp_path / f"s{number}.fa", reads) for number, reads in enumerate(samples)]
    index = obikmer.build(
        files,
        tmp_path / "i",
        k=k,
        m=11,
        theta=0,
        layout="dense",
        partition_bits=1,
        _sizes=MANY_BLOCKS._replace(**sizes),
    )
    counts = [oracle.count(reads, k) for reads in samples]
    assert dumped(index) == oracle.table(counts)
    assert list(spectra_of(index).values()) == [oracle.spectrum(column) for column in counts]
    assert max(stored_sizes.values()) <= 600
    assert any(prefix.bits > 32 for prefix in stored_sizes)
    assert index.lookup(list(counts[0])).present.all()
    index.verify()


def test_mphf_refuses_a_crowd_and_names_the_way_out(tmp_path):
    reads = write_fasta(tmp_path / "a.fa", barcodes(random.Random(1), 200, 20))
    with pytest.raises(obikmer.ObikmerError, match="--layout dense"):
        obikmer.build(reads, tmp_path / "i", layout="mphf", _sizes=TaskSizes(task_kmers=600))


@pytest.mark.parametrize("most_uniques", [10_000, 1])
def test_buckets_may_be_finer_than_the_routes_that_blocks_carry(tmp_path, most_uniques):
    """Trillions of k-mers have such buckets. A prefix of 22 bits stands for one of their partitions."""
    routing, rng = Routing(31, 15, STIRRED), np.random.default_rng(1)
    kmers = rng.integers(0, 4**31, 300_000, np.uint64)
    routes = routing.routes(kmers)
    prefix = Prefix(int(np.bincount(routes >> 10).argmax()), 22)
    chosen = [oracle.decode(kmer, 31) for kmer in kmers[routes >> 20 == prefix.value >> 10].tolist()]
    file, found = write_fasta(tmp_path / "a.fa", chosen), {}
    catalog = obikmer.build(file, tmp_path / "like")._reader.catalog
    store = open_store(tmp_path / "scratch")
    with changing(
        Target("build", store, {"workers": 1, "_sizes": TaskSizes(task_uniques=most_uniques)}), None
    ) as change:
        shuffle = scatter_samples(gather_samples(file), routing, change)
        batches = counted(shuffle, LayerPlan(catalog, None, 1, BucketBits(27, 24)), prefix, CountArrays())
        batches = [(batch, own.copy(), bounds) for batch, (own, bounds, _) in batches]
    for batch, own, bounds in batches:
        buckets = batch.at(batch.bits + (bounds.size - 1).bit_length() - 1)
        for bucket, first, end in zip(buckets, bounds, bounds[1:], strict=False):
            assert bucket.bits >= 27
            assert set(routing.addresses(own[first:end]) >> 64 - bucket.bits) <= {bucket.value}
            found |= {oracle.canonical(oracle.decode(kmer, 31)): bucket for kmer in own[first:end].tolist()}
    expected = kmers[routes >> 10 == prefix.value].tolist()
    assert found.keys() == {oracle.canonical(oracle.decode(kmer, 31)) for kmer in expected}
    assert len(set(found.values())) > 1
