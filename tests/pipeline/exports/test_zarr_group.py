"""Stock Zarr and xarray read an export, which equals the oracle's table and `to_dask`."""

import random
import shutil
import warnings

import numpy as np
import pytest
import scipy.sparse
import zarr

import obikmer
from obikmer.index import matrix
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.exports import zarr_group
from tests import oracle
from tests.support import random_bases, write_fasta

LABELS = ["001", "né 2", "c"]
_GENOME = random_bases(random.Random(0), 3000)
READS = [[_GENOME[:2000], _GENOME[:500]], [_GENOME[1000:2500]] * 300, [_GENOME[2200:]]]


def build(folder, k=21, **options):
    files = [write_fasta(folder / f"{label}.fa", reads) for label, reads in zip(LABELS, READS, strict=True)]
    index = obikmer.build(files[:2], folder / "index", k=k, theta=0, partition_bits=2, **options)
    (folder / "sheet.csv").write_text("sample,site\n001,gut\n")
    return index.add(files[2]).annotate(folder / "sheet.csv")


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return build(tmp_path_factory.mktemp("export"))


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """Chunks that begin and end inside spans and partitions."""
    monkeypatch.setattr(matrix, "CHUNK_BYTES", 8000)


def assert_right(kmers, values, index):
    expected = oracle.table([oracle.count(reads, index.k) for reads in READS], index.payload)
    rows = zip(obikmer.decode(kmers, index.k).tolist(), map(tuple, values.tolist()), strict=True)
    assert sorted(rows) == sorted(expected.items())


@pytest.mark.parametrize(
    ("options", "dtype"),
    [
        ({"layout": "dense"}, "uint32"),
        ({"layout": "mphf"}, "uint32"),
        ({"payload": "presence", "k": 47}, "uint8"),
        ({"payload": "set"}, "uint8"),
    ],
)
def test_xarray_opens_it_and_to_dask_gives_the_same(options, dtype, tmp_path):
    xarray = pytest.importorskip("xarray")
    index = build(tmp_path, **options)
    index.export(tmp_path / "matrix.zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xarray.open_zarr(tmp_path / "matrix.zarr")
    assert (data["values"].dims, data["values"].dtype) == (("kmer", "sample"), dtype)
    assert_right(data["kmers"].to_numpy(), data["values"].to_numpy(), index)
    assert data.attrs["k"] == index.k
    if index.payload != "set":
        assert (data["samples"].to_numpy().tolist(), data.attrs["metadata"]) == (LABELS, index.metadata)
    for name, lazy in index.to_dask()._asdict().items():
        assert lazy.shape == data[name].shape
        assert lazy.compute().tolist() == data[name].to_numpy().tolist()


def sparse_matrix(group):
    values = group["values"]
    assert values.attrs["encoding-type"] == "csr_matrix"
    parts = tuple(values[name][:] for name in ("data", "indices", "indptr"))
    matrix = scipy.sparse.csr_array(parts, shape=values.attrs["shape"])
    matrix.check_format()
    assert matrix.has_canonical_format
    assert matrix.count_nonzero() == parts[0].size
    return matrix.toarray()


@pytest.mark.parametrize(
    "options", [{"layout": "dense"}, {"layout": "mphf"}, {"payload": "presence", "k": 47}, {"payload": "set"}]
)
def test_scipy_reads_the_sparse_form(options, tmp_path):
    index = build(tmp_path, **options)
    for items in (331, 1 << 20):
        index.export(tmp_path / "m.zarr", sparse=True, force=True, _sizes=TaskSizes(sparse_chunk_items=items))
        group = zarr.open_group(tmp_path / "m.zarr")
        assert_right(group["kmers"][:], sparse_matrix(group), index)
        assert group["samples"][:].tolist() == LABELS * (index.payload != "set")


def test_a_cluster_writes_the_sparse_form_of_a_choice(index, tmp_path, process_cluster):
    choices, forms = {"drop": "001", "min_total": 2}, []
    index.export(tmp_path / "dense.zarr", **choices)
    options = {"scheduler": process_cluster.address, "_sizes": TaskSizes(sparse_chunk_items=500)}
    index.export(tmp_path / "sparse.zarr", sparse=True, **choices, **options)
    for name, read in (("dense", lambda group: group["values"][:]), ("sparse", sparse_matrix)):
        group = zarr.open_group(tmp_path / f"{name}.zarr")
        forms.append(sorted(zip(group["kmers"][:].tolist(), read(group).tolist(), strict=True)))
    assert forms[0] == forms[1] != []


def test_to_dask_reads_nothing_until_it_is_computed(index, tmp_path):
    copy = obikmer.open(shutil.copytree(index.url, tmp_path / "index"))
    (tmp_path / "index").rename(tmp_path / "away")
    kmers, values, _ = copy.to_dask()
    assert values.shape == (index.n_kmers, 3)
    assert values.npartitions > 4
    (tmp_path / "away").rename(tmp_path / "index")
    assert_right(kmers.compute(), values.compute(), index)


def test_an_index_of_no_kmers_gives_empty_arrays(tmp_path):
    index = obikmer.build(write_fasta(tmp_path / "a.fa", ["ACGT"]), tmp_path / "index")
    index.export(tmp_path / "matrix.zarr")
    assert zarr.open_group(tmp_path / "matrix.zarr")["values"].shape == (0, 1)
    assert index.to_dask().values.compute().shape == (0, 1)
    index.export(tmp_path / "sparse.zarr", sparse=True)
    assert sparse_matrix(zarr.open_group(tmp_path / "sparse.zarr")).shape == (0, 1)


def test_worker_processes_write_to_a_bucket_and_compute_the_arrays(index, s3, process_cluster):
    from distributed import Client

    with Client(process_cluster.address):
        index.export(f"{s3}/matrix.zarr", min_samples=2)
        index.export(f"{s3}/matrix.zarr", force=True)
        lazy = index.to_dask()
        kmers, values = lazy.kmers.compute(), lazy.values.compute()
    group = zarr.open_group(f"{s3}/matrix.zarr", mode="r", storage_options={"skip_instance_cache": True})
    assert_right(kmers, values, index)
    np.testing.assert_array_equal(group["kmers"][:], kmers)
    np.testing.assert_array_equal(group["values"][:], values)


def test_only_an_export_is_replaced_and_only_by_force(index, tmp_path):
    output = tmp_path / "matrix.zarr"
    index.export(output)
    with pytest.raises(obikmer.UsageError, match="--force"):
        index.export(output)
    index.export(output, force=True, keep="c")
    assert zarr.open_group(output)["samples"][:].tolist() == ["c"]
    assert [path.name for path in tmp_path.iterdir()] == ["matrix.zarr"]
    (output / "notes.txt").touch()
    zarr.create_group(tmp_path / "other.zarr")
    for place in (
        output,
        output / "notes.txt",
        tmp_path / "other.zarr",
        tmp_path,
        index.url,
        f"{index.url}/in",
    ):
        with pytest.raises(obikmer.UsageError, match=r"something other|is a file|is the index"):
            index.export(place, force=True)
    assert (output / "notes.txt").exists()


def test_a_failure_leaves_the_older_export_and_nothing_else(index, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    index.export(tmp_path / "matrix.zarr")
    before = sorted(tmp_path.rglob("*"))
    monkeypatch.setattr(zarr_group, "_description", interrupt)
    for name in ("matrix.zarr", "new.zarr"):
        with pytest.raises(KeyboardInterrupt):
            index.export(tmp_path / name, force=True, keep="c")
    assert sorted(tmp_path.rglob("*")) == before
