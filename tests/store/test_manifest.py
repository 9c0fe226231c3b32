"""The manifest is whole, or it is refused."""

import pytest

from obikmer.errors import DamagedIndexError, StoreError
from obikmer.store import manifest as module
from obikmer.store.manifest import decode_manifest, read_manifest, verify_groups
from obikmer.store.transactions.transaction import Revision, Transaction
from tests.store.samples import change


def test_what_is_committed_is_read_back(store):
    first = change(store, [1])
    second = change(store, [2], base=first)
    assert read_manifest(store) == second
    assert (second.content, second.generation, len(second.packs)) == ({"numbers": [2]}, 2, 2)
    assert second.identity != first.identity


def test_every_flipped_bit_and_every_truncation_is_detected(local):
    change(local, [1])
    raw = local.read("zarr.json")
    flips = [raw[:i] + bytes([raw[i] ^ 1 << bit]) + raw[i + 1 :] for i in range(len(raw)) for bit in range(8)]
    for damaged in [*flips, *(raw[:size] for size in range(len(raw))), raw + b"\n"]:
        with pytest.raises(DamagedIndexError, match=r"index/zarr\.json: .*damaged"):
            decode_manifest(local, damaged)


def test_a_newer_format_is_refused_by_name(local):
    with Transaction(local, base=None, recipe=None) as transaction:
        transaction.commit(lambda _: Revision({}), [], version=1)
    local.write("zarr.json", module.encode_manifest({}, [], 2, [], version=7))
    with pytest.raises(StoreError, match=r"format version 7.*Upgrade") as raised:
        read_manifest(local)
    assert not isinstance(raised.value, DamagedIndexError)


def test_the_size_limit_holds_for_reading_and_for_writing(local, monkeypatch):
    base = change(local, [1])
    monkeypatch.setattr(module, "MAX_MANIFEST_BYTES", base.size)
    with pytest.raises(StoreError, match="the limit is"):
        change(local, [2], base=base)
    local.write("zarr.json", local.read("zarr.json") + b" ")
    with pytest.raises(StoreError, match="larger than"):
        read_manifest(local)


def test_damaged_group_documents_are_named(store):
    manifest = change(store, [1])
    assert verify_groups(store, manifest) == []
    top = manifest.history[-1]
    store.delete([f"{top}/zarr.json"])
    store.write(f"{top}/part_1/zarr.json", store.read(f"{top}/part_1/zarr.json")[:-1])
    named = [problem.partition(": ")[0] for problem in verify_groups(store, manifest)]
    assert named == [store.describe(f"{top}/zarr.json"), store.describe(f"{top}/part_1/zarr.json")]
