import errno
import itertools

import numpy as np
import pytest
import zarr

import obikmer
from obikmer.kernels.superkmers.packed import Staged
from obikmer.pipeline.shuffle import sizing
from obikmer.pipeline.shuffle.blocks import compression
from obikmer.pipeline.shuffle.blocks.block import BlockForm
from obikmer.pipeline.shuffle.blocks.slabs import SlabReader
from obikmer.pipeline.shuffle.blocks.writers import UniqueWriter
from obikmer.store.store import open_store
from obikmer.store.transactions.workspace import Workspace
from tests import oracle
from tests.faults.scene import Operations, leftovers
from tests.support import dumped, spectra_of


def table_of(samples, k):
    return oracle.table([oracle.count(reads, k) for reads in samples])


@pytest.mark.parametrize(("layout", "k"), [("dense", 31), ("mphf", 21), ("dense", 47)])
@pytest.mark.parametrize("n_passes", [0, 1, 2])
def test_passes_change_nothing(study, tmp_path, force_passes, monkeypatch, n_passes, layout, k):
    (first, *others), samples = study
    force_passes(n_passes)
    monkeypatch.setattr(sizing.TaskBudget, "slab_bytes", 2000)
    index = obikmer.build(first, tmp_path / "i", k=k, theta=0, layout=layout, partition_bits=2)
    assert ("regroup" in index.summary["phases"]) == bool(n_passes)
    index.add(others)
    assert dumped(index) == table_of(samples, k)
    assert list(spectra_of(index).values()) == [oracle.spectrum(oracle.count(r, k)) for r in samples]
    index.verify()


def test_passes_through_a_bucket(study, s3, force_passes, monkeypatch):
    files, samples = study
    force_passes(2)
    monkeypatch.setattr(sizing, "block_size", lambda *_, **__: 5000)
    monkeypatch.setattr(sizing.TaskBudget, "block_uniques", 5000)
    assert dumped(obikmer.build(files, f"{s3}/i", theta=0, partition_bits=1)) == table_of(samples, 31)


@pytest.mark.parametrize("phase", ["block_", "regroup_1_", "regroup_2_", "index_"])
def test_each_pass_resumes(study, tmp_path, force_passes, phase):
    files, samples = study
    force_passes(2)
    url, ended, written = tmp_path / "i", itertools.count(), []
    dead = []

    def die_after_two(kind, path):
        if dead or (kind == "put" and f"/receipts/{phase}" in path and next(ended) == 2):
            dead.append(path)
            raise OSError(errno.EIO, "Input/output error")

    with Operations(die_after_two), pytest.raises(obikmer.StoreError):
        obikmer.build(files, url, theta=0, partition_bits=2, workers=1)
    finished = {path.name for path in url.glob("_work/*/receipts/*")}
    assert sum(name.startswith(phase) for name in finished) == 2
    with Operations(lambda kind, path: kind == "put" and written.append(path)):
        index = obikmer.build(files, url, theta=0, partition_bits=2, workers=2)
    assert not finished & {path.rpartition("/")[2] for path in written if "/receipts/" in path}
    assert dumped(index) == table_of(samples, 31)
    assert not leftovers(url)


@pytest.fixture(params=[(31, False), (31, True), (63, True)])
def stored(request, tmp_path, monkeypatch):
    """A block of random uniques in eight bins: its store, its form, itself, and its words by bin."""
    (k, compressed), store = request.param, open_store(tmp_path)
    monkeypatch.setattr(compression, "_FRAME_UNIQUES", 64)
    form, rng = BlockForm.of_uniques(k, 8, local=not compressed), np.random.default_rng(k)
    rows = rng.integers(0, 2**20, (1000, form.superkmer_bytes // 8), np.uint64)
    bins = np.sort(rng.choice(np.array([0, 1, 2, 4, 5, 7], np.uint32), len(rows)))
    with UniqueWriter(Workspace(store, store, "attempt", False, False), "block", form, 1000) as writer:
        writer.add(Staged(rows.reshape(-1).view(form.dtype), bins))
    return store, form, writer.blocks[0], [rows[bins == bin].reshape(-1) for bin in range(8)]


def read_back(store, form, block, bins):
    [portion] = SlabReader(store, [block], form, bins, 1 << 20).portions(bins, 1)
    return portion.items.view(np.uint64).tolist()


def test_any_bins_of_a_block_are_read_alone_and_stock_zarr_opens_it(stored):
    store, form, block, by_bin = stored
    for first, last in itertools.combinations_with_replacement(range(8), 2):
        assert read_back(store, form, block, range(first, last + 1)) == [
            *np.concatenate(by_bin[first : last + 1])
        ]
    everything = np.concatenate(by_bin)
    array = zarr.open_array(f"{store.location}/{block.path}", mode="r")
    assert array[-everything.size :].tolist() == everything.tolist()
    assert (array.nbytes_stored() < 0.6 * everything.nbytes) == form.compressed


def test_a_flipped_bit_is_an_error_or_harmless(stored, tmp_path):
    store, form, block, by_bin = stored
    file, rng, errors = tmp_path / block.path / "c.0", np.random.default_rng(1), 0
    sound, high_tails = file.read_bytes(), slice(4, None, 6) if form.dtype.itemsize > 8 else slice(0)
    for byte in [*range(0, 8 * form.row_words * 9, 4), *rng.integers(0, len(sound), 60)]:
        file.write_bytes(sound[:byte] + bytes([sound[byte] ^ 1 << rng.integers(8)]) + sound[byte + 1 :])
        try:
            for bin, words in enumerate(by_bin):
                found, expected = read_back(store, form, block, range(bin, bin + 1)), words.tolist()
                del found[high_tails], expected[high_tails]  # No kernel reads those words.
                assert found == expected
        except obikmer.DamagedIndexError:
            errors += 1
    assert errors > 70
