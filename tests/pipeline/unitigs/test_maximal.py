"""Maximal unitigs, their links and their matrix, against the graph in plain Python and against BCALM."""

import io
import os
import random
import shutil
import subprocess
from decimal import Decimal

import pytest

import obikmer
from obikmer.cli.app import run
from obikmer.errors import StoreError
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.unitigs import exchange
from obikmer.store.arrays import chunk_path
from obikmer.store.store import open_store
from tests import graph_model, oracle
from tests.support import awkward_reads, mutated, random_bases, write_fasta


def samples_for(k):
    """Three samples with branches, hairpins, palindromes, cycles and a unitig of many fragments."""
    rng = random.Random(k)
    genome, ring, half = random_bases(rng, 600), random_bases(rng, 300), random_bases(rng, k // 2)
    return {
        "a": [*awkward_reads(rng, genome, 30), ring + ring[:100], "A" * k, random_bases(rng, 1500)],
        "b": [mutated(rng, genome, 0.01), ring[:150], "A" + half + oracle.reverse_complement(half) + "C"],
        "c": [*awkward_reads(rng, genome, 30), random_bases(rng, k), "T" * (k + 5)],
    }


def indexed(folder, samples, k, *, stepwise=False, **options):
    first, *others = (write_fasta(folder / f"{name}.fa", reads) for name, reads in samples.items())
    index = obikmer.build([first] if stepwise else [first, *others], folder / "i", k=k, theta=0, **options)
    for file in others if stepwise else ():
        index.add(file)
    return obikmer.open(folder / "i")


def graph_of(index, labels, **options):
    """The sequences by name, the links, the rows of the matrix by name, and each segment's further tags."""
    gfa, matrix = io.BytesIO(), io.BytesIO()
    index.unitigs(gfa, maximal=True, format="gfa", matrix=matrix, **options)
    header, *lines = (line.split("\t") for line in gfa.getvalue().decode().splitlines())
    segments, links = ([line[1:] for line in lines if line[0] == kind] for kind in "SL")
    assert header == ["H", "VN:Z:1.0"]
    assert [(name, tag) for name, _, tag, *_ in segments] == [
        (str(number), f"LN:i:{len(bases)}") for number, (_, bases, *_) in enumerate(segments)
    ]
    assert {link[4] for link in links} <= {f"{index.k - 1}M"}
    columns, *rows = (line.split("\t") for line in matrix.getvalue().decode().splitlines())
    assert columns == ["unitig", *(("sample", "value") if "matrix_format" in options else labels)]
    sequences = {name: bases for name, bases, *_ in segments}
    links = sorted(graph_model.either_way(tuple(link[:4])) for link in links)
    return sequences, links, rows, [segment[3:] for segment in segments]


def check(index, samples, *, value="fraction", factor=1, **options):
    k, columns = index.k, [oracle.count(reads, index.k) for reads in samples.values()]
    sequences, links, rows, tags = graph_of(index, samples, value=value, **options)
    assert graph_model.kmers_of(sequences.values(), k) == graph_model.unitigs(set().union(*columns))
    assert links == graph_model.links(sequences, k)

    def mean(column, kmers):
        total = sum(factor * column[kmer] if value == "mean" else kmer in column for kmer in kmers)
        return f"{Decimal(total) / len(kmers):.6f}"

    kmers = {name: oracle.windows(bases, k) for name, bases in sequences.items()}
    expected = [[name, *(mean(column, own) for column in columns)] for name, own in kmers.items()]
    if "matrix_format" in options:
        cells = ((name, zip(samples, row, strict=True)) for name, *row in expected)
        expected = [[name, *cell] for name, row in cells for cell in row if float(cell[1])]
    assert rows == expected
    depths = [factor * sum(column[kmer] for column in columns for kmer in own) for own in kmers.values()]
    assert tags == [[f"KC:i:{depth}"] * (index.payload == "counts") for depth in depths]


@pytest.mark.parametrize("k", [11, 12, 31, 32, 33, 34, 63])
@pytest.mark.parametrize("layout", ["dense", "mphf"])
def test_the_graph_is_the_oracles_after_adds_and_with_any_partitions(tmp_path, k, layout):
    samples = samples_for(k)
    index = indexed(tmp_path, samples, k, stepwise=k % 2 == 0, partition_bits=k % 3, layout=layout)
    check(index, samples, value="mean" if k % 2 else "fraction")


@pytest.mark.parametrize("k", [20, 31, 62])
def test_tiny_tasks_regroup_split_crowded_minimizers_and_join_in_rounds(tmp_path, monkeypatch, k):
    samples, phases, rng = samples_for(k), [], random.Random(1)
    # Variants around one palindrome, half of which are palindromes too.
    core = random_bases(rng, k // 2 - 2)
    halves = [random_bases(rng, 8) + core for _ in range(60)]
    samples["d"] = [a + oracle.reverse_complement(rng.choice([a, rng.choice(halves)])) for a in halves]
    index = indexed(tmp_path, samples, k)
    divide, read = exchange.Exchange.divide, exchange.Exchange.read

    def dividing(*arguments):
        phases.append(divide(*arguments))
        return phases[-1]

    def reading(self, bins):
        # Only a single block may be larger than a task.
        assert len(bins.blocks) == 1 or bins.sizes.sum() <= 300
        return read(self, bins)

    monkeypatch.setattr(exchange.Exchange, "divide", dividing)
    monkeypatch.setattr(exchange.Exchange, "read", reading)
    check(index, samples, value="mean", workers=1, _sizes=TaskSizes(fragment_words=300))
    _, crowded, regrouped = phases[0]
    assert crowded
    assert regrouped
    assert 5 < len(phases) < 25


@pytest.mark.parametrize(
    ("payload", "value"), [("counts", "mean"), ("counts", "fraction"), ("presence", "fraction")]
)
def test_the_long_matrix_has_the_values_that_are_not_zero(tmp_path, payload, value):
    rng = random.Random(2)
    genome = random_bases(rng, 400)
    samples = {f"s{n}": awkward_reads(rng, genome, n % 4) + [genome[:50]] * (n % 3) for n in range(40)}
    index, small = indexed(tmp_path, samples, 31, payload=payload), TaskSizes(fragment_words=20_000)
    check(index, samples, value=value, matrix_format="long", _sizes=small)


def test_segments_have_their_depths_without_a_matrix(tmp_path):
    bases, gfa = random_bases(random.Random(0), 130), io.BytesIO()
    indexed(tmp_path, {"a": [bases] * 5, "b": [bases[:40]]}, 31).unitigs(gfa, maximal=True, format="gfa")
    assert gfa.getvalue().split()[-2:] == [b"LN:i:130", b"KC:i:510"]


def test_a_sum_of_the_greatest_counts_does_not_overflow(tmp_path):
    bases = random_bases(random.Random(0), 3000)
    samples = {"a": [bases], "b": [bases[:2000]]}
    for name, [own] in samples.items():
        (tmp_path / f"{name}.fa").write_text(f">u;size={2**32 - 1}\n{own}\n")
    index = obikmer.build(sorted(tmp_path.iterdir()), tmp_path / "i", theta=0, abundances=True)
    check(index, samples, value="mean", factor=2**32 - 1)


def test_the_choices_of_filter_give_the_graph_of_the_filtered_index(tmp_path):
    samples = samples_for(31)
    index = indexed(tmp_path, samples, 31)
    del samples["a"]
    check(index, samples, drop="a")


def test_an_empty_index_has_an_empty_graph(tmp_path):
    assert graph_of(indexed(tmp_path, {"a": ["ACGT"]}, 31), "a") == ({}, [], [], [])


def test_a_cluster_assembles_an_index_in_a_bucket_and_leaves_no_scratch(tmp_path, s3, process_cluster):
    samples = samples_for(31)
    files = [write_fasta(tmp_path / f"{name}.fa", reads) for name, reads in samples.items()]
    index = obikmer.build(files, f"{s3}/i", theta=0, partition_bits=1)
    check(index, samples, matrix_format="long", scheduler=process_cluster.address, scratch=f"{s3}/scratch")
    assert not open_store(f"{s3}/scratch").list()


@pytest.mark.parametrize("k", [31, 20])
def test_the_command_writes_the_unitigs_of_bcalm(tmp_path, k):
    if not shutil.which("bcalm") and os.environ.get("OBIKMER_TEST_SERVICES") != "required":
        pytest.skip("BCALM is not installed")
    reads = [read.upper().replace("U", "T") for reads in samples_for(k).values() for read in reads]
    indexed(tmp_path, {"a": [read for read in reads if set(read) <= set("ACGT")]}, k, payload="set")
    bcalm = ["bcalm", "-in", "a.fa", "-kmer-size", str(k), "-abundance-min", "1", "-minimizer-size", "5"]
    subprocess.run([*bcalm, "-nb-cores", "1"], cwd=tmp_path, check=True, capture_output=True)
    assert run(["unitigs", str(tmp_path / "i"), "--maximal", "-o", str(tmp_path / "ours.fa")]) == 0
    ours, theirs = ((tmp_path / name).read_text().splitlines() for name in ("ours.fa", "a.unitigs.fa"))
    assert graph_model.kmers_of(ours[1::2], k) == graph_model.kmers_of(theirs[1::2], k)
    assert ours[::2] == [f">{number} LN:i:{len(bases)}" for number, bases in enumerate(ours[1::2])]


def test_a_damaged_block_is_an_error_that_leaves_no_file(tmp_path, monkeypatch):
    index, write = indexed(tmp_path, samples_for(31), 31), exchange.write_block

    def spoiling(store, path, *arguments):
        bins = write(store, path, *arguments)
        store.write(chunk_path(path), store.read(chunk_path(path))[::-1])
        return bins

    monkeypatch.setattr(exchange, "write_block", spoiling)
    (folder := tmp_path / "out").mkdir()
    with pytest.raises(StoreError, match="intermediate file is damaged"):
        index.unitigs(folder / "u.fa", maximal=True, matrix=folder / "u.tsv", scratch=folder)
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("payload", "options", "cause"),
    [
        ("counts", {"format": "gfa"}, "--format gfa needs --maximal"),
        ("counts", {"matrix": "m.tsv"}, "--matrix needs --maximal"),
        ("counts", {"maximal": True, "format": "dot"}, "fasta or gfa"),
        ("counts", {"maximal": True, "value": "mean"}, "--value needs --matrix"),
        ("counts", {"maximal": True, "matrix": "./u.fa"}, "a place of its own"),
        ("presence", {"maximal": True, "matrix": "m.tsv", "value": "mean"}, "needs counts"),
        ("counts", {"maximal": True, "matrix_format": "long"}, "--matrix-format needs --matrix"),
        ("set", {"maximal": True, "matrix": "m.tsv"}, "has no --matrix"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, monkeypatch, payload, options, cause):
    index = indexed(tmp_path, {"a": ["ACGT" * 10]}, 31, payload=payload)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(obikmer.UsageError, match=cause):
        index.unitigs("u.fa", **options)
    assert sorted(os.listdir()) == ["a.fa", "i"]


def test_fasta_under_the_name_of_a_graph_is_pointed_out(tmp_path, caplog):
    index = indexed(tmp_path, {"a": ["ACGT" * 10]}, 31)
    index.unitigs(tmp_path / "u.gfa", maximal=True, format="gfa")
    assert "--format gfa" not in caplog.text
    index.unitigs(tmp_path / "u.gfa", maximal=True)
    assert "--format gfa" in caplog.text
