"""Mates and orphans, and the files that only look like them."""

import bz2
import os
from pathlib import Path

import pytest

from obikmer.errors import InputError

SPELLINGS = [
    "gut_R#.fq.gz",
    "gut_#.fq",
    "gut_R#_001.fastq.gz",
    "gut.R#.fq.gz",
    "gut-r#.fastq",
    "gut.#.fq",
    "gutR#.fq",
    "gut_read#.fq",
    "gut.pair#.truncated.gz",
    "gut_#.clean.fq.gz",
    "gut_R#_val_#.fq.gz",
    "gut_#_val_#.fq",
    "gut_#P.fq",
    "gut_#_sequence.txt",
    "gut_R#_001.trimmed.fq",
    "gut#.fq",
    "gut_P#.fq",
    "gut_0#.fq",
    "R#_gut.fq",
    "gut/R#.fq",
]
IDS = [
    "SRR{run}.{read} {read} length=4",
    "SRR{run}.{read}.{mate} {read} length=4",
    "ERR{run}.{read} HWI:{read}/{mate}",
    "HWI:{run}:{read}#0/{mate}",
    "V{run}L1C001R00{read}/{mate}",
    "sim{run}_{read}_{mate}",
    "M{run}:{read}\tBC:Z:{mate}",
]


def names(paths):
    return " ".join(sorted(map(os.path.basename, paths)))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_mates_are_one_sample(write, grouped, spelling):
    files = write("+".join(spelling.replace("#", n) for n in "12"))
    assert grouped(files) == grouped(files[::-1]) == ({"gut": names(files)}, "")


@pytest.mark.parametrize("spelling", SPELLINGS[3:])
def test_the_same_names_with_other_ids_stay_apart(write, grouped, spelling):
    files = write(" ".join(spelling.replace("#", n) for n in "12"))
    samples, warnings = grouped(files)
    assert len(samples) == 2
    is_marked = any(marker in spelling for marker in ("R#", "r#", "read#"))
    assert ("named like mates" in warnings and "ids differ" in warnings) == is_marked


@pytest.mark.parametrize("header", IDS)
def test_the_ids_of_each_sequencer_confirm_mates_and_only_mates(write, grouped, header):
    samples, warnings = grouped(write("a.1.fq+a.2.fq b.1.fq b.2.fq", header))
    assert (samples, warnings) == ({"a": "a.1.fq a.2.fq", "b.1": "b.1.fq", "b.2": "b.2.fq"}, "")


@pytest.mark.parametrize(
    ("files", "label"),
    [
        ("gut_forward.fq+gut_reverse.fq", "gut"),
        ("CRR1_f1.fq+CRR1_r2.fq", "CRR1"),
        ("gut_R1.fastp.fq+gut_R2.fastp.fq gut_fastp.unpaired.fq gut_R1un.fq", "gut"),
        ("gut_F.fq+gut_R.fq", "gut"),
        ("SRR1_1.fq+SRR1_3.fq", "SRR1"),
        ("SRR1_1.fq+SRR1_2.fq+SRR1_3.fq+SRR1_4.fq", "SRR1"),
        ("s_1.R1.fq+s_1.R2.fq", "s_1"),
        ("s.2.1.fq+s.2.2.fq", "s.2"),
        ("R1_day1_R1.x.fq+R1_day1_R2.x.fq", "R1_day1"),
        ("SRR1_1.fq+SRR1_2.fq SRR1.fq", "SRR1"),
        ("gut_1P.fq+gut_2P.fq gut_1U.fq gut_2U.fq", "gut"),
        ("gut_R1_val_1.fq+gut_R2_val_2.fq gut_R1_unpaired_1.fq gut_R2_unpaired_2.fq", "gut"),
        ("gut_R1_paired.fq+gut_R2_paired.fq gut_R1_unpaired.fq gut_R2_unpaired.fq", "gut"),
        ("gut_paired_1.fq+gut_paired_2.fq gut_unmatched_1.fq gut_unmatched_2.fq", "gut_paired"),
        ("paired_gut_R1.fq+paired_gut_R2.fq unpaired_gut_R1.fq", "paired_gut"),
        ("gut.1.fq+gut.2.fq gut.singletons.fq", "gut"),
    ],
)
def test_more_mates_and_their_orphans(write, grouped, files, label):
    paths = write(files, "x{run}:{read}/{mate}")
    assert grouped(paths) == ({label: names(paths)}, "")


