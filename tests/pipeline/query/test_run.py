"""Every output of a query against the oracle, wherever batches and pages end."""

import csv
import errno
import gzip
import io
import json
import math
import random
import threading
import tracemalloc

import numpy as np
import pytest
from distributed import Client, LocalCluster

import obikmer
from obikmer.errors import InputError, ObikmerError, UsageError
from tests import query_model as model
from tests.query_model import QUERIES, bases, search_with, write_fasta

every_kind = pytest.mark.parametrize("collection", model.KINDS, indirect=True)


@pytest.fixture
def collection(request, tmp_path_factory):
    return model.collection(getattr(request, "param", "counts"), tmp_path_factory)


@pytest.fixture
def queries(tmp_path):
    return write_fasta(tmp_path / "queries.fa", QUERIES)


@pytest.fixture(params=["one batch", "small pages", "small batches"])
def cuts(request, monkeypatch):
    if request.param != "one batch":
        search_with(monkeypatch, batch_letters=257, least_page=1 if request.param == "small pages" else 1000)


def output(index, inputs, **options):
    file = io.BytesIO()
    index.write_query(inputs, file, **options)
    return file.getvalue()


def table(text):
    return list(csv.reader(io.StringIO(text.decode()), delimiter="\t"))


def close_to(values):
    return pytest.approx(values, abs=5.01e-7, rel=0)


def hits(collection, sequence, value="count", detail=False):
    answer = collection.answer(sequence, value)
    hit = {label: i for i, label in enumerate(collection.labels) if answer.values[i]}
    samples = close_to({label: answer.values[i] for label, i in hit.items()})
    positions = {"found_at": answer.found_at, "values_at": {x: answer.values_at[i] for x, i in hit.items()}}
    return {"kmers": answer.kmers, "found": answer.found, "samples": samples} | (positions if detail else {})


def richest_value(collection):
    return "mean" if collection.payload == "counts" else "fraction"


@every_kind
def test_the_table_has_each_records_totals_in_order(collection, queries, cuts):
    header, *rows = table(output(collection.index, queries))
    answers = [(name, collection.answer(sequence)) for name, sequence in QUERIES]
    assert header == ["id", "kmers", "found", *collection.labels]
    assert rows == [[name, *map(str, [a.kmers, a.found, *a.values])] for name, a in answers]


@pytest.mark.parametrize("collection", ["layers", "windows"], indirect=True)
@pytest.mark.parametrize("value", ["fraction", "mean"])
def test_fractions_and_means_are_over_the_kmers(collection, queries, value):
    rows = table(output(collection.index, queries, value=value, header=False))
    for row, (_, sequence) in zip(rows, QUERIES, strict=True):
        assert list(map(float, row[3:])) == close_to(collection.answer(sequence, value).values)


@every_kind
def test_json_lines_list_the_samples_hit_and_their_positions(collection, queries, cuts):
    value = richest_value(collection)
    lines = output(collection.index, queries, format="jsonl", value=value, detail=True).splitlines()
    expected = [{"id": name} | hits(collection, sequence, value, detail=True) for name, sequence in QUERIES]
    assert list(map(json.loads, lines)) == expected


@pytest.mark.parametrize("collection", ["counts", "windows"], indirect=True)
@pytest.mark.parametrize("detail", [False, True])
def test_fasta_gives_the_records_that_reach_the_least_fraction(collection, queries, cuts, detail):
    text = output(collection.index, queries, format="fasta", min_fraction=0.5, detail=detail).decode()
    lines = text.splitlines()
    headers = [line.split(" ", 1) for line in lines[::2]]
    records = [(name, json.loads(hit), line) for (name, hit), line in zip(headers, lines[1::2], strict=True)]
    every = [(f">{name}", hits(collection, sequence, detail=detail), sequence) for name, sequence in QUERIES]
    assert records == [record for record in every if 2 * record[1]["found"] >= record[1]["kmers"] > 0]


@pytest.mark.parametrize("collection", ["counts", "set", "windows"], indirect=True)
@pytest.mark.parametrize("least", [0, 0.3, 1])
def test_arrays_hold_what_the_table_does(collection, queries, cuts, least):
    value = richest_value(collection) if least else "count"
    result = collection.index.query(queries, value=value, min_fraction=least)
    answers = [(name, collection.answer(sequence, value)) for name, sequence in QUERIES]
    answers = [(name, a) for name, a in answers if a.found / max(a.kmers, 1) >= least]
    assert result.labels == collection.labels
    assert result.values.dtype == (np.float64 if least else np.int64)
    assert list(zip(*(array.tolist() for array in result[:4]), strict=True)) == [
        (name, a.kmers, a.found, a.values) for name, a in answers
    ]


def test_several_inputs_follow_one_another(collection, queries, tmp_path):
    reads, empty = tmp_path / "reads.fq.gz", write_fasta(tmp_path / "empty.fa", [])
    reads.write_bytes(gzip.compress("".join(f"@{n}\n{s}\n+\n{'I' * len(s)}\n" for n, s in QUERIES).encode()))
    header, *rows = table(output(collection.index, queries))
    assert table(output(collection.index, [reads, empty, queries])) == [header, *rows, *rows]
    assert table(output(collection.index, empty)) == [header]
    assert collection.index.query(empty).values.shape == (0, 3)


