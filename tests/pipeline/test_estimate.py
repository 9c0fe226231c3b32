"""The estimated spectrum is the oracle's on small inputs, wherever and in whatever pieces they are read."""

import gzip
import json
import os
import random
import threading

import pytest
from distributed import Client

from obikmer.errors import InputError, UsageError
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.pipeline.estimate import estimate_spectrum
from tests import oracle

K = 21


@pytest.fixture(scope="module")
def reads():
    """A genome at 25-fold coverage, with an error in every other read."""
    rng = random.Random(0)
    genome = "".join(rng.choices("ACGT", k=8000))
    sampled = [list(genome[start : start + 100]) for start in rng.choices(range(7900), k=2000)]
    for read in sampled[::2]:
        read[rng.randrange(100)] = rng.choice("ACGTN")
    return ["".join(read) for read in sampled]


def fasta(reads):
    return "".join(f">r\n{read}\n" for read in reads)


def fastq(reads):
    return "".join(f"@r\n{read}\n+\n{'@' * len(read)}\n" for read in reads)


def assert_exact(result, reads):
    counts = oracle.count(reads, K)
    assert (result["f0"], result["f1"], result["exact"]) == (len(counts), counts.total(), True)
    assert dict(result["histogram"]) == oracle.spectrum(counts)


@pytest.mark.parametrize("task_bases", [5000, 10**9])
def test_inputs_are_pooled(tmp_path, reads, task_bases):
    (tmp_path / "a.fq").write_text(fastq(reads[:1000]))
    (tmp_path / "b.fa").write_text(fasta(reads[1000:1800]))
    (tmp_path / "c.fq.gz").write_bytes(gzip.compress(fastq(reads[1800:]).encode()))
    options = {"workers": 3, "_sizes": TaskSizes(task_bases=task_bases)}
    result = json.loads(json.dumps(estimate_spectrum(tmp_path, K, None, options)))
    assert_exact(result, reads)
    assert 3 <= result["min_count"] <= 8
    assert (result["partition_bits"], result["count_bits"]) == (0, 6)


def test_a_fault_in_a_divided_file_is_reported(tmp_path, reads):
    (tmp_path / "a.fq").write_text(fastq(reads)[:-30])
    with pytest.raises(InputError, match=r"a\.fq"):
        estimate_spectrum(tmp_path, K, None, {"workers": 2, "_sizes": TaskSizes(task_bases=5000)})


def test_a_cluster_reads_files_and_leaves_pipes_to_the_client(tmp_path, reads):
    (tmp_path / "a.fa").write_text(fasta(reads[:1000]))
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[fasta(reads[1000:])], daemon=True).start()
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        assert_exact(estimate_spectrum([tmp_path / "a.fa", tmp_path / "pipe"], K, None, {}), reads)


def test_an_empty_input_is_a_warning(tmp_path, caplog):
    (tmp_path / "a.fa").touch()
    result = estimate_spectrum(tmp_path / "a.fa", K, None, {})
    assert (result["f0"], result["f1"], result["histogram"], result["min_count"]) == (0, 0, [], 1)
    assert "no k-mer" in caplog.text


def test_an_impossible_k_is_refused(tmp_path):
    with pytest.raises(UsageError, match="11 to 63"):
        estimate_spectrum(tmp_path, 64, None, {})
