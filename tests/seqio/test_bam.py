"""BAM files give the reads that `samtools fastq` gives."""

import os
import random
import shutil
import subprocess

import pytest

import obikmer
from obikmer.errors import InputError
from obikmer.seqio.parsing import bam as bam_module
from tests.seqio.bam_files import HEADER, bam, bam_record
from tests.seqio.reading import bgzf_blocks, dna, records_of

RECORDS = [bam_record(f"r{n}", dna(100, n)) for n in range(30)]


def samtools(*arguments, given=None):
    if not shutil.which("samtools") and os.environ.get("OBIKMER_TEST_SERVICES") != "required":
        pytest.skip("samtools is not installed")
    return subprocess.run(["samtools", *arguments], input=given, capture_output=True, check=True).stdout


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    """A BAM file that samtools wrote, and the FASTQ file that it makes of it."""
    rng, lines = random.Random(0), [f"@SQ\tSN:c{n}\tLN:9000000" for n in range(50)]

    def add(name, flag, letters, cigar=None):
        place = "*\t0\t0\t*" if flag & 4 else f"c7\t{rng.randint(1, 999)}\t9\t{cigar or f'{len(letters)}M'}"
        lines.append(f"{name}\t{flag}\t{place}\t*\t0\t0\t{letters}\t*\tNM:i:1\tXZ:Z:note")

    for n in range(300):
        for flag in rng.choice(
            [[0], [16], [4], [99, 147], [77, 141], [256, 16, 2064], [512], [1040], [0, 0], [64]]
        ):
            add(f"r{n}", flag, "".join(rng.choices("ACGT" * 60 + "NRYKMSWBDHV", k=rng.randint(1, 151))))
    add("bare", 4, "*")
    add("long", 16, dna(1_200_001))
    add("gapped", 0, dna(70_000, 1), "1M1D" * 69_999 + "1M")  # too many operations for the CIGAR field
    folder = tmp_path_factory.mktemp("bam")
    (folder / "a.bam").write_bytes(samtools("view", "-1", given="\n".join([*lines, ""]).encode()))
    (folder / "a.fq").write_bytes(samtools("fastq", str(folder / "a.bam")))
    return folder / "a.bam", folder / "a.fq"


@pytest.mark.parametrize("buffer_size", [50, 1 << 20])
def test_the_reads_are_those_of_samtools(aligned, buffer_size, monkeypatch, caplog):
    monkeypatch.setattr(bam_module, "BUFFER_SIZE", buffer_size)
    assert records_of(aligned[0], read_ahead=True) == records_of(aligned[1])
    assert "have the name and mate number of the one before" in caplog.text


def test_the_index_and_the_answers_are_those_of_the_fastq(aligned, tmp_path):
    of_bam, of_fastq = (obikmer.build(path, tmp_path / path.suffix[1:], theta=0) for path in aligned)
    assert of_bam.labels == of_fastq.labels == ["a"]
    assert of_bam.spectrum()["a"].kmers.tolist() == of_fastq.spectrum()["a"].kmers.tolist()
    hits, expected = of_fastq.query(aligned[0], value="mean"), of_bam.query(aligned[1], value="mean")
    assert hits.found.tolist() == hits.kmers.tolist() == expected.found.tolist()
    assert hits.values.tolist() == expected.values.tolist()


def test_odd_names_and_letters_cannot_change_the_records(tmp_path):
    (path := tmp_path / "a").write_bytes(
        HEADER + bam_record("a\nACGT", "AC=GT") + bam_record("b", "=ACG", 16)
    )
    assert records_of(path) == [("a", "ACNGT"), ("b", "CGTN")]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bam(RECORDS)[:-100], "BGZF stream ends early"),
        (bam(RECORDS)[:-28], "without its end marker"),
        (b"".join(bgzf_blocks(HEADER + b"".join(RECORDS), 1000)[:2]), "ends in mid-record"),
        (bam([*RECORDS, RECORDS[0][:-1]]), "ends in mid-record"),
        (b"".join(bgzf_blocks(HEADER[:-2])), "ends in its header"),
        (bam([b"\x28\0\0\0" + RECORDS[0][4:]]), "contradict"),
        (bam([b"\xff\xff\xff\x7e" + RECORDS[0][4:]]), "ends in mid-record"),
        (bam(RECORDS) * 2, "samtools cat"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused(tmp_path, content, cause):
    (path := tmp_path / "a.bam").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.bam.*{cause}"):
        records_of(path)
