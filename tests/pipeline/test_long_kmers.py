"""Every verb at the lengths where one word fills and two begin and end, on the k-mers that are hard there."""

import io
import random

import numpy as np
import pytest

import obikmer
from tests import oracle
from tests.support import awkward_reads, dumped, random_bases, spectra_of, unitigs_of, write_fasta

LABELS = ("a", "b", "c")


def changed(kmer, position):
    return kmer[:position] + "CGTA"["ACGT".index(kmer[position])] + kmer[position + 1 :]


def hard_reads(rng, k):
    """Reads of exactly k: the least and the greatest k-mer, a palindrome, and twins in all but one base."""
    half, kmer = random_bases(rng, (k + 1) // 2), random_bases(rng, k)
    twins = [changed(kmer, position) for position in {0, max(k - 33, 0), max(k - 32, 0), k // 2, k - 1}]
    ends = ["A" * k, "T" * k, "A" * (k - 1) + "C", "C" + "A" * (k - 1), "G" + "T" * (k - 2) + "G"]
    return [kmer, kmer[1:], *twins, *ends, "T" * (k + 70), half + oracle.reverse_complement(half)]


class Study:
    """An index of two samples and an added one, and what it should hold."""

    def __init__(self, folder, k, theta, layout):
        rng = random.Random(k)
        genome, hard = random_bases(rng, 1500), hard_reads(rng, k)
        self.k, self.theta, self.folder, self.layout = k, theta, folder, layout
        self.reads = [awkward_reads(rng, genome, 60) + hard[n::2] for n in range(3)]
        self.foreign = [*awkward_reads(rng, genome, 30), *hard_reads(rng, k), changed(hard[0], 1), genome]
        self.columns = [oracle.sample_counts(reads, k, theta) for reads in self.reads]
        self.rows = oracle.table(self.columns)
        self.files = [write_fasta(folder / f"{n}.fa", r) for n, r in zip(LABELS, self.reads, strict=True)]
        self.index = self.build(self.files[:2], "i", partition_bits=1)
        self.index.add(self.files[2])

    def build(self, files, name, **options):
        return obikmer.build(
            files, self.folder / name, k=self.k, theta=self.theta, layout=self.layout, **options
        )

    def check_queries(self, index):
        reads = [*self.foreign, *self.reads[0]]
        result = index.query(write_fasta(self.folder / "queries.fa", reads))
        possible = [
            [kmer for kmer in oracle.windows(read, self.k) if kmer and oracle.is_complex(kmer, self.theta)]
            for read in reads
        ]
        assert result.kmers.tolist() == list(map(len, possible))
        assert result.found.tolist() == [sum(kmer in self.rows for kmer in kmers) for kmers in possible]
        assert result.values.tolist() == [
            [sum(kmer in column for kmer in kmers) for column in self.columns] for kmers in possible
        ]


@pytest.fixture(scope="module", params=["dense", "mphf"])
def layout(request):
    return request.param


@pytest.fixture(scope="module", params=[(31, 0), (32, 0), (33, 0), (62, 0.7), (63, 0)], ids=str)
def study(request, layout, tmp_path_factory):
    return Study(tmp_path_factory.mktemp("long"), *request.param, layout)


def test_all_that_is_stored_comes_out_again(study):
    index, k = study.index, study.k
    index.verify()
    assert dumped(index) == study.rows
    assert spectra_of(index) == dict(zip(LABELS, map(oracle.spectrum, study.columns), strict=True))
    assert oracle.count(unitigs_of(index), k) == dict.fromkeys(study.rows, 1)
    kmers, values = (np.concatenate(parts) for parts in list(zip(*index.blocks(), strict=True))[:2])
    assert (kmers.dtype, kmers.shape[1:]) == (np.uint64, (2,) if k > 32 else ())
    assert (
        dict(zip(obikmer.decode(kmers, k).tolist(), map(tuple, values.tolist()), strict=True)) == study.rows
    )


def test_queries_and_lookups_agree_with_the_oracle(study):
    study.check_queries(study.index)
    kmers = [*oracle.count([*study.foreign, *study.reads[1]], study.k)]
    words = [*kmers, *map(oracle.reverse_complement, kmers)]
    rows = [study.rows.get(kmer, (0, 0, 0)) for kmer in kmers] * 2
    numbers = obikmer.encode(words)
    for form in (words, numbers, numbers.tolist()):
        found = study.index.lookup(form)
        assert list(map(tuple, found.values.tolist())) == rows
        assert np.array_equal(found.kmers, numbers)
    study.index.write_lookup(numbers[:1], text := io.BytesIO(), header=False)
    assert text.getvalue().decode().split() == [words[0], *map(str, rows[0])]


def test_merging_compacting_and_fingerprints_change_no_answer(study):
    parts = [study.build(files, f"part{n}") for n, files in enumerate([study.files[:1], study.files[1:2]])]
    merged = obikmer.merge([part.url for part in parts], study.folder / "merged")
    merged.add(study.files[2])
    merged.compact()
    study.check_queries(merged)
    merged.reindex(evidence="approx", b=32)
    merged.verify()
    assert dumped(merged) == study.rows
    study.check_queries(merged)


def test_encoded_kmers_of_the_other_width_are_refused(study):
    shape = (4,) if study.k > 32 else (4, 2)
    with pytest.raises(obikmer.UsageError, match=rf"Encoded {study.k}-mers .* shape \(n,"):
        study.index.lookup(np.zeros(shape, np.uint64))


@pytest.mark.parametrize(("options", "cause"), [({"k": 64}, "11 to 63"), ({"k": 63, "m": 32}, "5 to 31")])
def test_longer_kmers_and_minimizers_are_refused(tmp_path, options, cause):
    reads = write_fasta(tmp_path / "a.fa", ["ACGT" * 20])
    with pytest.raises(obikmer.UsageError, match=cause):
        obikmer.build(reads, tmp_path / "i", **options)
    with pytest.raises(obikmer.UsageError, match=cause):
        obikmer.superkmers(reads, io.BytesIO(), **options)
