"""Pack sets keep the manifest small, and are committed, read and deleted like packs."""

import json
import warnings

import pytest
import zarr

from obikmer.errors import ConflictError, DamagedIndexError
from obikmer.store import sets
from obikmer.store.cache import Cache, CacheLimits
from obikmer.store.manifest import PackRef, encode_manifest, read_manifest, verify_groups
from obikmer.store.packs import PackReader
from obikmer.store.sets import PackSet, SetReader, live_objects, write_set
from obikmer.store.transactions.transaction import Revision, Transaction, clean
from tests.store.samples import paths_in, write_pack


@pytest.fixture(params=["listed", "table"])
def form(request, monkeypatch):
    if request.param == "table":
        monkeypatch.setattr(sets, "MOST_LISTED", 1)
        monkeypatch.setattr(sets, "ROWS_PER_PIECE", 2)


def add_set(store, name, base=None, *, keep_old=True, stop_at=None):
    with Transaction(store, base=base, recipe=name) as transaction:
        workspace = transaction.workspace

        def partition(number):
            if number == stop_at:
                raise KeyboardInterrupt
            path = workspace.path(f"part_{number:05}")
            return workspace.checkpoint(f"part_{number}", lambda: write_pack(store, path, [[number]]))

        old = base.stored if base and keep_old else []
        return transaction.commit(
            lambda _: Revision({}), [*old, PackSet(name, [partition(number) for number in range(3)])], 2
        )


def open_set(store, manifest, name):
    return store, SetReader(store, manifest.sets[name], Cache(CacheLimits(1 << 20, 8)))


def numbers_of(opened):
    store, rows = opened
    packs = [
        PackReader(store, row.pack, Cache(CacheLimits(0, 8)), member_of=rows.ref).part(*row[4:])
        for row in rows.rows()
    ]
    return [int(pack.piece(0)[0]) for pack in packs]


@pytest.mark.usefixtures("form")
def test_a_resumed_set_is_read_back_and_survives_later_commits_and_cleaning(store):
    with pytest.raises(KeyboardInterrupt):
        add_set(store, "a", stop_at=2)
    manifest = add_set(store, "b", add_set(store, "a"))
    objects = paths_in(store)
    assert clean(store) == (0, 0)
    assert read_manifest(store) == manifest
    assert (manifest.version, len(manifest.sets["a"].folders), manifest.packs) == (2, 2, {})
    assert (
        numbers_of(open_set(store, manifest, "a")) == numbers_of(open_set(store, manifest, "b")) == [0, 1, 2]
    )
    assert objects == live_objects(store, manifest)
    assert manifest.pack_bytes == sum(entry.size for entry in store.list() if entry.path.endswith("c.0"))
    assert verify_groups(store, manifest) == []


@pytest.mark.usefixtures("form")
def test_stock_zarr_finds_the_packs_of_a_set(local):
    add_set(local, "a")
    with warnings.catch_warnings(action="error"):
        root = zarr.open_group(local.location, mode="r")
        arrays = {path: node for path, node in root.members(max_depth=None) if isinstance(node, zarr.Array)}
    (described,) = root.attrs["obikmer"]["sets"]
    entries = described["packs"]
    if described["table"]:
        words = arrays[described["table"][0]][:]
        for start, length, _ in words[-(3 * described["table"][2] + 1) : -1].reshape(-1, 3):
            entries += json.loads(words[start : start + length].tobytes())
    assert [arrays[path][0] for path, *_ in entries] == [0, 1, 2]


@pytest.mark.usefixtures("form")
def test_a_replaced_set_is_deleted_and_its_readers_are_told(local):
    old = add_set(local, "a")
    begun = open_set(local, old, "a")
    begun[1].rows()
    new = add_set(local, "a", old, keep_old=False)
    assert paths_in(local) == live_objects(local, new)
    for packs in (begun, open_set(local, old, "a")):
        with pytest.raises(ConflictError, match="the index changed"):
            numbers_of(packs)
    packs = open_set(local, new, "a")
    local.delete([f"{packs[1].rows()[1].path}/c.0"])
    with pytest.raises(DamagedIndexError, match=r"part_00001/c\.0: the object is missing"):
        numbers_of(packs)


@pytest.mark.usefixtures("form")
def test_adding_a_set_neither_lists_nor_reads_the_older_ones(proxy):
    base = add_set(proxy.store, "a")
    proxy.requests = []
    add_set(proxy.store, "b", base)
    assert not [path for _, path in proxy.requests if base.history[-1] in path]
    whole_listings = [
        path for _, path in proxy.requests if "index%2F&" in path and "delimiter=%2F" not in path
    ]
    assert not whole_listings


def test_the_small_packs_of_an_added_set_are_joined_and_still_checked(local):
    manifest = add_set(local, "b", add_set(local, "a"))
    assert [len({row.path for row in manifest.sets[name].packs}) for name in "ab"] == [3, 1]
    joined = manifest.sets["b"].packs[0].pack
    local.write(f"{joined.path}/c.0", b"\1" + local.read(f"{joined.path}/c.0")[1:])
    parts = [PackReader(local, joined, Cache(CacheLimits(0, 8))).part(number, 1) for number in range(3)]
    assert [len(part.verify()) for part in parts] == [1, 0, 0]


@pytest.mark.parametrize("fault", ["lost before the commit", "does not match"])
def test_a_spoilt_pack_is_not_joined(local, fault):
    base = add_set(local, "a")
    with Transaction(local, base=base, recipe=None) as transaction:
        refs = [write_pack(local, transaction.workspace.path(f"part_{n}"), [[n]]) for n in range(3)]
        chunk = f"{refs[1].path}/c.0"
        local.delete([chunk]) if "lost" in fault else local.write(chunk, b"\7" + local.read(chunk)[1:])
        with pytest.raises(DamagedIndexError, match=fault):
            transaction.commit(lambda _: Revision({}), [*base.stored, PackSet("b", refs)])
    assert read_manifest(local) == base


def test_the_manifest_stays_small_and_a_reader_fetches_little_of_a_table(proxy):
    attempt = "0123456789abcdef-01234567"
    refs = [PackRef(f"{attempt}/part_{n:05}", 10**8 + n, 4096, f"{n:016x}") for n in range(1 << 16)]
    ref, _ = write_set(proxy.store, f"{attempt}/set_0", PackSet(f"{attempt}/packs", refs), may_join=True)
    assert len(encode_manifest({}, [ref] * 100, 100, [], 2)) < 30_000
    proxy.requests, proxy.bytes = [], 0
    assert SetReader(proxy.store, ref, Cache(CacheLimits(1 << 20, 8))).row(40_000).pack == refs[40_000]
    assert len(proxy.requests) == 2
    assert proxy.bytes < 50_000
