import random

import numpy as np
import pytest

import obikmer
from obikmer.index.layers.dense.writer import DenseWriter
from obikmer.index.prefix import Grain, Prefix
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.shuffle import crowds, sizing, volume
from obikmer.pipeline.shuffle.partitions import counted
from obikmer.pipeline.shuffle.scatter import SampleFeed
from obikmer.runtime.runner import runner
from obikmer.seqio.samples.gather import gather_samples
from obikmer.store.store import open_store
from obikmer.store.transactions.workspace import Workspace
from tests import oracle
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
    ("k", "patches"),
    [
        (31, [(sizing, "CROWDED_KMERS", 600)]),
        (47, [(sizing, "CROWDED_KMERS", 600), (crowds, "_MOST_PARTS", 2), (crowds, "_STEP_UNIQUES", 50)]),
        (31, [(sizing.TaskBudget, "kmers", 600), (volume, "_MOST_UNIQUES", 100)]),
        (31, [(sizing.TaskBudget, "uniques", 40), (sizing.TaskBudget, "kmers", 600)]),
    ],
)
def test_a_crowd_is_split_into_small_buckets(tmp_path, monkeypatch, many_blocks, stored_sizes, k, patches):
    rng = random.Random(k)
    shared = barcodes(rng, 60, k - 11)
    samples = [shared + barcodes(rng, 120, k - 11) for _ in range(2)]
    files = [write_fasta(tmp_path / f"s{number}.fa", reads) for number, reads in enumerate(samples)]
    monkeypatch.setattr(sizing.TaskBudget, "block_uniques", 700)
    for patch in patches:
        monkeypatch.setattr(*patch)
    index = obikmer.build(files, tmp_path / "i", k=k, m=11, theta=0, layout="dense", partition_bits=1)
    counts = [oracle.count(reads, k) for reads in samples]
    assert dumped(index) == oracle.table(counts)
    assert list(spectra_of(index).values()) == [oracle.spectrum(column) for column in counts]
    assert max(stored_sizes.values()) <= 600
    assert any(prefix.bits > 32 for prefix in stored_sizes)
    assert index.lookup(list(counts[0])).present.all()
    index.verify()


def test_mphf_refuses_a_crowd_and_names_the_way_out(tmp_path, monkeypatch):
    monkeypatch.setattr(sizing.TaskBudget, "kmers", 600)
    reads = write_fasta(tmp_path / "a.fa", barcodes(random.Random(1), 200, 20))
    with pytest.raises(obikmer.ObikmerError, match="--layout dense"):
        obikmer.build(reads, tmp_path / "i", layout="mphf")


@pytest.mark.parametrize("most_uniques", [10_000, 1])
def test_buckets_may_be_finer_than_the_routes_that_blocks_carry(tmp_path, monkeypatch, most_uniques):
    """Trillions of k-mers have such buckets. A prefix of 22 bits stands for one of their partitions."""
    routing, rng = Routing(31, 15, STIRRED), np.random.default_rng(1)
    kmers = rng.integers(0, 4**31, 300_000, np.uint64)
    routes = routing.routes(kmers)
    prefix = Prefix(int(np.bincount(routes >> 10).argmax()), 22)
    chosen = [oracle.decode(kmer, 31) for kmer in kmers[routes >> 20 == prefix.value >> 10].tolist()]
    store = open_store(tmp_path / "scratch")
    with runner({"workers": 1}) as cluster:
        feed = SampleFeed(gather_samples(write_fasta(tmp_path / "a.fa", chosen)))
        shuffle = feed.scatter(routing, Workspace(store, store, "attempt", False, False), cluster)
    monkeypatch.setattr(sizing.TaskBudget, "uniques", most_uniques)
    found = {}
    for batch, (own, bounds, _) in counted(shuffle, prefix, Grain(27, 24), WorkArrays(), splits_buckets=True):
        buckets = batch.at(batch.bits + (bounds.size - 1).bit_length() - 1)
        for bucket, first, end in zip(buckets, bounds, bounds[1:], strict=False):
            assert bucket.bits >= 27
            assert set(routing.addresses(own[first:end]) >> 64 - bucket.bits) <= {bucket.value}
            found |= {oracle.canonical(oracle.decode(kmer, 31)): bucket for kmer in own[first:end].tolist()}
    expected = kmers[routes >> 10 == prefix.value].tolist()
    assert found.keys() == {oracle.canonical(oracle.decode(kmer, 31)) for kmer in expected}
    assert len(set(found.values())) > 1
