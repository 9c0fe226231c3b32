"""What cannot be read is refused, with the file, the place and the cause."""

import gzip
import random

import pytest

from obikmer.errors import InputError
from tests.seqio.reading import COMPRESSORS, archive, bgzf_blocks, dna, fasta, fastq, genbank, records_of

READ = "@r\nACGTACGT\n+\nIIIIIIII\n"
PROTEIN = "MEEPQSDPSVEPPLSQETFSDLWKLLPENNVLSPLPSQAMDDLMLSPDDIEQWFTEDPGP"
FASTA = fasta([dna(3000)]).encode()
CASES = {
    "ends in header": (READ + "@r", "record 2, line 5: the file ends in mid-record"),
    "ends in letters": (READ + "@r\nAC", r"record 2, line 6: .* before the \+ line"),
    "ends at plus": (READ + "@r\nAC\n+\n", "record 2.* 0 quality scores for 2 letters"),
    "ends in scores": (READ + "@r\nAC\n+\nI", "record 2.* 1 quality scores for 2 letters"),
    "long quality": (READ + "@r\nAC\n+\nIII\n" + READ, "record 2, line 8: .*different lengths"),
    "short quality": ("@r\nACGT\n+\nIII\n" + READ, "record 1.*different lengths"),
    "short by a header": ("@r\nACGT\n+\nII\n" + READ, "record 1.*different lengths"),
    "short by a record": (f"@r\n{dna(20)}\n+\nI\n{READ}{READ}", "record 1.*different lengths"),
    "scores but no letters": ("@r\n\n+\n;;;\n" + READ, "record 1.*different lengths"),
    "no plus line": ("@r\nACGT\n" + READ, r"record 1, line 3: .*\+ line"),
    "control score": ("@r\nAC\n+\nI\x1b\n", "0x1b is not a quality score"),
    "lines counted by CR": ((READ + "@r\nA<\n").replace("\n", "\r"), "record 2, line 6: '<'"),
    "lines counted by CRLF": ((READ + "@r\nA<\n").replace("\n", "\r\n"), "record 2, line 6: '<'"),
    "colour space": ("@r\nT0123\n+\nIIIII\n", "colour space"),
    "joined without newline": (">a\nACGT>b\nACGT\n", "line 2: .*final newline"),
    "FASTQ after FASTA": (">a\nACGT\n" + READ, "line 3: .*different formats"),
    "FASTA after GenBank": (genbank(["ACGT"]) + ">a\nACGT\n", "different formats"),
    "GenBank cut short": (genbank([dna(200)])[:-50], "record 1.*before the // line"),
    "GenBank cut and joined": (genbank([dna(200)])[:-3] + genbank(["AC"]), "record 1.*not closed"),
    "zeros in letters": (FASTA + bytes(100), "zero byte"),
    "zeros in a header": (b">a" + bytes(100) + b"\nACGT", "zero byte"),
    "zeros alone": (bytes(5000), "binary data"),
    "random bytes": (random.Random(1).randbytes(5000), "binary data"),
    "prose": ("Dear colleague,\n", "starts with 'Dear colleague,'"),
    "no header": (dna(50) + "\n", "without a header"),
    "protein": (fasta([PROTEIN * 3]), "record 1.*protein"),
    "one peptide": (">p\nMKLVFFAEDQ\n", "protein"),
    "protein after DNA": (fasta([dna(9000), PROTEIN.lower() * 2, dna(9000)]), "record 2.*protein"),
    "peptides after DNA": (fasta([dna(9000), *[PROTEIN[:9]] * 30]), "protein"),
    "GenPept": ("LOCUS       NP_1    60 aa    linear\n//\n", "protein"),
    "lines left by grep": (READ + "--\n" + READ, "record 1, line 5: .*-- line.*grep -A3.*no-group-separator"),
    "CRAM": (b"CRAM\x03\x00" + bytes(20), "CRAM file.*samtools fastq"),
    "SAM": ("@HD\tVN:1.6\n", "SAM file.*samtools fastq"),
    "SRA": (b"NCBI.sra\x88\x19\x03\x05", "SRA.*fasterq-dump"),
    "tar": (archive("tar", FASTA), "tar archive. Unpack"),
    "tar.gz": (gzip.compress(archive("tar", FASTA)), "tar archive. Unpack"),
    "zip": (archive("zip", FASTA), "zip archive. Unpack"),
    "HTML": ("\n<!DOCTYPE html>\n<title>404</title>", "HTML.*download it again"),
    "LFS": ("version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    "EMBL": ("ID   X56734; SV 1; linear\n", "EMBL"),
    "odd UTF-16": (">a\nACGT\n".encode("utf-16")[:-1], "UTF-16.*cut short"),
    "BGZF cut between blocks": (b"".join(bgzf_blocks(FASTA, 1000)[:2]), "BGZF stream ends early"),
    "BGZF cut between reads": (bgzf_blocks(READ.encode() * 9000, len(READ) * 2830)[0], "ends early"),
    "endless header": (gzip.compress(b">") + gzip.compress(b"x" * (1 << 20)) * 5000, "limit of 16 MiB"),
    "endless blanks": (gzip.compress(b"\n" * (1 << 20)) * 5000, "only blank lines"),
}


def refusal(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError) as caught:
        records_of(path, read_ahead=True)
    assert str(caught.value).startswith(str(path))
    return caught


@pytest.mark.parametrize("case", CASES)
def test_is_refused_with_its_cause(tmp_path, case):
    content, cause = CASES[case]
    refusal(tmp_path / "x.fq", content).match(cause)


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_a_truncated_stream_is_refused(tmp_path, compression):
    member = COMPRESSORS[compression](FASTA)
    for kept in (20, len(member) // 2, len(member) - 1, len(member) + 1, len(member) + 12):
        refusal(tmp_path / "x", (member * 2)[:kept]).match(f"{compression} stream (ends early|is corrupt)")


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_a_corrupt_stream_is_refused(tmp_path, compression):
    member = COMPRESSORS[compression](FASTA)
    for at in (len(member) // 2, len(member), len(member) * 3 // 2):
        damaged = bytearray(member * 2)
        damaged[at] ^= 0x55
        refusal(tmp_path / "x", bytes(damaged)).match(f"{compression} stream")
    refusal(tmp_path / "x", member + b">more\nACGTACGTACGTACGT\n").match("corrupt")


def test_truncation_names_the_last_record_read(tmp_path):
    data = gzip.compress(fastq([dna(100)] * 30_000).encode(), 1)
    refusal(tmp_path / "x", data[:-100]).match(r"after record 2\d,\d{3}: the gzip stream ends early")


def test_garbled_text_is_blamed_on_the_compression(tmp_path):
    data = bytearray(gzip.compress(fastq([dna(100)] * 30_000).encode(), 0))
    data[100_000] = 1
    data[100_050] = 1
    refusal(tmp_path / "x", bytes(data)).match("gzip stream is corrupt")
