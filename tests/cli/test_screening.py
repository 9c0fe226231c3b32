"""`screen`, as a user runs it."""

from pathlib import Path

from tests.seqio.reading import dna, fastq


def test_host_reads_are_depleted_and_counted(cli):
    host, other = dna(200, 1), dna(200, 2)
    Path("host.fa").write_text(f">chr1\n{host}\n")
    Path("gut_R1.fq").write_text(fastq([other[:50], host[:50]]))
    Path("gut_R2.fq").write_text(fastq([other[50:100], other[100:150]]))
    cli("build host.fa -o host.idx")
    outcome = cli("screen host.idx gut_R1.fq gut_R2.fq --deplete -o clean")
    assert outcome.err.endswith("Depleted: 4 reads in, 2 out (50.0%), 2 removed.\n")
    assert Path("clean/gut_R2.fq").read_text() == fastq([other[50:100]])
    assert cli("screen host.idx gut_R1.fq --deplete --quiet") == (0, fastq([other[:50]]), "")
    assert cli("screen host.idx gut_R1.fq gut_R2.fq").status == 2
