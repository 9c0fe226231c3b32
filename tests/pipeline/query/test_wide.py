"""Many samples that share little: every output against the oracle, however it is added up and cut."""

import io
import json
import random

import numpy as np
import pytest

import obikmer
from tests import oracle
from tests.query_model import IN_SHARDS, bases, search_with, write_fasta

K, N_SAMPLES = 21, 150
_rng = random.Random(23)
CORE, OWN = bases(_rng, 300), [bases(_rng, 90) for _ in range(N_SAMPLES)]
LABELS = [f"s{n:03}" for n in range(N_SAMPLES)]
# Each sample has its own read, part of the one before's, and a stretch of the core, some several times.
SAMPLES = [
    [OWN[n], OWN[n - 1][:50], *[CORE[(at := _rng.randrange(200)) : at + 100]] * (1 + n % 3)]
    for n in range(N_SAMPLES)
]
ROWS = oracle.table([oracle.sample_counts(sample, K, 0) for sample in SAMPLES])
# Private reads come first and last, so what a search learnt from one batch is wrong for the next.
READS = [
    *OWN[:60],
    *(CORE[at : at + 70] for at in range(0, 230, 5)),
    "ACGT",
    CORE * 3 + "".join(OWN[::9]),
    *OWN[60:],
]
KINDS = {
    "dense": {},
    "mphf": {"layout": "mphf"},
    "fingerprints": {"evidence": "approx", "b": 32},
    "windows": {"evidence": "approx", "b": 32, "z": 4},
}
SIZES = {
    "whole": {},
    "little room": {"answer_bytes": 20_000},
    "shards": IN_SHARDS | {"batch_letters": 8000, "answer_bytes": 20_000, "round_bytes": None},
    "regrouped": IN_SHARDS | {"n_shards": 16, "batch_letters": 2000, "round_bytes": None, "most_bins": 40},
}


@pytest.fixture(scope="module", params=KINDS)
def study(request, tmp_path_factory):
    """An index of two layers, the reads, and for each read its value at each position in each sample."""
    folder, z = tmp_path_factory.mktemp("wide"), KINDS[request.param].get("z", 1)
    paths = [
        write_fasta(folder / f"{label}.fa", enumerate(reads))
        for label, reads in zip(LABELS, SAMPLES, strict=True)
    ]
    index = obikmer.build(
        paths[:100], folder / "index", k=K, theta=0, partition_bits=1, **KINDS[request.param]
    )
    values = []
    for read in READS:
        rows = np.array([ROWS.get(kmer, [0] * N_SAMPLES) for kmer in oracle.windows(read, K)], int)
        values.append(
            np.array([rows[i : i + z].min(0) for i in range(len(rows) - z + 1)], int).reshape(-1, N_SAMPLES)
        )
    return index.add(paths[100:]), write_fasta(folder / "reads", enumerate(READS)), values


def lines(index, reads, **options):
    index.write_query(reads, file := io.BytesIO(), header=False, **options)
    return file.getvalue().decode().splitlines()


def long_rows(values, least=1, top=None):
    for read, positions in enumerate(values):
        hits = [(label, n) for label, n in zip(LABELS, (positions > 0).sum(0), strict=True) if n >= least]
        for label, n in sorted(hits, key=lambda hit: -hit[1])[:top] if top else hits:
            yield f"{read}\t{label}\t{len(positions)}\t{n}"


@pytest.mark.parametrize("sizes", SIZES)
def test_every_output_equals_the_oracles(study, monkeypatch, sizes):
    index, reads, values = study
    search_with(monkeypatch, **SIZES[sizes])
    assert lines(index, reads, format="long") == list(long_rows(values))
    assert lines(index, reads, format="long", top=3, min_value=31) == list(long_rows(values, 31, 3))
    table = [list(map(int, line.split("\t")[3:])) for line in lines(index, reads, workers=1)]
    assert table == [(positions > 0).sum(0).tolist() for positions in values]
    means = index.query(reads, value="mean", sparse=True).values
    assert means.toarray().tolist() == [(each.sum(0) / max(len(each), 1)).tolist() for each in values]
    assert means.nnz == np.count_nonzero(table)


@pytest.mark.parametrize("sizes", [{}, IN_SHARDS], ids=["whole", "shards"])
def test_the_detail_lists_the_samples_that_are_kept(study, monkeypatch, sizes):
    index, reads, values = study
    search_with(monkeypatch, **sizes | {"round_bytes": None})
    objects = map(json.loads, lines(index, reads, format="jsonl", detail=True, min_value=40))
    expected = {
        str(read): {
            label: at.tolist() for label, at in zip(LABELS, positions.T, strict=True) if (at > 0).sum() >= 40
        }
        for read, positions in enumerate(values)
    }
    assert {one["id"]: one["values_at"] for one in objects} == {r: hit for r, hit in expected.items() if hit}


@pytest.mark.parametrize("sizes", ["little room", "shards", "regrouped"])
@pytest.mark.parametrize("study", ["dense"], indirect=True)
def test_a_cluster_gives_the_same(study, monkeypatch, process_cluster, sizes):
    index, reads, values = study
    search_with(monkeypatch, **SIZES[sizes] | {"small_input": 0})
    assert lines(index, reads, format="long", scheduler=process_cluster.address) == list(long_rows(values))


@pytest.mark.parametrize("study", ["dense"], indirect=True)
def test_a_regrouped_query_reads_the_index_in_one_round(study, monkeypatch, tmp_path):
    search_with(monkeypatch, **SIZES["regrouped"])
    study[0].query(study[1], report=tmp_path / "report.json")
    phases = [phase["name"] for phase in json.loads((tmp_path / "report.json").read_text())["phases"]]
    assert phases.count("search") == 1
    assert phases.count("regroup") > 2


def test_lookup_gives_whole_rows(study):
    kmers = [*list(ROWS)[::7], *oracle.windows(CORE, K), "A" * K]
    expected = [list(ROWS.get(kmer, [0] * N_SAMPLES)) for kmer in kmers]
    assert study[0].lookup(kmers).values.tolist() == expected
    study[0].write_lookup(kmers, file := io.BytesIO(), header=False)
    assert [list(map(int, line.split()[1:])) for line in file.getvalue().splitlines()] == expected


def test_reads_of_one_sample_take_one_batch_where_their_table_would_take_several(monkeypatch, tmp_path):
    index = obikmer.build(
        [write_fasta(tmp_path / f"s{n}.fa", [("r", own)]) for n, own in enumerate(OWN)], tmp_path / "index"
    )
    many = {f"r{n}": OWN[n % N_SAMPLES] for n in range(20_000)}
    search_with(monkeypatch, answer_bytes=8 << 20)
    index.write_query(many, io.BytesIO(), format="long", report=tmp_path / "report.json")
    [phase] = json.loads((tmp_path / "report.json").read_text())["phases"]
    assert phase["tasks_done"] == 1