def test_odd_ids_stay_text(collection, tmp_path):
    names = [b"=1+1", b"-x", b'"q"', b"a\\b\x7f", "é".encode(), b"caf\xe9", b""]
    texts = ["=1+1", "-x", '"q"', "a\\b\x7f", "é", "café", ""]
    path = tmp_path / "odd.fa"
    path.write_bytes(b"".join(b">%b\nACGT\n" % name for name in names))
    lines = output(collection.index, path, format="jsonl").splitlines()
    assert [json.loads(line)["id"] for line in lines] == collection.index.query(path).ids.tolist() == texts
    cells = [line.split(b"\t")[0] for line in output(collection.index, path, header=False).splitlines()]
    assert cells == [b"'=1+1", b"'-x", b'"""q"""', *names[3:]]


def test_threads_and_worker_processes_write_the_same(collection, queries, monkeypatch):
    search_with(monkeypatch, batch_letters=1500)
    options = {"format": "fasta", "detail": True}
    expected = output(collection.index, queries, workers=1, **options)
    assert output(collection.index, queries, workers=3, **options) == expected
    ids = [name for name, _ in QUERIES]
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **model.LOOPBACK)
    with cluster, Client(cluster):
        assert output(collection.index, queries, **options) == expected
        assert collection.index.query(queries).ids.tolist() == ids


def test_one_worker_is_one_thread(collection, queries):
    class Watcher(io.BytesIO):
        def write(self, data):
            assert set(threading.enumerate()) <= before
            return super().write(data)

    before = set(threading.enumerate())
    collection.index.write_query(queries, Watcher(), workers=1)


def test_a_failed_write_stops_every_thread(collection, queries, cuts):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    before = set(threading.enumerate())
    with pytest.raises(OSError, match="No space"):
        collection.index.write_query(queries, Full(), workers=2)
    assert set(threading.enumerate()) <= before


def test_the_text_of_a_long_record_is_not_held_in_memory(collection, tmp_path):
    path = write_fasta(tmp_path / "long.fa", [("long", model.SAMPLES[0][0] * 4000)])
    options = {"format": "fasta", "detail": True, "workers": 1, "memory": "400M"}
    output(collection.index, write_fasta(tmp_path / "warm.fa", [("warm", "ACGT" * 99_999)]), **options)
    tracemalloc.start()
    try:
        collection.index.write_query(path, tmp_path / "hits.fa", **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40e6 < (tmp_path / "hits.fa").stat().st_size


def test_a_spool_without_a_folder_is_explained(collection, tmp_path, monkeypatch):
    queries = write_fasta(tmp_path / "long.fa", [("long", "N" * 5_000_000)])
    search_with(monkeypatch, batch_letters=1_000_000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(ObikmerError, match=r"gone: .* Set TMPDIR"):
        output(collection.index, queries, format="fasta")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "mean"}, "needs counts"),
        ({"value": "median"}, "--value"),
        ({"format": "csv"}, "--format"),
        ({"detail": True}, "--detail"),
        ({"min_fraction": 50}, "--min-fraction"),
        ({"min_fraction": math.nan}, "--min-fraction"),
        ({"memory": "10M"}, "the least that would do"),
    ],
)
@pytest.mark.parametrize("collection", ["presence"], indirect=True)
def test_impossible_options_are_refused_before_any_output(collection, queries, options, message):
    file = io.BytesIO()
    with pytest.raises(UsageError, match=message):
        collection.index.write_query(queries, file, **options)
    assert not file.getvalue()


def test_a_truncated_input_fails_the_query(collection, tmp_path):
    (tmp_path / "cut.fq").write_text("@a\nACGT\n+\nIIII\n@b\nACGT\n+\nI")
    with pytest.raises(InputError, match=r"cut\.fq"):
        output(collection.index, tmp_path / "cut.fq")


@pytest.mark.parametrize(("b", "z", "layers"), [(1, 1, 1), (8, 1, 1), (3, 3, 1), (4, 1, 3), (3, 2, 3)])
def test_false_positives_come_at_the_stated_rate_and_hide_nothing(tmp_path, b, z, layers):
    rng = random.Random(b)
    genomes = [write_fasta(tmp_path / f"g{i}.fa", [("g", bases(rng, 30_000))]) for i in range(layers)]
    index = obikmer.build(genomes[0], tmp_path / "index", theta=0, evidence="approx", b=b, z=z)
    for genome in genomes[1:]:
        index.add(genome)

    own = index.query(genomes)
    assert own.kmers.tolist() == own.found.tolist() == own.values.diagonal().tolist()
    assert own.kmers.tolist() == [30_000 - (31 + z - 1) + 1] * layers

    foreign = index.query(write_fasta(tmp_path / "foreign.fa", [("f", bases(rng, 1_000_000))]))
    expected = foreign.kmers[0] * (1 - (1 - 2.0**-b) ** layers) ** z
    # Neighbouring windows share k-mers, which widens the binomial spread by at most this factor.
    assert abs(foreign.found[0] - expected) < 4 * math.sqrt(expected * (2 * z - 1))
