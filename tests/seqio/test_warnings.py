"""Inputs that are read as they are, but would mislead without a word."""

import struct

import pytest

import obikmer
from obikmer.seqio.splits import split
from tests.seqio.bam_files import bam, bam_record
from tests.seqio.reading import count_pages, count_whole, dna, fasta, fastq, source_of

OTHER_TAGS = b"qsf\0\0\0\0RGZdxc\xff\0mvBs" + struct.pack("<I", 2) + b"dxc\xffnsS\1\1"


@pytest.mark.parametrize(
    ("text", "is_alignment"),
    [
        (fasta([f"{dna(50)}---{dna(50)}"] * 40), True),
        (fasta([f"..{dna(5000)}"] * 2), True),
        (fasta([f"{dna(20_000)}-{dna(50)}N"]), False),
        (fastq([f"{dna(50)}.{dna(50)}"] * 40), False),
    ],
    ids=range(4),
)
def test_an_alignment_is_pointed_out_once_however_it_is_split(tmp_path, caplog, text, is_alignment):
    (path := tmp_path / "x").write_text(text)
    count_whole(path)
    assert caplog.text.count("alignment. Its gaps") == is_alignment
    if is_alignment:
        for part in split(source_of(path), 1500):
            count_pages(part)
        assert caplog.text.count("alignment. Its gaps") == 2


@pytest.mark.parametrize(
    ("content", "has_parents"),
    [
        (bam([bam_record("a", dna(51), tags=OTHER_TAGS + b"dxc\xff")]), True),
        (bam([bam_record("a", dna(50), tags=b"dxi" + struct.pack("<i", -1))]), True),
        (bam([bam_record("a;b", dna(50), tags=OTHER_TAGS + b"dxC\1")]), False),
        (bam([bam_record("a", dna(50), tags=OTHER_TAGS + b"mvBi\xff")]), False),
        (b"@a\tdx:i:0\nA\n+\nI\n@b\tdx:i:-1\nA\n+\nI\n", True),
        (b"@a\tdx:i:0\nA\n+\nI\n@b;c\tdx:i:1\nA\n+\nI\n", False),
    ],
    ids=range(6),
)
def test_the_parents_of_duplex_reads_are_pointed_out(tmp_path, caplog, content, has_parents):
    (path := tmp_path / "x").write_bytes(content)
    count_whole(path)
    assert ("duplex" in caplog.text) == has_parents


def test_an_assembly_that_loses_most_to_the_minimum_count_of_reads_is_pointed_out(tmp_path, caplog):
    for name, text in {
        "a.fq": fastq([dna(99)] * 2),
        "b.fq": fastq([dna(99, 1)]),
        "c.fa": fasta([dna(99, 2)]),
    }.items():
        (tmp_path / name).write_text(text)
    index = obikmer.build(tmp_path / "a.fq", tmp_path / "index", min_count=2)
    index.add(tmp_path / "c.fa", label="whole", min_count=1).add([tmp_path / "b.fq", tmp_path / "c.fa"])
    [warning] = [message for message in caplog.messages if "an assembly" in message]
    assert warning.startswith("c: 100% of its k-mers were dropped by the index's --min-count 2")
