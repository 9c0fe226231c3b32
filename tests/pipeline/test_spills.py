"""Spills stay out of memory, and the workers of a node share its disk."""

import os
import random
import shutil
import tempfile

import numpy as np
import pytest

import obikmer
from obikmer.pipeline.common.scratch import default_folder, free_bytes
from obikmer.store import disk
from obikmer.store.manifest import PackRef
from obikmer.store.mapping import is_in_memory
from obikmer.store.store import open_store
from tests.support import random_bases, write_fasta

PACK = PackRef("pack", 1 << 40, 1, "0" * 16)


@pytest.fixture
def in_memory(monkeypatch):
    """A folder in a tmpfs, which is also TMPDIR."""
    if not os.access("/dev/shm", os.W_OK) or is_in_memory("/var/tmp"):
        pytest.skip("this needs a tmpfs at /dev/shm and a disk at /var/tmp")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield folder


def test_spills_pass_over_a_tmpfs(in_memory):
    assert is_in_memory(in_memory)
    assert default_folder() == "/var/tmp"
    overflow, words, before = (
        disk.Overflow(),
        np.arange(1 << 20, dtype=np.uint64),
        shutil.disk_usage(in_memory),
    )
    assert overflow.write(PACK, 0, words)
    assert shutil.disk_usage(in_memory).used - before.used < words.nbytes / 2
    assert overflow.read(PACK, [(0, found := np.empty_like(words))])
    assert np.array_equal(found, words)


def test_a_tmpfs_that_is_asked_for_counts_against_the_memory(in_memory, tmp_path, caplog):
    assert free_bytes(open_store(in_memory), 4000) == 1000
    file = write_fasta(tmp_path / "a.fa", [random_bases(random.Random(1), 200)])
    options = {"scratch": f"{in_memory}/new", "memory": "1G"}
    index = obikmer.build(file, tmp_path / "i", **options)
    index.unitigs(tmp_path / "u.fa", maximal=True, **options)
    index.dump(tmp_path / "kmers.tsv", sorted=True, **options)
    assert caplog.text.count(f"{in_memory}/new is in memory") == 3


def test_a_tmpfs_counts_against_the_limit_of_a_job_too(in_memory, tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")
    file = write_fasta(tmp_path / "a.fa", [random_bases(random.Random(1), 200)])
    obikmer.build(file, tmp_path / "i", scratch=in_memory)
    assert f"{in_memory} is in memory" in caplog.text


def test_the_caches_of_several_workers_together_take_half_of_the_disk(tmp_path, monkeypatch):
    """The disk is the real one, but says that it had room for 40 blocks of 4,096 bytes."""
    workers, words, taken = [disk.Overflow() for _ in range(4)], np.ones(512, np.uint64), 0
    monkeypatch.setattr(
        os, "fstatvfs", lambda _: os.statvfs_result((4096, 4096, 40, 0, 40 - taken, *[0] * 5))
    )
    for turn in range(30):
        for worker in workers:
            taken += worker.write(PACK, 512 * turn, words)
    assert 20 <= taken <= 22
