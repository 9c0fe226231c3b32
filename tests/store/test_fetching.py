"""A distant pack costs few requests, each of its bytes comes once, and no copy of it is trusted."""

import errno
import os
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from obikmer.errors import ConflictError, DamagedIndexError, UsageError
from obikmer.store import disk, mapping
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.disk import CacheFolder
from obikmer.store.packs import PackReader, prefetch_packs
from obikmer.store.store import Store
from tests.store.samples import change, write_pack

PIECE = 2000


class Distant(Store):
    """A folder that is read by range as a server is, and notes the ranges."""

    def __init__(self, root):
        super().__init__(str(root))
        self.is_local, self.ranges = False, []

    def read_into(self, path, offset, out):
        got = super().read_into(path, offset, out)
        self.ranges.append((path, offset, got))
        return got

    @property
    def bytes(self):
        return sum(size for *_, size in self.ranges)


class Sample:
    def __init__(self, store, sizes, name="p"):
        rng = np.random.default_rng(list(name.encode()))
        self.store, self.pieces = store, [rng.integers(0, 2**64, size, np.uint64) for size in sizes]
        self.ref = write_pack(store, name, self.pieces)

    def open(self, max_bytes=1 << 26, folder=None, **limits):
        cache = Cache(CacheLimits(max_bytes, 8, **limits), folder)
        return PackReader(self.store, self.ref, cache), cache

    def check(self, pack, ids):
        words, starts = pack.view(np.array(ids, np.int64))
        assert not words.flags.writeable
        for number, start in zip(ids, starts, strict=True):
            assert np.array_equal(words[start:][: self.pieces[number].size], self.pieces[number])
            assert start + self.pieces[number].size + 8 <= words.size


@pytest.fixture
def distant(tmp_path):
    return Distant(tmp_path / "index")


@pytest.fixture
def large(distant):
    return Sample(distant, [PIECE] * 600)


def test_near_pieces_share_a_request_and_far_ones_do_not(distant, large):
    pack, _ = large.open()
    for _ in range(2):
        large.check(pack, [450, 7, 10, 450])
    assert sorted(size // 8 for *_, size in distant.ranges) == [3 * 600 + 1, PIECE, 4 * PIECE]


def test_a_small_pack_is_one_request(distant):
    small = Sample(distant, [100] * 200)
    pack, _ = small.open()
    pack.sizes()
    small.check(pack, [3, 199])
    assert distant.ranges == [("p/c.0", 0, small.ref.size)]


@pytest.mark.parametrize("step", [1, 3])
def test_a_scan_takes_large_ranges_and_verify_only_what_is_left(distant, large, step):
    pack, _ = large.open(1 << 27)
    for first in range(0, 500, step):
        large.check(pack, range(first, first + step))
    assert pack.verify() == []
    assert distant.bytes == large.ref.size
    assert len(distant.ranges) <= 8


def test_more_scans_than_the_cache_can_read_ahead_for_soon_read_less_ahead(distant):
    samples = [Sample(distant, [PIECE] * 60, f"p{number}") for number in range(30)]
    cache = Cache(CacheLimits(4 << 20, 8))
    packs = [PackReader(distant, sample.ref, cache) for sample in samples]
    for first in range(0, 60, 2):
        for sample, pack in zip(samples, packs, strict=True):
            sample.check(pack, [first, first + 1])
    assert distant.bytes < 1.4 * sum(sample.ref.size for sample in samples)


@pytest.mark.parametrize("max_bytes", [0, 300_000, 1 << 26])
@pytest.mark.parametrize("with_folder", [False, True])
def test_threads_fetch_each_byte_once_whatever_the_memory(distant, tmp_path, max_bytes, with_folder):
    sample = Sample(distant, np.random.default_rng(1).choice([0, 0, 1, 700, 5000], 400))
    folder = CacheFolder(tmp_path / "cache") if with_folder else None
    pack, cache = sample.open(max_bytes, folder, overflows=True)

    def ask(seed):
        rng = np.random.default_rng(seed)
        ids = rng.integers(0, 400, rng.choice([0, 1, 5, 300]))
        if seed % 2:
            prefetch_packs([(pack, ids)])
        sample.check(pack, ids)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(ask, range(60)))
    assert distant.bytes <= sample.ref.size
    assert cache.used_bytes <= max_bytes


