"""A query that goes to the index in shards gives the very rows of one that does not, and reads it once."""

import gzip
import io
import json
import os
import random
import shutil
import threading

import pytest

import obikmer
from benchmarks.hosting import web_host
from obikmer.errors import InputError, StoreError
from obikmer.pipeline.search import records, shards
from obikmer.runtime.resources import INTERPRETER_BYTES
from obikmer.store.store import open_store
from tests import query_model as model
from tests.query_model import IN_SHARDS, QUERIES, bases, search_with, write_fasta
from tests.seqio.reading import dna


def output(index, inputs, **options):
    file = io.BytesIO()
    index.write_query(inputs, file, **options)
    return file.getvalue()


def phases_in(report):
    return [phase["name"] for phase in json.loads(report.read_text())["phases"]]


def write_fastq(path, records, width=None):
    """Every line of scores starts with @, and with a `width` every third with +, to mislead a splitter."""

    def lines(text, marks=""):
        cut = [text[i : i + width] for i in range(0, len(text), width)] if width and text else [text]
        return "\n".join(marks[n % 3] + line[1:] if marks and line else line for n, line in enumerate(cut))

    path.write_text("".join(f"@{n}\n{lines(s)}\n+\n{lines('I' * len(s), '@I+')}\n" for n, s in records))
    return path


@pytest.fixture
def index(request, tmp_path_factory):
    return model.collection(getattr(request, "param", "counts"), tmp_path_factory).index


@pytest.fixture
def in_shards(monkeypatch, tmp_path):
    """Call it to send small queries through scratch, which must be left empty."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    yield lambda: search_with(monkeypatch, **IN_SHARDS)
    assert not list((tmp_path / "tmp").iterdir())


@pytest.mark.parametrize("index", ["counts", "layers", "set", "windows"], indirect=True)
def test_every_form_of_answer_is_the_same_through_shards(index, tmp_path, in_shards):
    path = write_fasta(tmp_path / "queries.fa", QUERIES)
    forms = [{}, {"format": "fasta", "min_fraction": 0.5}, {"format": "jsonl", "detail": True}]
    forms += [{"value": "mean"}] * (index.payload == "counts")
    expected, values = [output(index, path, **form) for form in forms], index.query(path).values
    in_shards()
    assert [output(index, path, workers=2, **form) for form in forms] == expected
    assert index.query(path, workers=1, report=tmp_path / "r.json").values.tolist() == values.tolist()
    assert phases_in(tmp_path / "r.json").count("search") > 1


def test_long_kmers_go_through_shards(tmp_path, in_shards):
    index, path = model.Collection(tmp_path, k=63).index, write_fasta(tmp_path / "queries.fa", QUERIES)
    expected = output(index, path)
    in_shards()
    assert output(index, path) == expected


def test_inputs_of_every_kind_keep_their_order(index, tmp_path, in_shards):
    fasta = write_fasta(tmp_path / "a.fa", QUERIES)
    (tmp_path / "b.fa.gz").write_bytes(gzip.compress(fasta.read_bytes()))
    (tmp_path / "windows.fa").write_bytes(fasta.read_bytes().replace(b"\n", b"\r\n"))
    (tmp_path / "empty.fa").touch()
    files = [
        fasta,
        write_fastq(tmp_path / "c.fq", QUERIES),
        write_fastq(tmp_path / "wrapped.fq", QUERIES, 25),
    ]
    files += [tmp_path / name for name in ("b.fa.gz", "empty.fa", "windows.fa", "a.fa")]
    expected = output(index, [files[0], *files])
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[fasta.read_bytes()], daemon=True).start()
    in_shards()
    assert output(index, [files[0], pipe, *files[1:]], workers=2) == expected


def test_a_bad_record_is_named_as_it_is_without_splits(index, tmp_path, in_shards):
    path = write_fastq(tmp_path / "bad.fq", QUERIES)
    path.write_text(path.read_text().replace("@foreign\n", "@foreign\nA"))
    with pytest.raises(InputError) as whole:
        output(index, path)
    in_shards()
    with pytest.raises(InputError) as split:
        output(index, path)
    assert str(split.value) == str(whole.value)


def test_damage_in_scratch_is_an_error(index, tmp_path, in_shards, monkeypatch):
    def spoil(store, path, *content, write=shards.write_block):
        block = write(store, path, *content)
        store.write(f"{path}/c.0", bytes(store.read(f"{path}/c.0")[::-1]))
        return block

    in_shards()
    monkeypatch.setattr(shards, "write_block", spoil)
    with pytest.raises(StoreError, match="intermediate file is damaged"):
        output(index, write_fasta(tmp_path / "queries.fa", QUERIES))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with an index, reads that are too many for one task, and their rows."""
    folder, rng = tmp_path_factory.mktemp("study"), random.Random(1)
    genome = bases(rng, 400_000)
    index = obikmer.build(write_fasta(folder / "g.fa", [("g", genome)]), folder / "index", partition_bits=3)
    starts = [rng.randrange(len(genome)) for _ in range(20_000)]
    reads = write_fastq(
        folder / "reads.fq", [(f"r{n}", genome[at : at + 150]) for n, at in enumerate(starts)]
    )
    return folder, index.info()["bytes"]["total"], output(index, reads)


