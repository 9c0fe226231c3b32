"""Which files `screen` takes for mates, and that it parts none in silence."""

from pathlib import Path

import pytest

from obikmer.pipeline.screen.inputs import read_sets
from obikmer.seqio.inputs import find_files

ILLUMINA = "M7:1:FC:1:11:{read}:5 {mate}:N:0:ACGT"


@pytest.fixture
def sets_of(tmp_path, monkeypatch):
    """Writes mates, in two files or one, and gives the sizes of the sets."""
    monkeypatch.chdir(tmp_path)

    def sets_of(names, header, length=100):
        texts = dict.fromkeys(names, "")
        for read in (1, 2, 3):
            for mate, name in enumerate(names, 1):
                head, bases = header.format(read=read, mate=mate), "A" * length
                texts[name] += f">{head}\n{bases}\n" if ".fa" in name else f"@{head}\n{bases}\n+\n{bases}\n"
        for name, text in texts.items():
            Path(name).write_text(text)
        found = read_sets(find_files(list(texts)), interleaved=False, paired=False, by_names=True)
        return [len(read_set.sources) for read_set in found]

    return sets_of


@pytest.mark.parametrize("header", [ILLUMINA, "r{read}/{mate}", "SRR1.{read}.{mate}", "read{read}"])
def test_mates_may_be_fasta(sets_of, header):
    assert sets_of(["gut_1.fa", "gut_2.fa"], header) == [2]


@pytest.mark.parametrize(("header", "length"), [("contig_{read}", 5000), ("s{mate}_{read}", 100)])
def test_numbered_fasta_files_of_other_records_are_not_mates(sets_of, caplog, header, length):
    assert sets_of(["strain_1.fa", "strain_2.fa"], header, length) == [1, 1]
    assert "--paired" not in caplog.text


def test_mates_that_are_not_named_so_are_pointed_out(sets_of, caplog):
    assert sets_of(["gut_a.fq", "gut_b.fq"], ILLUMINA) == [1, 1]
    assert "gut_a.fq and gut_b.fq start with the same read" in caplog.text


@pytest.mark.parametrize("name", ["gut.fq", "gut.fa"])
@pytest.mark.parametrize(
    ("header", "is_interleaved"),
    [(ILLUMINA, True), ("SRR1.{read}.{mate}", True), ("SRR1.{read}{mate}", False)],
)
def test_interleaved_mates_are_pointed_out(sets_of, caplog, name, header, is_interleaved):
    assert sets_of([name, name], header) == [1]
    assert ("--interleaved" in caplog.text) == is_interleaved


def test_the_numbers_of_reads_are_not_those_of_mates(sets_of, caplog):
    assert sets_of(["gut.fq"], "SRR1.{read}") == [1]
    assert "--interleaved" not in caplog.text


def grouped(files):
    """The sets made of files that are given as name:id of the first read."""
    for name, first in (file.split(":") for file in files.split()):
        Path(name).write_text(f"@{first}\nACGT\n+\nIIII\n")
    sets = read_sets(find_files("."), interleaved=False, paired=False, by_names=True)
    return sorted("+".join(source.file_name for source in read_set.sources) for read_set in sets)


@pytest.mark.usefixtures("sets_of")
@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("g_R1_unpaired:x5 g_R2_unpaired:x7", "g_R1_unpaired g_R2_unpaired"),
        ("g_unmatched_1:x5 g_unmatched_2:x7", "g_unmatched_1 g_unmatched_2"),
        ("g_R1:x4 g_R2:x4 g_R1_se:x5 g_R2_se:x7", "g_R1+g_R2 g_R1_se g_R2_se"),
        ("g_R1:r1 g_R2:r1 g_0_R1:r1 g_0_R2:r1", "g_0_R1+g_0_R2 g_R1+g_R2"),
        (
            "U1_R1:r1 U1_R2:r1 single_cell_R1:x5 single_cell_R2:x7",
            "U1_R1+U1_R2 single_cell_R1+single_cell_R2",
        ),
        ("orphan_R1:x5 orphan_R2:x5", "orphan_R1+orphan_R2"),
        ("g_R1_001:x5 g_R2_001:x5 g_I1_001:x5 g_I2_001:x5", "g_R1_001+g_R2_001+g_I1_001+g_I2_001"),
        ("g_R1:x5 g_I1:x5 h_R1:x6 h_I1:x7", "g_R1+g_I1 h_I1 h_R1"),
    ],
)
def test_orphans_are_screened_alone_and_index_reads_with_their_mates(files, expected):
    assert grouped(files) == expected.split()
