"""Simulated studies: what is planted comes back, and what is not does not."""

import random
import sys

import fsspec
import numpy as np
import pytest

import obikmer
from obikmer.cli import app
from tests import oracle
from tests.pipeline.association.studies import contigs_of, indexed, rows_of
from tests.support import mutated, random_bases

GROUPS = {"by": "status", "case": "ill"}


def reads_of(rng, genome, depth):
    """Reads of 100 bases from a circle, of which a fifth have an error."""
    circle, reads = genome + genome[:100], []
    for start in rng.choices(range(len(genome)), k=round(depth * len(genome) / 100)):
        read, wrong = circle[start : start + 100], rng.randrange(500)
        reads.append(read[:wrong] + rng.choice("ACGT") + read[wrong + 1 :] if wrong < 100 else read)
    return reads


def kmers_in(sequences):
    return set(oracle.count(sequences, 31))


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """20 cases with a plasmid and 20 controls, at depths that vary fourfold. One case has a bloom."""
    rng = random.Random(1)
    plasmid, blooming, *others = (random_bases(rng, size) for size in (500, 500, *[3000] * 8))
    samples = []
    for number in range(40):
        depth = 2 * 4 ** rng.random()
        reads = [
            read for genome in others for read in reads_of(rng, genome, depth * rng.lognormvariate(0, 0.7))
        ]
        reads += reads_of(rng, blooming, depth * (100 if number == 0 else 1))
        samples.append(reads + reads_of(rng, plasmid, rng.uniform(5, 30) * (number < 20)))
    index = indexed(tmp_path_factory.mktemp("cohort"), samples, {"status": ["ill"] * 20 + ["well"] * 20})
    return index, kmers_in([plasmid + plasmid[:30]]), kmers_in([blooming + blooming[:30]])


def test_a_plasmid_comes_back_and_a_bloom_does_not(cohort, tmp_path, caplog):
    index, plasmid, bloom = cohort
    found = index.associate(tmp_path, **GROUPS, min_length=100)
    contigs = contigs_of(tmp_path)
    assert len(kmers_in(contigs) & plasmid) >= 0.95 * len(plasmid)
    own = np.array([kmers_in([contig]) <= plasmid for contig in contigs])
    assert found.length[own].sum() >= 0.95 * sum(map(len, contigs))
    assert (found.effect[own] > 0.9).all()
    assert not kmers_in(contigs) & bloom
    assert not caplog.messages
    assert found.to_pandas()["length"].tolist() == list(map(len, contigs))