def test_workers_read_the_inputs_and_fetch_the_index_once_between_them(study, process_cluster, monkeypatch):
    folder, size, rows = study
    monkeypatch.setattr(records, "PageReader", None)  # In this process, not in the workers.
    with web_host(folder) as host:
        index = obikmer.open(f"{host.url}/index")
        assert output(index, folder / "reads.fq", scheduler=process_cluster.address) == rows
    assert host.bytes <= 1.1 * size
    assert (
        output(obikmer.open(folder / "index"), folder / "reads.fq", scheduler=process_cluster.address) == rows
    )


def test_an_input_that_only_the_client_sees_is_read_there(study, process_cluster, tmp_path, monkeypatch, s3):
    folder, size, rows = study
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "private"))
    with web_host(folder) as host:
        options = {"scheduler": process_cluster.address, "scratch": f"{s3}/scratch"}
        assert output(obikmer.open(f"{host.url}/index"), "/proc/self/cwd/reads.fq", **options) == rows
    assert host.bytes <= 1.1 * size
    assert not open_store(s3).list()


def test_workers_that_share_no_folder_still_answer(study, process_cluster, tmp_path, monkeypatch, caplog):
    folder, _, rows = study
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", "/proc/self/cwd")
    monkeypatch.setattr(os, "getcwd", lambda: "/proc/self/cwd")
    assert (
        output(obikmer.open(folder / "index"), folder / "reads.fq", scheduler=process_cluster.address) == rows
    )
    assert "--scratch" in caplog.text
    assert not list(tmp_path.iterdir())


def test_many_threads_do_not_cut_a_query_into_several_sweeps(study, monkeypatch):
    folder, size, rows = study
    search_with(monkeypatch, n_shards=4, least_split=1)
    with web_host(folder) as host:
        assert output(obikmer.open(f"{host.url}/index"), folder / "reads.fq", workers=8) == rows
    assert host.bytes <= 1.1 * size


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A folder with an index, its size, limits that leave a cache of under half that, and its genome."""
    folder, genome = tmp_path_factory.mktemp("large"), dna(7_000_000)
    index = obikmer.build(write_fasta(folder / "g.fa", [("g", genome)]), folder / "index", partition_bits=3)
    size = index.info()["bytes"]["total"]
    return folder, size, {"memory": INTERPRETER_BYTES + size * 3 // 4, "workers": 1}, genome


@pytest.mark.parametrize("n_reads", [500, 10_000])
def test_an_index_that_outgrows_memory_is_fetched_once(large, tmp_path, monkeypatch, n_reads):
    (folder, size, limits, genome), rng = large, random.Random(n_reads)
    reads = [
        (f"r{n}", genome[(at := rng.randrange(len(genome) - 150)) : at + 150] if n % 2 else bases(rng, 150))
        for n in range(n_reads)
    ]
    path, expected = write_fastq(tmp_path / "x.fq", reads), write_fastq(tmp_path / "kept", reads[1::2])
    rows = output(obikmer.open(folder / "index"), path)
    search_with(monkeypatch, least_page=1000, small_input=10_000)
    # Nothing that was fetched can wait in TMPDIR.
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    limits = limits | {"scratch": tmp_path}
    with web_host(folder) as host:
        assert output(obikmer.open(f"{host.url}/index"), path, **limits) == rows
    assert host.bytes <= 1.1 * size
    with web_host(folder) as host:
        obikmer.open(f"{host.url}/index").screen(path, kept := io.BytesIO(), **limits)
    assert host.bytes <= 1.1 * size
    assert kept.getvalue() == expected.read_bytes()


@pytest.mark.parametrize("sizes", [{}, {"batch_letters": 257}, IN_SHARDS], ids=["whole", "cut", "sharded"])
def test_sequences_in_memory_give_the_rows_of_a_file(index, tmp_path, monkeypatch, sizes):
    expected = output(index, write_fasta(tmp_path / "queries.fa", QUERIES), format="fasta", detail=True)
    search_with(monkeypatch, **sizes)
    assert output(index, dict(QUERIES), format="fasta", detail=True) == expected
