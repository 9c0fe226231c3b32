"""Each k-mer's p and q against SciPy and statsmodels, and the contigs against a plain de Bruijn graph."""

import functools
import random

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from obikmer.pipeline.common.sizes import TaskSizes
from tests import graph_model, oracle
from tests.pipeline.association.studies import contigs_of, indexed, rows_of
from tests.support import mutated, random_bases


class Cohort:
    """Samples with gains and losses in the cases, equal totals, a constant row and an empty sample."""

    def __init__(self, folder, n, k=21, payload="counts", *, empty=True, **settings):
        rng = random.Random(n + k)
        core, gained, lost, *others = (random_bases(rng, k + size) for size in (20, 70, 50, 9, 9, 9, 9, 9))
        self.k, self.is_case = k, np.array([number % 5 < 2 for number in range(n)])
        self.age = np.array([rng.randrange(20, 80) + 9.5 * case for case in self.is_case])
        self.batch = np.array([rng.choice(["north", "south", "east"]) for _ in range(n)])
        samples = []
        for case in self.is_case:
            reads = [core] + [other for other in others for _ in range(rng.choice([0, 1, 1, 2, 40]))]
            for piece, rate in ((gained, 0.9 if case else 0.1), (lost, 0.1 if case else 0.9)):
                reads += [mutated(rng, piece, 0.004) for _ in range(3) if rng.random() < rate]
            samples.append(reads)
        samples[1] = samples[0] = samples[2]
        samples[3] = ["ACGT"] if empty else samples[3]
        status = ["ill" if case else "well" for case in self.is_case]
        metadata = {"status": status, "age": self.age, "batch": self.batch}
        # One more sample has no metadata, and must count for nothing.
        everyone = [[core, gained, random_bases(rng, 50)], *samples]
        metadata = {key: ["", *values] for key, values in metadata.items()}
        self.index = indexed(folder, everyone, metadata, k=k, payload=payload, **settings)
        table = oracle.table([oracle.count(reads, k) for reads in samples], payload)
        self.totals, self.payload = np.sum(list(table.values()), axis=0), payload
        self.rows = {kmer: row for kmer, row in table.items() if np.count_nonzero(row) >= 2}

    def wilcoxon(self, row):
        shares = np.array(row) / np.maximum(self.totals, 1)
        cases, controls = shares[self.is_case], shares[~self.is_case]
        p = stats.mannwhitneyu(cases, controls, method="asymptotic").pvalue if np.ptp(shares) else 1
        return np.sign(np.subtract.outer(cases, controls)).mean(), p

    def fisher(self, row):
        groups = [np.array(row)[group] > 0 for group in (self.is_case, ~self.is_case)]
        p = stats.fisher_exact([[held.sum(), (~held).sum()] for held in groups]).pvalue
        return groups[0].mean() - groups[1].mean(), p

    def linear(self, *columns):
        def fit(row):
            scales = self.totals.mean() / np.maximum(self.totals, 1) if self.payload == "counts" else 1
            values = np.log2(1 + np.array(row) * scales)
            model = OLS(values, np.column_stack([*columns, np.ones(len(row))]).astype(float)).fit()
            return (model.params[0], model.pvalues[0]) if np.ptp(values) else (0, 1)

        return fit

    def expected(self, test):
        effects, p = np.array(list(map(functools.cache(test), self.rows.values()))).T
        columns = zip(effects, p, stats.false_discovery_control(np.minimum(p, 1)), strict=True)
        return dict(zip(self.rows, columns, strict=True))

    def check(self, folder, reference, fdr, min_length=0, **options):
        found = self.index.associate(folder, kmers=True, fdr=fdr, min_length=min_length, **options)
        expected = {kmer: row for kmer, row in self.expected(reference).items() if row[2] <= fdr}
        header, kmers = rows_of(folder / "kmers.tsv")
        assert header == ["kmer", "effect", "p", "q"]
        assert (found.n_tested, found.n_significant) == (len(self.rows), len(expected))
        assert expected
        assert set(kmers) == set(expected)
        ours, theirs = (np.array([table[kmer] for kmer in expected]) for table in (kmers, expected))
        np.testing.assert_allclose(ours[:, 0], theirs[:, 0], rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(ours[:, 1:], theirs[:, 1:], rtol=1e-7)
        self.check_contigs(folder, kmers, min_length)

    def check_contigs(self, folder, kmers, min_length):
        sides = ({kmer for kmer, row in kmers.items() if (row[0] > 0) == side} for side in (True, False))
        unitigs = [own for side in sides for own in graph_model.unitigs(side)]
        contigs = contigs_of(folder)
        assert graph_model.kmers_of(contigs, self.k) == sorted(
            own for own in unitigs if len(own) + self.k - 1 >= min_length
        )
        (header, table), (samples, matrix) = rows_of(folder / "contigs.tsv"), rows_of(folder / "matrix.tsv")
        assert (header, samples) == (["id", "length", "effect", "p", "q"], ["id", *self.index.labels[1:]])
        assert list(table) == list(matrix) == [str(number) for number in range(len(contigs))]
        for contig, row, means in zip(contigs, table.values(), matrix.values(), strict=True):
            own = oracle.windows(contig, self.k)
            medians = np.median([kmers[kmer] for kmer in own], axis=0)
            assert row == pytest.approx([len(contig), *medians], rel=1e-9, abs=0)
            assert means == pytest.approx(np.mean([self.rows[kmer] for kmer in own], axis=0), abs=1e-6)
        assert [row[2] for row in table.values()] == sorted(row[2] for row in table.values())


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    return Cohort(tmp_path_factory.mktemp("counts"), 70)


@pytest.fixture(scope="module")
def presence(tmp_path_factory):
    return Cohort(tmp_path_factory.mktemp("presence"), 25, payload="presence", empty=False, n_added=6)


@pytest.mark.parametrize("fdr", [1, 0.05])
def test_wilcoxon_is_the_default_for_counts(counts, tmp_path, fdr):
    counts.check(tmp_path, counts.wilcoxon, fdr, by="status", case="ill")


@pytest.mark.parametrize("fdr", [1, 0.05])
def test_fisher_is_the_default_for_presence(presence, tmp_path, fdr):
    presence.check(tmp_path, presence.fisher, fdr, by="status", case="ill")


def test_fisher_takes_counts_as_presence(counts, tmp_path):
    counts.check(tmp_path, counts.fisher, 1, by="status", case="ill", test="fisher", min_length=25)


@pytest.mark.parametrize("fdr", [1, 0.05])
@pytest.mark.parametrize("payload", ["counts", "presence"])
def test_a_linear_model_allows_for_numbers_and_categories(payload, fdr, request, tmp_path):
    cohort = request.getfixturevalue(payload)
    model = cohort.linear(cohort.is_case, cohort.age, cohort.batch == "north", cohort.batch == "south")
    cohort.check(tmp_path, model, fdr, by="status", case="ill", covariates=["age", "batch", "AGE"])


def test_a_phenotype_may_be_a_number(counts, tmp_path):
    counts.check(tmp_path, counts.linear(counts.age), 1, by="age", test="linear")


@pytest.mark.parametrize("settings", [{"k": 45}, {"layout": "mphf"}], ids=["long k-mers", "mphf"])
def test_other_indexes_in_many_small_tasks(tmp_path, settings):
    cohort = Cohort(tmp_path / "cohort", 20, **settings)
    sizes = TaskSizes(fragment_words=300)
    cohort.check(tmp_path, cohort.wilcoxon, 0.5, by="status", case="ill", _sizes=sizes)


def test_the_files_are_the_same_on_a_cluster(counts, tmp_path, process_cluster):
    places = {
        "here": {},
        "there": {"scheduler": process_cluster.address, "_sizes": TaskSizes(fragment_words=3000)},
    }
    for name, options in places.items():
        counts.index.associate(tmp_path / name, by="status", case="ill", kmers=True, fdr=0.3, **options)
    here, there = ({file.name: file.read_bytes() for file in (tmp_path / name).iterdir()} for name in places)
    assert len(here) == 5
    assert here == there
