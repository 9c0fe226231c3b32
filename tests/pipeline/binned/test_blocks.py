"""The container of binned scratch, against the lists that went into it."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import zarr

from obikmer.pipeline.binned.blocks import Bins, DamagedBlockError, delete_blocks, stream_block, write_block
from obikmer.pipeline.binned.regrouping import merging, regroup
from obikmer.runtime.runner import runner
from obikmer.store.store import open_store

KEYS = range(64, 128, 8)


def random_bins(seed, most=6000):
    """Eight bins of items of three words. Two are empty."""
    rng = np.random.default_rng(seed)
    return [
        rng.integers(0, 2**20, 3 * rng.integers(1, most) * (n not in (3, 6)), np.uint64) for n in range(8)
    ]


def written(store, path, by_bin, item_words=0):
    offsets = np.cumsum([0, *map(len, by_bin)])
    return write_block(store, path, KEYS, np.concatenate(by_bin), offsets, item_words=item_words)


@pytest.fixture(params=["plain", "compressed", "streamed"])
def stored(request, tmp_path):
    """A store, the bins of a block in it, and their words."""
    store, by_bin = open_store(tmp_path), random_bins(1)
    if request.param == "streamed":
        return store, replace(stream_block(store, "block", by_bin), keys=KEYS), by_bin
    return store, written(store, "block", by_bin, 3 * (request.param == "compressed")), by_bin


def test_any_bins_are_read_alone_with_or_without_the_table(stored):
    store, bins, by_bin = stored
    for first, last in itertools.combinations_with_replacement(range(8), 2):
        for given in (bins, replace(bins, tables=None)):
            found = given.under(range(KEYS[first] + 7, KEYS[last] + 8)).read(store)
            assert np.array_equal(found, np.concatenate(by_bin[first : last + 1]))


def test_stock_zarr_opens_a_block(stored):
    store, bins, by_bin = stored
    everything, array = np.concatenate(by_bin), zarr.open_array(f"{store.location}/block", mode="r")
    assert np.array_equal(array[: everything.size], everything)
    assert (array.nbytes_stored() < 0.6 * everything.nbytes) == bool(bins.blocks[0].item_words)


def test_a_flipped_bit_is_an_error_or_harmless(stored, tmp_path):
    store, bins, by_bin = stored
    file, rng, errors = tmp_path / "block/c.0", np.random.default_rng(1), 0
    sound, start = file.read_bytes(), bins.blocks[0].table_start
    for byte in [*range(start, start + bins.tables.nbytes, 4), *rng.integers(0, len(sound), 60)]:
        file.write_bytes(sound[:byte] + bytes([sound[byte] ^ 1 << rng.integers(8)]) + sound[byte + 1 :])
        try:
            for key, words in zip(KEYS, by_bin, strict=True):
                assert np.array_equal(
                    replace(bins, tables=None).under(range(key, key + 1)).read(store), words
                )
        except DamagedBlockError:
            errors += 1
    assert errors > 70


@pytest.mark.parametrize("damage", ["deleted", "truncated", "zeroed"])
@pytest.mark.parametrize("item_words", [0, 3])
def test_damage_names_its_block(tmp_path, damage, item_words):
    store = open_store(tmp_path)
    bins = Bins.joined([written(store, f"b{n}", random_bins(n, 9), item_words) for n in range(3)])
    file = tmp_path / "b1/c.0"
    file.write_bytes(file.read_bytes()[:20] if damage == "truncated" else bytes(file.stat().st_size))
    if damage == "deleted":
        file.unlink()
    for given in (bins, replace(bins, tables=None)):
        with pytest.raises(DamagedBlockError, match=r"b1/c\.0: this intermediate file") as caught:
            given.read(store)
        assert pickle.loads(pickle.dumps(caught.value)).args[1] == "b1"


def test_regrouping_keeps_each_bin_in_order_in_fewer_blocks(tmp_path):
    store, contents = open_store(tmp_path), [random_bins(seed, 20) for seed in range(30)]
    bins = Bins.joined([written(store, f"b{n}", by_bin) for n, by_bin in enumerate(contents)])
    ranges = [range(64, 88), range(88, 96), range(96, 128)]
    with runner({"workers": 2}) as executor:
        parts = regroup([bins.under(keys) for keys in ranges], merging(store, 1500), 1000, executor)
    delete_blocks(store, bins.blocks)
    assert not list(tmp_path.glob("b*/*"))
    assert [0 < len(part.blocks) <= 4 for part in parts] == [True, False, True]
    for part in parts:
        for key in part.keys:
            groups = [group.read(store) for group in part.under(range(key, key + 1)).in_groups(400)]
            expected = [word for by_bin in contents for word in by_bin[KEYS.index(key)]]
            assert [word for words in groups for word in words] == expected