@pytest.mark.parametrize(
    ("files", "header", "labels"),
    [
        ("S1.fq+S2.fq", "read{read}", "S1 S2"),
        ("S1.fq+S2.fq", "chr1-99{read}", "S1 S2"),
        ("SRR1.fq+SRR2.fq", "{read}", "SRR1 SRR2"),
        ("s.1.fq+s.2.fq+s.3.fq", "read{read}", "s.1 s.2 s.3"),
        ("s.1.fq+s.2.fq", "read{read}/1", "s.1 s.2"),
        ("s.1.fq+s.2.fq", "s.{mate}", "s.1 s.2"),
        ("s.1.fq+s.2.fq", "s{mate}.{read}", "s.1 s.2"),
        ("s.1.fa+s.2.fa", "x{run}:{read}/{mate}", "s.1 s.2"),
        ("s.1.R1.fq+s.2.R1.fq", "read{read}", "s.1.R1 s.2.R1"),
        ("s_R1.fq+s_R2.fq s_b_unpaired.fq", "x{run}:{read}/{mate}", "s s_b_unpaired"),
        ("s.11.fq+s.12.fq", "x{run}:{read}/{mate}", "s.11 s.12"),
        ("a/s.1.fq+b/s.2.fq", "x{run}:{read}/{mate}", "s.1 s.2"),
        ("s_1.R1.fq+s_1.R2.fq+s_2.R1.fq+s_2.R2.fq", "read{read}", "s_1 s_2"),
        (
            "s_R1.fq+s_R2.fq s_single_cell.fq s_0_R1.fq+s_0_R2.fq",
            "x{run}:{read}/{mate}",
            "s s_single_cell s_0",
        ),
    ],
)
def test_near_misses_stay_apart(write, grouped, files, header, labels):
    assert list(grouped(write(files, header)).samples) == labels.split()


def test_reads_dealt_out_in_turn_are_not_mates(write, grouped):
    for name, numbers in {"s.1.fq": (1, 3), "s.2.fq": (2, 4)}.items():
        Path(name).write_text("".join(f"@SRR7.{n}\nA\n+\nI\n" for n in numbers))
    assert len(grouped(".").samples) == 2


@pytest.mark.parametrize(
    ("files", "header", "cause"),
    [
        ("c_1.fq c_2.fq", "x{run}:{read}", "ids differ"),
        ("c_R1.fq c_R2.fq", "x{run}:{read}", "ids differ"),
        ("a/c_1.fq+b/c_2.fq", "x{run}:{read}", "different folders"),
        ("c_1.fq+c_2.fq", "read{read}", "too plain"),
        ("c.1.fq+c.2.fq", "read{read}", "too plain"),
        ("c_1.fq+c_2.fq", "x{run}:{read}/1", "same end"),
    ],
)
def test_doubtful_mates_are_pooled_with_a_warning(write, grouped, files, header, cause):
    paths = write(files, header)
    samples, warnings = grouped(paths)
    assert list(samples) == ["c"]
    assert all(word in warnings for word in [*paths, cause, "--group file"])
    assert grouped(paths, group="file") == ({Path(p).stem: Path(p).name for p in paths}, "")


def test_doubtful_mates_take_no_orphans_and_a_copy_is_no_orphan(write, grouped):
    for files in ("a/c_1.fq a/c_2.fq a/c.fq", "b/c_1.fq+b/c_2.fq+b/c.fq"):
        with pytest.raises(InputError, match="two samples would be labelled 'c'"):
            grouped(write(files))


def test_orphans_of_another_flow_cell_are_pointed_out(write, grouped):
    samples, warnings = grouped(write("gut_1.fq+gut_2.fq gut.fq"))
    assert list(samples) == ["gut"]
    assert "another run" in warnings


def test_a_label_that_is_taken_grows_longer(write, grouped):
    files = "g_R1.fq+g_R2.fq g_R1.trim.fq+g_R2.trim.fq g_unpaired.trim.fq h.fa h.R1.fq+h.R2.fq"
    samples, warnings = grouped(write(files, "x{run}:{read}"))
    assert samples == {
        "g": "g_R1.fq g_R2.fq",
        "g.trim": "g_R1.trim.fq g_R2.trim.fq g_unpaired.trim.fq",
        "h": "h.fa",
        "h.R1": "h.R1.fq h.R2.fq",
    }
    assert "'g.trim'" in warnings
    assert "'h.R1'" in warnings


def test_index_reads_are_not_mates(write, grouped):
    samples, warnings = grouped(write("g_R1_001.fq+g_R2_001.fq+g_I1_001.fq+g_I2_001.fq"))
    assert list(samples) == ["g", "g_I1_001", "g_I2_001"]
    assert "g_I1_001.fq seems to hold index reads" in warnings


def test_ids_are_read_through_any_compression_and_line_end(write, grouped):
    one, other = map(Path, write("g.1.fq+g.2.fq"))
    one.write_bytes(bz2.compress(one.read_bytes().replace(b"\n", b"\r")))
    other.write_bytes(other.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert list(grouped(".").samples) == ["g"]


def test_empty_mates_and_pipes(write, grouped):
    for name in ("blank.R1.fq", "blank.R2.fq"):
        Path(name).touch()
    for name in ("p_R1.fq", "p_R2.fq"):
        os.mkfifo(name)  # a look inside would wait for ever
    assert grouped(".") == ({"blank": "blank.R1.fq blank.R2.fq", "p": "p_R1.fq p_R2.fq"}, "")


def test_warnings_of_one_kind_are_few(write, grouped):
    warnings = grouped(write(" ".join(f"c{i}x_1.fq c{i}x_2.fq" for i in range(25)))).warnings
    assert warnings.count("taken for mates") == 10
    assert "15 more" in warnings
