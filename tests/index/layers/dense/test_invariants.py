"""`verify` finds a dense index wrong when its checksums are right, and no kernel reads past a piece."""

import random
import shutil
from dataclasses import replace

import numpy as np
import pytest

import obikmer
from obikmer.index.layers.dense import writer
from obikmer.kernels.rows import Buckets, Entries
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.store.packs import PackWriter
from tests.support import dumped, random_bases, write_fasta

RNG = random.Random(3)
GENOME = random_bases(RNG, 400)
TAGGED = [random_bases(RNG, 8) + GENOME[:25] + random_bases(RNG, 8) for _ in range(90)]


@pytest.fixture
def files(tmp_path):
    samples = {
        "a": [GENOME, *TAGGED],
        "b": [GENOME[100:300]] * 3,
        "c": [GENOME[::-1], GENOME[:200], *TAGGED[:9]],
    }
    return [write_fasta(tmp_path / f"{label}.fa", reads) for label, reads in samples.items()]


def test_any_changed_bit_is_found_or_changes_no_answer(tmp_path, files, monkeypatch):
    base = obikmer.build(files[:2], tmp_path / "base", theta=0, partition_bits=0)
    whole = obikmer.open(shutil.copytree(base.url, tmp_path / "whole")).add(files[2])
    table, add_all, rng, found = dumped(whole), PackWriter.add_all, random.Random(1), set()

    def spoil(self, words, bounds):
        if "part_" in self._path:
            words = words.copy()
            # Headers are few and matter most.
            words[rng.randrange(rng.choice([7, 30, bounds[-1], bounds[-1]]))] ^= np.uint64(
                1 << rng.randrange(64)
            )
        add_all(self, words, bounds)

    monkeypatch.setattr(PackWriter, "add_all", spoil)
    for trial in range(150):
        place = tmp_path / f"trial{trial}"
        if trial % 2:
            index = obikmer.build(files, place, theta=0, partition_bits=0, workers=1)
        else:
            index = obikmer.open(shutil.copytree(base.url, place)).add(files[2], workers=1)
        try:
            index.verify(workers=1)
        except obikmer.DamagedIndexError as error:
            found.update(line.rpartition(", ")[2] for line in str(error).splitlines())
        else:
            # A changed base can make other k-mers that are rightly stored, with the same values.
            assert sorted(dumped(index).values()) == sorted(table.values())
            assert index.lookup(list(dumped(index))).present.all()
    assert len(found) >= 6


def test_a_kmer_in_two_layers_is_found(tmp_path, files, monkeypatch):
    index, start = obikmer.build(files[0], tmp_path / "index", payload="set"), writer.DenseWriter.__init__
    monkeypatch.setattr(
        writer.DenseWriter, "__init__", lambda self, plan, *rest: start(self, replace(plan, base=None), *rest)
    )
    with pytest.raises(obikmer.DamagedIndexError, match="also in an older layer"):
        index.add(files[1]).verify()


def twice(buckets):
    kmers, bounds, entries = buckets
    return Buckets(np.repeat(kmers, 2), 2 * bounds, Entries(*(array[:0] for array in entries)))


def in_the_last_bucket(buckets):
    return buckets._replace(bounds=np.append(buckets.bounds[:-1] * 0, buckets.bounds[-1]))


@pytest.mark.parametrize(
    ("change", "cause"), [(twice, "stored twice"), (in_the_last_bucket, "not where a search looks")]
)
def test_misplaced_kmers_are_found(tmp_path, files, monkeypatch, change, cause):
    add = writer.DenseWriter.add
    sizes = TaskSizes(bucket_kmers=200)
    monkeypatch.setattr(
        writer.DenseWriter, "add", lambda self, batch, buckets: add(self, batch, change(buckets))
    )
    with pytest.raises(obikmer.DamagedIndexError, match=cause):
        obikmer.build(files[0], tmp_path / "index", payload="set", partition_bits=0, _sizes=sizes).verify()
