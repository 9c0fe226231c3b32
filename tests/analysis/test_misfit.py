"""A histogram of other data gets a warning, and one of the inputs gets none."""

import logging
import random
from collections import Counter

import numpy as np
import pytest

import obikmer
from obikmer.analysis.misfit import misfit
from obikmer.analysis.ntcard import Histogram
from tests import oracle
from tests.support import mutated, random_bases, write_fasta

K = 21


def reads_of(seed, size, count, errors=0.01):
    rng = random.Random(seed)
    genome = random_bases(rng, size)
    return [mutated(rng, genome[i : i + 100], errors) for i in rng.choices(range(size - 100), k=count)]


def write_histogram(path, reads, totals):
    counts = oracle.count(reads, K)
    rows = sorted(Counter(counts.values()).items())
    start = f"F1\t{counts.total()}\nF0\t{len(counts)}\n" if totals else "k\tf\tn\n"
    path.write_text(start + "".join(f"{K}\t" * (not totals) + f"{count}\t{n}\n" for count, n in rows))
    return path


READS = reads_of(0, 2000, 600)
OTHERS = {
    "the same": READS,
    "deeper": reads_of(1, 2000, 1200),
    "a part": READS[:300],
    "as many reads of a larger genome": reads_of(2, 4000, 600),
}


@pytest.mark.parametrize("totals", [True, False])
@pytest.mark.parametrize("other", OTHERS)
def test_build_warns_of_a_histogram_of_other_reads(other, totals, tmp_path, caplog):
    histogram = write_histogram(tmp_path / "reads.hist", OTHERS[other], totals)
    reads = write_fasta(tmp_path / "reads.fa", READS)
    obikmer.build(reads, tmp_path / "index", k=K, min_count="auto", ntcard=histogram)
    warnings = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert len(warnings) == (other != "the same")
    assert all("reads.hist does not fit" in text and "without --ntcard" in text for text in warnings)


def test_add_holds_it_against_all_the_new_samples_together(tmp_path, caplog):
    histogram = write_histogram(tmp_path / "reads.hist", READS, True)
    halves = [write_fasta(tmp_path / f"{half}.fa", READS[half::2]) for half in (0, 1)]
    index = obikmer.build(halves[0], tmp_path / "index", k=K, label="first")
    assert "does not fit" not in (index.add(halves, ntcard=histogram) and caplog.text)
    index.add(halves[0], label="again", ntcard=histogram)
    assert "the index is right" in caplog.text


@pytest.mark.parametrize("totals", [True, False])
def test_the_noise_of_an_estimate_is_no_misfit(totals):
    rng = np.random.default_rng(0)
    for _ in range(50):
        counts = np.concatenate([np.ones(40_000, int), rng.poisson(30, 20_000)])
        heights, kmers = np.unique(counts[rng.random(counts.size) < 1 / 128], return_counts=True)
        f1 = counts.sum() if totals else 128 * heights @ kmers
        histogram = Histogram(128 * kmers.sum(), f1, heights, 128 * kmers, totals)
        exact = np.unique(counts, return_counts=True)
        assert misfit(histogram, counts.sum(), range(counts.size, counts.size + 1), exact) is None


def test_a_valley_that_the_inputs_lack_is_a_misfit():
    counts = np.concatenate([np.ones(40_000, int), np.random.default_rng(0).poisson(30, 20_000)])
    histogram = Histogram(counts.size, counts.sum(), *np.unique(counts, return_counts=True), True)
    distinct = range(counts.size, counts.size + 1)
    assert "they have none" in misfit(histogram, counts.sum(), distinct, ([10, 11], [20_000, 40_000]))
