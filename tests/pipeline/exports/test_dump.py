"""Dumps, unitigs and blocks hold each k-mer of the oracle once."""

import csv
import functools
import gzip
import io
import json
import lzma
import random
from collections import Counter

import numpy as np
import pytest
from Bio import SeqIO
from distributed import Client, LocalCluster

import obikmer
from obikmer.index.reader import IndexReader
from obikmer.index.table import dense_tables
from obikmer.kernels.rows import Rows
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.exports import dump
from obikmer.store.store import open_store
from tests import oracle
from tests import query_model as model


@pytest.fixture(params=["counts", "layers", "presence", "set", "windows"])
def collection(request, tmp_path_factory):
    return model.collection(request.param, tmp_path_factory)


SMALL = TaskSizes(
    dump_text_bytes=5000, unitig_span_kmers=100, result_part_kmers=400, result_slice_bytes=10_000
)


@pytest.fixture(params=[TaskSizes(), SMALL], ids=["whole", "in small spans"])
def sizes(request):
    return request.param


def writers(index, sizes):
    return [functools.partial(write, _sizes=sizes) for write in (index.dump, index.unitigs)]


def text(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue().decode()


def test_a_dump_has_every_row(collection, sizes):
    write, _ = writers(collection.index, sizes)
    header, *rows = csv.reader(io.StringIO(text(write)), delimiter="\t")
    assert header == ["kmer", *collection.labels]
    assert sorted(rows) == sorted([kmer, *map(str, row)] for kmer, row in collection.rows.items())
    assert text(write, header=False).splitlines() == ["\t".join(row) for row in rows]


def test_a_long_dump_has_every_value_that_is_not_zero(collection, sizes):
    if not collection.labels:
        with pytest.raises(obikmer.UsageError, match="no --format long"):
            collection.index.dump(io.BytesIO(), format="long")
        return
    write, _ = writers(collection.index, sizes)
    expected = [
        [kmer, label, str(value)]
        for kmer, row in sorted(collection.rows.items())
        for label, value in zip(collection.labels, row, strict=True)
        if value
    ]
    header, *rows = csv.reader(io.StringIO(text(write, format="long")), delimiter="\t")
    assert (header, sorted(rows)) == (["kmer", "sample", "value"], sorted(expected))
    in_order = text(write, format="long", sorted=True, header=False)
    assert list(csv.reader(io.StringIO(in_order), delimiter="\t")) == expected


def test_the_dense_forms_of_a_wide_index_say_how_large_they_are(tmp_path, caplog):
    rng = random.Random(0)
    files = [model.write_fasta(tmp_path / f"s{n}.fa", [("r", model.bases(rng, 200))]) for n in range(100)]
    index = obikmer.build(files, tmp_path / "index", theta=0)
    dense = text(index.dump, header=False)
    assert f"about {len(dense) / 1e6:.1f} MB" in caplog.text
    assert "--format long" in caplog.text
    index.export(tmp_path / "dense.zarr")
    assert f"about {index.n_kmers * 100 * 4 / 1e6:.1f} MB" in caplog.text
    assert "--sparse" in caplog.text
    caplog.clear()
    text(index.dump, format="long")
    text(index.dump, keep="s1,s2")
    index.export(tmp_path / "sparse.zarr", sparse=True)
    assert "will take" not in caplog.text


def test_unitigs_have_every_kmer_once_and_ids_of_their_own(collection, sizes):
    _, write = writers(collection.index, sizes)
    records = list(SeqIO.parse(io.StringIO(text(write)), "fasta"))
    assert oracle.count((str(r.seq) for r in records), collection.k) == Counter(collection.rows.keys())
    assert len({record.id for record in records}) == len(records)
    assert all(record.description.endswith(f" LN:i:{len(record)}") for record in records)


@pytest.mark.parametrize("span_kmers", [100, 1 << 22])
def test_blocks_have_every_row_and_may_be_kept(collection, span_kmers):
    blocks = list(dump.blocks(IndexReader(open_store(collection.index.url)), span_kmers))
    rows = [
        (oracle.decode(kmer, collection.k), tuple(row))
        for block in blocks
        for kmer, row in zip(block.kmers, block.values.tolist(), strict=True)
    ]
    assert sorted(rows) == sorted(collection.rows.items())
    assert all(block.labels == collection.labels and block.present.all() for block in blocks)


def test_a_wide_block_is_cut_into_tables_of_four_million_values():
    rows = Rows(np.arange(3001), np.arange(3000, dtype=np.uint32), np.ones(3000, np.uint32))
    tables = list(dense_tables(np.arange(3000, dtype=np.uint64), 31, rows, tuple(map(str, range(3000)))))
    assert max(one.values.size for one in tables) <= 1 << 22
    assert np.array_equal(np.concatenate([one.values for one in tables]), np.eye(3000))


def test_a_cluster_writes_what_one_thread_does(tmp_path_factory):
    index = model.collection("layers", tmp_path_factory).index
    writes = index.dump, functools.partial(index.dump, format="long"), index.unitigs
    expected = [text(write, workers=1) for write in writes]
    cluster = LocalCluster(n_workers=2, processes=False, protocol="tcp://", **model.LOOPBACK)
    with cluster, Client(cluster):
        assert list(map(text, writes)) == expected


@pytest.mark.parametrize("name", ["result.txt", "result.gz", "result.xz"])
def test_workers_write_a_file_that_they_can_reach(process_cluster, tmp_path_factory, tmp_path, name):
    index, path = model.collection("layers", tmp_path_factory).index, tmp_path / name
    report = tmp_path_factory.mktemp("report") / "report.json"
    path.touch(0o640)
    for write in writers(index, SMALL):
        wanted = text(write, workers=1)
        write(path, scheduler=process_cluster.address, report=report)
        assert json.loads(report.read_text())["phases"][-1]["name"] == "join"
        assert {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix, bytes)(
            path.read_bytes()
        ).decode() == wanted
    assert (list(tmp_path.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o640)


def test_workers_write_to_a_bucket_in_parts(process_cluster, s3, tmp_path, caplog):
    genome = model.write_fasta(tmp_path / "g.fa", [("g", model.bases(random.Random(1), 200_000))])
    index = obikmer.build(genome, tmp_path / "index", partition_bits=2)
    expected = text(index.dump).encode()
    caplog.set_level("INFO", "obikmer")
    for slice_bytes in (5 << 20, 32 << 20):
        write, _ = writers(index, TaskSizes(result_slice_bytes=slice_bytes))
        write(f"{s3}/{slice_bytes}/kmers.tsv", scheduler=process_cluster.address)
        store = open_store(f"{s3}/{slice_bytes}")
        assert [entry.path for entry in store.list()] == ["kmers.tsv"]
        assert (store.read("kmers.tsv") == expected, len(expected) > 5 << 20) == (True, True)
    assert "passes through this process" not in caplog.text


def test_a_file_that_workers_cannot_reach_is_written_here(
    process_cluster, tmp_path_factory, tmp_path, monkeypatch
):
    index = model.collection("layers", tmp_path_factory).index
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("obikmer.api.output.open_store", lambda _: open_store("/proc/self/cwd"))
    index.dump("kmers.tsv", scheduler=process_cluster.address)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"kmers.tsv": text(index.dump)}


def test_an_empty_index_gives_headers_and_zeros(tmp_path):
    index = obikmer.build(model.write_fasta(tmp_path / "none.fa", [("short", "ACGT")]), tmp_path / "index")
    assert (text(index.dump), text(index.unitigs), list(index.blocks())) == ("kmer\tnone\n", "", [])
    read = model.SAMPLES[0][0][:40]
    result = index.query(model.write_fasta(tmp_path / "read.fa", [("read", read)]))
    assert (result.kmers.tolist(), result.found.tolist(), result.values.tolist()) == ([10], [0], [[0]])
    assert index.lookup(read[:31]).values.tolist() == [[0]]
