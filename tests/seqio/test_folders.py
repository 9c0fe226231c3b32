"""Which files a folder stands for."""

import gzip
import os

import boto3
import pytest

from obikmer.errors import InputError
from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.samples.gather import gather_samples
from tests.seqio.bam_files import bam
from tests.seqio.reading import dna, fastq, genbank
from tests.store.servers import Proxy, serving

READS = fastq(["AC"]).encode()


@pytest.fixture
def found(tmp_path):
    def found(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content)
        return [os.path.relpath(source.name, tmp_path) for source in gather_sources(tmp_path)]

    return found


def test_a_folder_gives_its_sequence_files_and_lists_the_rest(found, tmp_path, caplog):
    wanted = {"b.fq.gz": gzip.compress(READS), "a.fa": b"", "odd": genbank(["AC"]).encode()}
    others = {
        "README": b"> quoted\n",
        "a.fa.fai": b"r0\t300\t9\t60\t61\n",
        "MD5SUMS": b"0123  a.fa\n",
        "notes.txt": b"Sequenced in May\n",
        "._a.fa": b"\0\5\x16\7",
        "proteins.faa": b">p\nMEEPQ\n",
    }
    os.mkfifo(tmp_path / "pipe")
    assert found(wanted | others | {"below/c.fq": READS}) == sorted(wanted)
    assert all(name in caplog.text for name in [*others, "below/", "pipe"])


def test_a_folder_without_sequence_files_is_searched_to_any_depth(found, tmp_path, caplog):
    wanted = ["a/b/c/d.fq", "a/e.fq", "a.b/f"]
    others = ["README", ".git/g.fq", "a/index/zarr.json", "a/index/h.fq"]
    (tmp_path / "a").mkdir()
    (tmp_path / "a/up").symlink_to("..")
    assert found(dict.fromkeys(wanted + others, READS)) == wanted
    assert all(name in caplog.text for name in ["README", ".git/", "a/index/", "a/up/"])


def test_a_tree_without_sequence_files_is_refused(found):
    with pytest.raises(InputError, match=r"in it or below it\. It holds only a/b/log"):
        found({"a/b/log": b"done"})


def test_a_bam_file_is_taken_unless_it_is_a_copy_of_fastq_files(found, caplog):
    assert found({"a.sorted.bam": bam([]), "b.bam": bam([]), "b.bam.bai": b"BAI\1"}) == [
        "a.sorted.bam",
        "b.bam",
    ]
    assert found({"a_S1_L001_R1_001.fq": READS}) == ["a_S1_L001_R1_001.fq", "b.bam"]
    assert "named after the FASTQ files beside them: a.sorted.bam" in caplog.text
    assert "BAM files are read too" in caplog.text


def test_genes_beside_their_genome_are_taken_with_a_warning(found, caplog):
    assert len(found({"x_genomic.fna": b">a\nA\n", "x_cds_from_genomic.fna": b">a\nA\n"})) == 2
    assert "NCBI cut them out of a genome: x_cds_from_genomic.fna" in caplog.text


def test_a_bucket_is_searched_and_its_mates_confirmed_by_their_first_bytes(s3, s3_endpoint, monkeypatch):
    client, letters = boto3.client("s3"), fastq([dna(100, seed) for seed in range(1500)])
    files = {
        "a/gut.1.fq.gz": "A1:7",
        "a/gut.2.fq.gz": "A1:7",
        "b/c/soil.1.fq.gz": "B1:7",
        "b/c/soil.2.fq.gz": "C1:7",
    }
    for key, first_id in files.items():
        body = gzip.compress(f"@{first_id}\nA\n+\nI\n{letters}".encode(), 1)
        client.put_object(Bucket=s3.removeprefix("s3://"), Key=f"study/{key}", Body=body)
    proxy = Proxy(s3_endpoint)
    with serving(proxy.handler) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        assert [sample.label for sample in gather_samples(f"{s3}/study")] == ["gut", "soil.1", "soil.2"]
    assert len(proxy.requests) <= 3 * len(files)
    assert proxy.bytes < len(body)
