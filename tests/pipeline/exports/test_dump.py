"""Dumps, unitigs and blocks hold each k-mer of the oracle once."""

import csv
import gzip
import io
import random
from collections import Counter

import pytest
from Bio import SeqIO
from distributed import Client, LocalCluster

import obikmer
from obikmer.index import table
from obikmer.pipeline.common import joining
from obikmer.pipeline.exports import dump
from obikmer.store.store import open_store
from tests import oracle
from tests import query_model as model


@pytest.fixture(params=["counts", "layers", "presence", "set", "windows"])
def collection(request, tmp_path_factory):
    return model.collection(request.param, tmp_path_factory)


@pytest.fixture(params=["whole", "in small spans"])
def spans(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(dump, "_MOST_TEXT", 5000)
        monkeypatch.setattr(dump, "_UNITIG_SPAN", 100)
        monkeypatch.setattr(dump, "_BLOCK_SPAN", 100)
        monkeypatch.setattr(table, "_DENSE_VALUES", 150)


def text(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue().decode()


def test_a_dump_has_every_row(collection, spans):
    header, *rows = csv.reader(io.StringIO(text(collection.index.dump)), delimiter="\t")
    assert header == ["kmer", *collection.labels]
    assert sorted(rows) == sorted([kmer, *map(str, row)] for kmer, row in collection.rows.items())
    assert text(collection.index.dump, header=False).splitlines() == ["\t".join(row) for row in rows]


def test_unitigs_have_every_kmer_once_and_ids_of_their_own(collection, spans):
    records = list(SeqIO.parse(io.StringIO(text(collection.index.unitigs)), "fasta"))
    assert oracle.count((str(r.seq) for r in records), collection.k) == Counter(collection.rows.keys())
    assert len({record.id for record in records}) == len(records)
    assert all(record.description.endswith(f" LN:i:{len(record)}") for record in records)


def test_blocks_have_every_row_and_may_be_kept(collection, spans):
    blocks = list(collection.index.blocks())
    rows = [
        (oracle.decode(kmer, collection.k), tuple(row))
        for block in blocks
        for kmer, row in zip(block.kmers, block.values.tolist(), strict=True)
    ]
    assert sorted(rows) == sorted(collection.rows.items())
    assert all(block.labels == collection.labels and block.present.all() for block in blocks)
    assert max(block.values.size for block in blocks) <= table._DENSE_VALUES


def test_a_cluster_writes_what_one_thread_does(tmp_path_factory):
    index = model.collection("layers", tmp_path_factory).index
    expected = [text(index.dump, workers=1), text(index.unitigs, workers=1)]
    cluster = LocalCluster(n_workers=2, processes=False, protocol="tcp://", **model.LOOPBACK)
    with cluster, Client(cluster):
        assert [text(index.dump), text(index.unitigs)] == expected


@pytest.mark.parametrize("name", ["result.txt", "result.gz"])
def test_workers_write_a_file_that_they_can_reach(
    process_cluster, tmp_path_factory, tmp_path, monkeypatch, name
):
    index, path = model.collection("layers", tmp_path_factory).index, tmp_path / name
    expected = [text(index.dump, workers=1), text(index.unitigs, workers=1)]
    monkeypatch.setattr(dump._Export, "_of_span", None)
    monkeypatch.setattr(joining, "_SLICE_BYTES", 10_000)
    monkeypatch.setattr(dump, "_PART_KMERS", 400)
    path.touch(0o640)
    for write, wanted in zip((index.dump, index.unitigs), expected, strict=True):
        write(path, scheduler=process_cluster.address)
        assert (gzip.decompress if name.endswith(".gz") else bytes)(path.read_bytes()).decode() == wanted
    assert (list(tmp_path.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o640)


def test_workers_write_to_a_bucket_in_parts(process_cluster, s3, tmp_path, monkeypatch):
    genome = model.write_fasta(tmp_path / "g.fa", [("g", model.bases(random.Random(1), 200_000))])
    index = obikmer.build(genome, tmp_path / "index", partition_bits=2)
    expected = text(index.dump).encode()
    monkeypatch.setattr(dump._Export, "_of_span", None)
    for slice_bytes in (5 << 20, 32 << 20):
        monkeypatch.setattr(joining, "_SLICE_BYTES", slice_bytes)
        index.dump(f"{s3}/{slice_bytes}/kmers.tsv", scheduler=process_cluster.address)
        store = open_store(f"{s3}/{slice_bytes}")
        assert [entry.path for entry in store.list()] == ["kmers.tsv"]
        assert (store.read("kmers.tsv") == expected, len(expected) > 5 << 20) == (True, True)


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