def test_a_prefetch_asks_many_packs_at_once_and_leaves_nothing_for_the_views(distant, monkeypatch):
    samples = [Sample(distant, [PIECE] * 100, f"p{number}") for number in range(6)]
    cache, together, read = (
        Cache(CacheLimits(1 << 26, 8)),
        threading.Barrier(6, timeout=20),
        distant.read_into,
    )
    monkeypatch.setattr(distant, "read_into", lambda *request: (together.wait(), read(*request))[1])
    packs = [PackReader(distant, sample.ref, cache) for sample in samples]
    prefetch_packs((pack, np.array([50, 52])) for pack in packs)
    for sample, pack in zip(samples, packs, strict=True):
        sample.check(pack, [50, 52])
    assert set(Counter(path for path, *_ in distant.ranges).values()) == {2}


def test_damage_in_a_gap_harms_only_those_who_ask_for_it(distant, large):
    with open(distant.file("p/c.0"), "r+b") as file:
        file.seek(8 * PIECE * 8)
        file.write(b"damage")
    pack, _ = large.open()
    large.check(pack, [7, 9])
    with pytest.raises(DamagedIndexError, match="piece 8 "):
        pack.view(np.array([7, 8]))
    assert ["piece 8 " in problem for problem in pack.verify()] == [True]


def test_a_folder_serves_a_later_reader_and_is_mended_when_damaged(distant, large, tmp_path):
    def fetched(ids):
        distant.ranges.clear()
        large.check(large.open(folder=CacheFolder(tmp_path / "cache"))[0], ids)
        return distant.bytes

    assert fetched([5, 300]) == 8 * (2 * PIECE + 1801)
    assert fetched([5, 300]) == 0
    (entry,) = (tmp_path / "cache").iterdir()
    with entry.open("r+b") as file:
        file.seek(300 * PIECE * 8 + 9)
        file.write(b"damage")
    assert [fetched([5, 300]), fetched([5, 300])] == [8 * PIECE, 0]
    os.truncate(entry, 100 * PIECE * 8)
    assert [fetched([5, 300]), fetched([5, 300])] == [8 * (PIECE + 1801), 0]


def test_a_folder_keeps_to_its_size_and_to_its_own_files(distant, tmp_path):
    cache = tmp_path / "cache"
    cache.mkdir()
    (cache / "notes.txt").write_text("mine")
    samples = [Sample(distant, [PIECE] * 10, f"p{number}") for number in range(8)]
    for sample in samples:
        sample.check(sample.open(folder=CacheFolder(cache, 600_000))[0], range(10))
        assert sum(512 * file.stat().st_blocks for file in cache.glob("*-pack")) <= 600_000
    distant.ranges.clear()
    samples[-1].check(samples[-1].open(folder=CacheFolder(cache, 600_000))[0], range(10))
    assert (distant.ranges, (cache / "notes.txt").read_text()) == ([], "mine")
    with pytest.raises(UsageError, match="not a folder"):
        CacheFolder(cache / "notes.txt").prepare()


def test_a_full_disk_only_costs_requests(large, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(disk, "_write", full)
    pack, _ = large.open(100_000, CacheFolder(tmp_path / "cache"), overflows=True)
    for _ in range(2):
        large.check(pack, range(0, 600, 7))
    assert caplog.text.count("No space left") == 1


def test_on_nfs_nothing_is_mapped_and_a_deleted_pack_says_that_the_index_changed(
    local, tmp_path, monkeypatch
):
    old = change(local, [1])
    sample = Sample(local, [PIECE] * 100, f"{old.history[-1]}/large")
    device = os.stat(local.location).st_dev
    mounts = tmp_path / "mountinfo"
    mounts.write_text(
        f"36 25 {os.major(device)}:{os.minor(device)} / /data rw shared:1 - nfs4 server:/data rw\n"
    )
    monkeypatch.setattr(mapping, "_MOUNTS", mounts)
    monkeypatch.setattr(mapping, "_file_system", mapping._file_system.__wrapped__)
    pack, _ = sample.open()
    sample.check(pack, [50])
    with open("/proc/self/maps") as maps:
        assert local.location not in maps.read()
    change(local, [2], base=old, keep_old=False)
    sample.check(pack, [50])
    with pytest.raises(ConflictError, match="the index changed"):
        pack.view(np.array([90]))

    def stale(*_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    monkeypatch.setattr(local.files, "read_into", stale)
    with pytest.raises(ConflictError, match="the index changed"):
        pack.view(np.array([90]))
