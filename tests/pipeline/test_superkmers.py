import io
import itertools
import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import obikmer
from tests import oracle
from tests.support import any_kmer_size, random_bases, read_sets, write_fasta

pytestmark = pytest.mark.usefixtures("client")


def superkmers(folder, reads, **options):
    """The bases, minimizer and count of each record."""
    text = io.BytesIO()
    obikmer.superkmers(write_fasta(folder / "reads.fa", reads), text, **options)
    lines = text.getvalue().decode().splitlines()
    fields = [dict(field.split("=") for field in header.split()[1:]) for header in lines[::2]]
    return [(bases, f["minimizer"], int(f["count"])) for bases, f in zip(lines[1::2], fields, strict=True)]


@settings(max_examples=40)
@given(
    read_sets(),
    any_kmer_size,
    st.sampled_from([0, 0.7]),
    st.sampled_from([{}, {"dereplicate": True}, {"min_count": 2}]),
)
def test_superkmers_hold_the_kept_kmers_with_their_counts(tmp_path_factory, reads, k, theta, options):
    records = superkmers(tmp_path_factory.mktemp("s"), reads, k=k, m=7, theta=theta, **options)
    counts = Counter()
    for bases, minimizer, count in records:
        assert bases == oracle.canonical(bases)
        assert {oracle.minimizer(kmer, 7) for kmer in oracle.windows(bases, k)} == {minimizer}
        counts.update(oracle.windows(bases, k) * count)
    assert counts == oracle.bounded(oracle.sample_counts(reads, k, theta), options.get("min_count", 1))
    assert not options or len({bases for bases, *_ in records}) == len(records)


def test_superkmers_come_in_order_and_are_as_long_as_their_minimizer_lasts(tmp_path):
    read = random_bases(random.Random(1), 3000)
    expected, start = [], 0
    for minimizer, run in itertools.groupby(oracle.minimizer(kmer, 11) for kmer in oracle.windows(read, 31)):
        end = start + len(list(run))
        expected.append((oracle.canonical(read[start : end + 30]), minimizer, 1))
        start = end
    assert superkmers(tmp_path, [read], theta=0) == expected


@pytest.mark.parametrize(
    ("kmer", "minimizer"),
    [
        ("AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA", "AAAAAAAAAAA"),
        ("ACACACACACACACACACACACACACACACA", "CACACACACAC"),
        ("AAAAAAAAAAAAAAAAAAAAAAAAAGCTCGT", "AAAAAAAAGCT"),
        ("AACGCAACGCAACGCAACGCAACGCAACGCA", "CGCAACGCAAC"),
        ("TTAGGGTTAGGGTTAGGGTTAGGGTTAGGGT", "GGTTAGGGTTA"),
        ("GATTACACCGTAGCTTGACGGATCCATGCAA", "AAGCTACGGTG"),
    ],
)
def test_known_minimizers(tmp_path, kmer, minimizer):
    assert superkmers(tmp_path, [kmer], theta=0) == [(oracle.canonical(kmer), minimizer, 1)]
