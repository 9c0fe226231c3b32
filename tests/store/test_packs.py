"""Packs give back what was written, or say that they cannot."""

import gc
import os
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
import xxhash
import zarr

from obikmer.errors import ConflictError, DamagedIndexError
from obikmer.store.arrays import chunk_path
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.packs import PackReader, PackWriter
from tests.store.samples import change, paths_in, write_array, write_pack


def random_pieces(sizes):
    rng = np.random.default_rng(7)
    return [rng.integers(0, 2**64, size, np.uint64) for size in sizes]


def reader(store, ref, max_bytes=1 << 26):
    return PackReader(store, ref, Cache(CacheLimits(max_bytes, 8)))


@pytest.mark.parametrize("sizes", [[], [0], [5, 0, 0, 3000, 1, 512, 0]])
@pytest.mark.parametrize("max_bytes", [0, 1 << 20])
def test_pieces_come_back_by_copy_and_by_view(store, sizes, max_bytes):
    pieces = random_pieces(sizes)
    pack = reader(store, write_pack(store, "p", pieces), max_bytes)
    assert pack.sizes().tolist() == sizes
    for number, piece in [*enumerate(pieces)] * 2:
        copy = pack.piece(number)
        assert np.array_equal(copy, piece)
        assert copy.base.size >= copy.size + 8
        copy[:] = 0
    ids = np.array([*range(len(sizes))][::-2] * 2, np.int64)
    words, starts = pack.view(ids)
    assert (words.flags.writeable, words.dtype, starts.dtype) == (False, np.uint64, np.int64)
    for number, start in zip(ids, starts, strict=True):
        assert np.array_equal(words[start : start + sizes[number]], pieces[number])
        assert start + sizes[number] + 8 <= words.size
    assert pack.verify() == []


def test_an_exception_leaves_nothing_and_goes_on_unchanged(store):
    def fail():
        with PackWriter(store, "p") as writer:
            writer.add(np.arange(5, dtype=np.uint64))
            raise OSError("not the store's")

    with pytest.raises(OSError, match="not the store's"):
        fail()
    assert not paths_in(store)


def test_stock_zarr_walks_the_index_and_decodes_a_pack(local):
    manifest = change(local, [4], base=change(local, [3]), keep_intermediate=True)
    with warnings.catch_warnings(action="error"):
        root = zarr.open_group(local.location, mode="r")
        arrays = {path: node for path, node in root.members(max_depth=None) if isinstance(node, zarr.Array)}
    assert [arrays[path][:].tolist() for path in arrays if path.startswith("_work")] == [[0, 1, 2]]
    assert {path for path in arrays if not path.startswith("_work")} == set(manifest.packs)
    for path, size, pieces, checksum in root.attrs["obikmer"]["packs"]:
        words = arrays[path][:]
        directory = words[-(3 * pieces + 1) :]
        assert (words.nbytes, xxhash.xxh3_64_hexdigest(directory.tobytes())) == (size, checksum)
        start, length, piece_checksum = directory[:3].tolist()
        assert words[start : start + length].tolist() == [int(path.split("/")[1][-1])]
        assert xxhash.xxh3_64_intdigest(words[start : start + length].tobytes()) == piece_checksum


def test_stock_zarr_reads_empty_and_strided_arrays(local):
    write_array(local, "none", np.zeros((0, 2), np.uint64))
    write_array(local, "some", np.arange(6, dtype=np.uint64)[::2])
    assert zarr.open_array(local.file("none"))[:].size == 0
    assert zarr.open_array(local.file("some"))[:].tolist() == [0, 2, 4]


def damaged_versions(data):
    yield from (data[:size] for size in range(len(data)))
    yield data + b"\0"
    for place in range(len(data)):
        yield data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :]


@pytest.mark.parametrize("name", ["c.0", "zarr.json"])
def test_verify_names_any_damage_and_no_read_is_wrong(local, name):
    pieces = random_pieces([2, 0, 3])
    ref = write_pack(local, "p", pieces)
    file = Path(local.file(f"p/{name}"))

    def by_view(pack):
        words, starts = pack.view(np.arange(3))
        return [words[start : start + piece.size] for start, piece in zip(starts, pieces, strict=True)]

    for data in [*damaged_versions(file.read_bytes()), None]:
        file.unlink() if data is None else file.write_bytes(data)
        assert [problem.partition(": ")[0] for problem in reader(local, ref).verify()] == [str(file)]
        for read in (by_view, lambda pack: [pack.piece(number) for number in range(3)]):
            try:
                found = read(reader(local, ref))
            except DamagedIndexError:
                continue
            assert all(map(np.array_equal, found, pieces))


def test_damage_in_a_bucket_is_named(proxy):
    store = proxy.store
    ref = write_pack(store, "p", random_pieces([100]))
    data = store.read("p/c.0")
    for damaged in (b"", data[:-1], bytes([data[0] ^ 1]) + data[1:], data + b"x"):
        store.write("p/c.0", damaged)
        assert ["p/c.0" in problem for problem in reader(store, ref).verify()] == [True]
    store.write("p/c.0", bytes([data[0] ^ 1]) + data[1:])
    with pytest.raises(DamagedIndexError, match="piece 0"):
        reader(store, ref).view(np.array([0]))


def test_a_file_cut_after_it_was_mapped_is_an_error(local):
    pack = reader(local, write_pack(local, "p", random_pieces([10_000] * 3)))
    pack.view(np.array([0]))
    os.truncate(local.file(chunk_path("p")), 100)
    with pytest.raises(DamagedIndexError, match="truncated"):
        pack.view(np.array([2]))


def test_a_superseded_pack_says_that_the_index_changed(store):
    old = change(store, [1])
    change(store, [2], base=old, keep_old=False)
    pack = reader(store, *old.packs.values())
    for read in (lambda: pack.piece(0), lambda: pack.view(np.array([0])), pack.verify):
        with pytest.raises(ConflictError, match=r"the index changed.*open it again"):
            read()


def test_maps_hold_no_descriptor_and_outlive_their_reader(local):
    cache = Cache(CacheLimits(1 << 30, 8))
    refs = [write_pack(local, f"p{number}", [[number]]) for number in range(50)]
    before = psutil.Process().num_fds()
    views = [PackReader(local, ref, cache).view(np.array([0]))[0] for ref in refs]
    assert psutil.Process().num_fds() <= before
    del cache
    gc.collect()
    assert [int(words[0]) for words in views] == list(range(50))


def test_a_map_is_padded_even_if_its_file_ends_with_a_page(local):
    ref = write_pack(local, "p", [np.ones(os.sysconf("SC_PAGE_SIZE") // 8 - 4, np.uint64)])
    words, _ = reader(local, ref).view(np.array([0]))
    assert words[ref.size // 8 :].tolist() == [0] * 8


def test_resident_pages_stay_within_the_budget(local):
    pack = reader(local, write_pack(local, "p", [np.ones(1 << 17, np.uint64)] * 64), max_bytes=8 << 20)
    for number in [*range(64)] * 2:
        words, starts = pack.view(np.array([number]))
        assert words[starts[0] :][: 1 << 17].sum() == 1 << 17
    resident = sum(area.rss for area in psutil.Process().memory_maps() if area.path == local.file("p/c.0"))
    assert 0 < resident <= 12 << 20
