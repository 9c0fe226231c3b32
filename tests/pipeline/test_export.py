"""Dumps, unitigs and blocks hold each k-mer of the oracle once."""

import csv
import io
from collections import Counter

import pytest
from Bio import SeqIO
from distributed import Client, LocalCluster

import obikmer
from obikmer.index import table
from obikmer.pipeline import export
from tests import oracle
from tests import query_model as model


@pytest.fixture(params=["counts", "layers", "presence", "set", "windows"])
def collection(request, tmp_path_factory):
    return model.collection(request.param, tmp_path_factory)


@pytest.fixture(params=["whole", "in small spans"])
def spans(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(export, "_MOST_TEXT", 5000)
        monkeypatch.setattr(export, "_UNITIG_SPAN", 100)
        monkeypatch.setattr(export, "_BLOCK_SPAN", 100)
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


def test_an_empty_index_gives_headers_and_zeros(tmp_path):
    index = obikmer.build(model.write_fasta(tmp_path / "none.fa", [("short", "ACGT")]), tmp_path / "index")
    assert (text(index.dump), text(index.unitigs), list(index.blocks())) == ("kmer\tnone\n", "", [])
    read = model.SAMPLES[0][0][:40]
    result = index.query(model.write_fasta(tmp_path / "read.fa", [("read", read)]))
    assert (result.kmers.tolist(), result.found.tolist(), result.values.tolist()) == ([10], [0], [[0]])
    assert index.lookup(read[:31]).values.tolist() == [[0]]
