import random

import pytest

from tests.support import awkward_reads, mutated, random_bases, write_fasta


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """The files of three samples, and their reads."""
    rng, folder = random.Random(2), tmp_path_factory.mktemp("study")
    genome = random_bases(rng, 3000)
    samples = [[*awkward_reads(rng, genome, 150), mutated(rng, genome, 0.02), "AC" * 900] for _ in range(3)]
    return [write_fasta(folder / f"s{n}.fa", reads) for n, reads in enumerate(samples)], samples
