import functools
import random

import pytest

from obikmer.pipeline.shuffle import passes, sizing
from tests.support import awkward_reads, mutated, random_bases, write_fasta


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """The files of three samples, and their reads."""
    rng, folder = random.Random(2), tmp_path_factory.mktemp("study")
    genome = random_bases(rng, 3000)
    samples = [[*awkward_reads(rng, genome, 150), mutated(rng, genome, 0.02), "AC" * 900] for _ in range(3)]
    return [write_fasta(folder / f"s{n}.fa", reads) for n, reads in enumerate(samples)], samples


@pytest.fixture
def many_blocks(monkeypatch):
    """Split files and several blocks to a task, as terabases have."""
    monkeypatch.setattr(sizing, "task_bases", lambda *_: 6000)
    monkeypatch.setattr(sizing, "block_size", lambda *_, **__: 400)


@pytest.fixture
def force_passes(monkeypatch, many_blocks):
    """Call it with a number of passes. Each then has several tasks for a range, and several blocks a task."""
    planner = passes.plan_passes

    def planned(spread, setting, n_passes):
        chosen = planner(spread, setting, n_passes)
        ranges = [setting.partition_bits * (n + 1) // n_passes for n in range(len(chosen))]
        return [passes.Pass(bits, spread.size // (3 << bits) + 1) for bits in ranges]

    monkeypatch.setattr(sizing.TaskBudget, "block_uniques", 200)
    return lambda n: monkeypatch.setattr(passes, "plan_passes", functools.partial(planned, n_passes=n))