def test_a_shuffled_phenotype_seldom_gives_anything(cohort, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # As without the extra, which also saves time.
    runs = [cohort[0].associate(tmp_path, **GROUPS, permute=seed) for seed in range(40)]
    assert sum(run.n_significant > 0 for run in runs) <= 4
    assert "There will be no picture" in caplog.text
    assert sorted(file.name for file in tmp_path.iterdir()) == ["contigs.fa", "contigs.tsv", "matrix.tsv"]


def test_deeper_cases_are_warned_of(tmp_path, caplog):
    rng = random.Random(2)
    genome = random_bases(rng, 1000)
    samples = [reads_of(rng, genome, rng.uniform(2, 3) * (1 + 0.6 * (number < 12))) for number in range(24)]
    indexed(tmp_path, samples, {"status": ["ill"] * 12 + ["well"] * 12}).associate(tmp_path / "out", **GROUPS)
    assert "imbalance of depth" in caplog.text


def test_coordinates_as_covariates_remove_a_lineage_and_keep_the_cause(tmp_path):
    rng = random.Random(3)
    core, marker, gene = (random_bases(rng, size) for size in (6000, 150, 150))
    lineages, samples, status = ([core], [mutated(rng, core, 0.03), marker]), [], []
    for number in range(60):
        chromosome, *islands = lineages[number % 2]
        is_ill = (number % 2 == 1) != (number < 12)
        samples.append([mutated(rng, chromosome, 0.003), *islands, *[gene] * is_ill])
        status.append("ill" if is_ill else "well")
    index, sheet = indexed(tmp_path, samples, {"status": status}, payload="presence"), tmp_path / "axes.tsv"

    def reported(options):
        line = f"associate {index.url} -q --by status --case ill -o {tmp_path}/out {options}"
        assert app.run(line.split()) == 0
        return kmers_in(contigs_of(tmp_path / "out"))

    assert reported("") >= kmers_in([marker, gene])
    assert reported("--test linear") >= kmers_in([marker, gene])
    line = f"distance {index.url} -q --metric mash --coordinates {sheet} --axes 3 -o {tmp_path}/mash.tsv"
    assert app.run(line.split()) == 0
    header, points = rows_of(sheet)
    assert header == ["sample", "PC1", "PC2", "PC3"]
    np.testing.assert_allclose(list(points.values()), index.distance("mash").pcoa(3).coordinates, rtol=1e-9)
    index.annotate(sheet)
    adjusted = reported("--covariate PC1")
    assert adjusted >= kmers_in([gene])
    assert not adjusted & kmers_in([marker])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Ten unrelated samples, of which the first five share a gene."""
    rng = random.Random(4)
    gene, status = random_bases(rng, 60), ["ill"] * 5 + ["well"] * 5
    samples = [[random_bases(rng, 500), *[gene] * (one == "ill")] for one in status]
    metadata = {"status": status, "ward": ["upper"] * 5 + ["lower"] * 5, "few": [*"aa   bb   "]}
    return indexed(tmp_path_factory.mktemp("small"), samples, metadata)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"by": "few", "case": "a"}, "too small for anything to be significant: with 2 cases and 2 controls"),
        ({"test": "fisher", "fdr": 0.005}, "no p can be under 0.0079"),
        ({"covariates": "ward"}, "covariates determine the phenotype"),
        ({"covariates": "ward", "test": "wilcoxon"}, "takes no --covariate"),
        ({"case": None, "test": "fisher"}, "compares two groups"),
        ({"by": "colour"}, "no sample has that key"),
        ({"fdr": 5}, "0.05 for 5%"),
        ({"min_samples": 11}, "more than the 10 samples"),
        ({"memory": "1M"}, "memory"),
    ],
)
def test_a_study_that_cannot_work_is_refused_and_leaves_nothing(small, tmp_path, choices, message):
    with pytest.raises(obikmer.UsageError, match=message):
        small.associate(tmp_path / "new/out", **GROUPS | choices)
    assert not list(tmp_path.iterdir())


def test_small_groups_are_warned_of_and_a_long_matrix_has_no_zeros(small, tmp_path, caplog):
    found = small.associate(tmp_path, **GROUPS, test="fisher", matrix_format="long")
    assert "may be too small" in caplog.text
    assert found.p.tolist() == pytest.approx([2 / 252])
    lines = (tmp_path / "matrix.tsv").read_text().splitlines()
    assert lines == ["id\tsample\tvalue", *(f"0\ts00{number}\t1.000000" for number in range(5))]


def test_with_nothing_to_test_the_files_have_only_headers(small, tmp_path):
    found = small.associate(tmp_path, **GROUPS, min_samples=6, kmers=True)
    assert (found.n_tested, contigs_of(tmp_path)) == (0, [])
    assert [rows_of(tmp_path / f"{name}.tsv")[1] for name in ("contigs", "matrix", "kmers")] == [{}] * 3
    assert (tmp_path / "associations.png").read_bytes().startswith(b"\x89PNG")


def test_results_may_go_to_a_bucket(small, s3, tmp_path):
    small.associate(f"{s3}/found/", **GROUPS, scratch=f"{s3}/scratch")
    small.associate(tmp_path, **GROUPS)
    bucket = fsspec.filesystem("s3", skip_instance_cache=True)
    stored = bucket.cat(bucket.find(s3))
    assert {name.rpartition("/found/")[2]: data for name, data in stored.items()} == {
        file.name: file.read_bytes() for file in tmp_path.iterdir()
    }
