"""Lanes, chunks and folders."""

import pytest

from obikmer.errors import InputError, UsageError


def pairs(pattern, parts):
    return " ".join("+".join(pattern.replace("%", p).replace("#", n) for n in "12") for p in parts.split())


def singles(pattern, parts):
    return " ".join(pattern.replace("%", part) for part in parts.split())


LIBRARIES = [
    (pairs("gut_S1_L00%_R#_001.fastq.gz", "1 2 3 4"), "gut_S1"),
    (pairs("gut_ACGT_L001_R#_00%.fq", "1 2 3"), "gut_ACGT"),
    (pairs("gut_R#_L00%.fq", "1 2"), "gut"),
    (pairs("gut.lane%.#.fq", "1 2"), "gut"),
    (pairs("gut_L%_#.fq", "3 4"), "gut"),
    (pairs("gut_R#.part_00%.fq", "1 2"), "gut"),
    (pairs("000%.gut_R#.fq", "1 2"), "gut"),
    (pairs("gut_L00%-ds.x/gut_L00%_R#_001.fq", "1 2"), "gut"),
    (pairs("gut_R#_%.fq", "1 2"), "gut"),
    (singles("gut_S1_L00%_R1_001.fq", "1 2"), "gut_S1"),
    (singles("gut_L00%.bam", "1 2"), "gut"),
    (singles("gut_%.fq", "0 1 2 3"), "gut"),
    (singles("gut_%.fq", "001 002"), "gut"),
    (singles("FAX1_pass_barcode01_ab12_%.fq", "1 2 10 11"), "FAX1_pass_barcode01_ab12"),
]


@pytest.mark.parametrize(("files", "label"), LIBRARIES)
def test_lanes_and_chunks_are_pointed_out_and_pooled_on_request(write, grouped, files, label):
    paths = write(f"{files} {files.replace('gut', 'soil').replace('code01', 'code02')}")
    samples, warnings = grouped(paths)
    assert len(samples) > 2
    assert warnings.count("--group library") == 2
    samples, warnings = grouped(paths, group="library")
    assert len(samples) == 2
    assert len(samples[label].split()) == len(paths) // 2
    assert "taken for mates" not in warnings


@pytest.mark.parametrize(
    "files",
    [
        pairs("patient_%_R#.fq", "1 2 3"),
        pairs("patient_%_R#.fq", "001 002"),
        pairs("gut_S%_L001_R#_001.fq", "1 2"),
        pairs("V30_L01_%_#.fq", "1 2"),
        singles("soil.%.fq", "1 2 3"),
        singles("day_%.fq", "0 7 14"),
        singles("strain_%.fa", "001 002"),
        singles("gut_rep%.fq", "1 2"),
    ],
)
def test_numbered_samples_are_not_a_library(write, grouped, files):
    paths = write(files)
    samples, warnings = grouped(paths)
    assert (len(samples), warnings) == (len(files.split()), "")
    assert list(grouped(paths, group="library").samples.values()) == list(samples.values())


def test_what_is_pooled_or_left_on_a_guess_is_said(write, grouped):
    warnings = grouped(write("worm_L1.fq worm_L2.fq s.1.fq s.2.fq"), group="library").warnings
    assert "worm_L2.fq are pooled" in warnings
    assert "s.2.fq are not pooled" in warnings


def test_a_joined_copy_is_not_pooled_with_its_lanes(write, grouped):
    with pytest.raises(InputError, match="two samples would be labelled 'g'"):
        grouped(write("g_L001.fq g_L002.fq g.fq"), group="library")


def test_each_folder_is_a_sample(write, grouped):
    write("a/x.fq a/y.fa b/reads/x.fq c/reads/x.fq")
    expected = {"a": "x.fq y.fa", "b_reads": "x.fq", "c_reads": "x.fq"}
    assert (
        grouped(".", group="folder") == grouped(["a/", "b", "c/reads/x.fq"], group="folder") == (expected, "")
    )
    with pytest.raises(InputError, match="--group folder"):
        grouped(".")


def test_a_nanopore_run_has_a_sample_for_each_barcode(write, grouped):
    for folder in ("fastq_pass", "fastq_fail"):
        for barcode in ("barcode01", "liver", "unclassified"):
            write(
                singles(f"run/{folder}/{barcode}/FAX1_{folder[6:]}_{barcode}_ab12_cd34_%.fastq.gz", "0 1 2")
            )
    write("run/bam_pass/barcode01/FAX1_pass_barcode01_ab12_cd34_0.bam")
    samples, warnings = grouped("run")
    assert {label: files.count("_pass_") for label, files in samples.items()} == dict.fromkeys(
        ["barcode01", "liver", "unclassified"], 3
    )
    assert "fastq_fail/" in warnings
    assert "bam_pass/" in warnings
    assert grouped("run/fastq_pass") == (samples, "")
    assert len(grouped("run/fastq_pass", group="file").samples) == 9


def test_other_nanopore_layouts(write, grouped):
    write(singles("new/barcode01/PAO1_barcode01_ab12ef34_%_0.fq", "99aa00bb 77cc00bb"))
    assert list(grouped("new").samples) == ["barcode01"]
    write("one/fastq_pass/FAX1_pass_ab12_0.fq one/fastq_pass/FAX1_pass_ab12_1.fq")
    assert list(grouped("one").samples) == ["FAX1_pass_ab12"]
    write(
        singles(
            "two/%/pass/barcode01/fastq_runid_ab_0_0.fq two/%/pass/barcode01/fastq_runid_ab_1_0.fq", "a b"
        )
    )
    assert list(grouped("two").samples) == ["a_barcode01", "b_barcode01"]


def test_a_joined_copy_is_not_a_chunk_of_its_barcode(write, grouped):
    write("d/barcode01/F_pass_barcode01_ab12_0.fq d/barcode01/F_pass_barcode01_ab12_1.fq d/barcode01/all.fq")
    samples, warnings = grouped("d")
    assert list(samples) == ["barcode01", "all"]
    assert "all.fq: not named as chunks" in warnings


def test_an_ncbi_download_has_a_sample_for_each_assembly(write, grouped):
    derived = "cds_from_genomic.fna rna.fna genomic.gbff"
    write(singles("d/ncbi_dataset/data/GCF_1.1/%", f"GCF_1.1_ASM1_genomic.fna {derived}"))
    write(singles("d/ncbi_dataset/data/GCF_2.1/%", "chr1.fna chr2.fna unplaced.scaf.fna rna.fna"))
    write("d/ncbi_dataset/data/GCF_3.1/genomic.gbff")
    ftp = "genomic.fna.gz genomic.gbff.gz rna_from_genomic.fna.gz assembly_structure/chr1.fna.gz"
    write(singles("d/refseq/GCF_4.1_A/GCF_4.1_A_%", ftp))
    write("d/viruses/rna.fna")
    samples, warnings = grouped("d")
    assert samples == {
        "GCF_1.1_ASM1_genomic": "GCF_1.1_ASM1_genomic.fna",
        "GCF_2.1": "chr1.fna chr2.fna unplaced.scaf.fna",
        "GCF_3.1": "genomic.gbff",
        "GCF_4.1_A_genomic": "GCF_4.1_A_genomic.fna.gz",
        "rna": "rna.fna",
    }
    assert all(f"GCF_1.1/{name}" in warnings for name in derived.split())


@pytest.mark.parametrize("options", [{"group": "lane"}, {"group": "file", "label": "x"}])
def test_an_impossible_grouping_is_refused(write, grouped, options):
    with pytest.raises(UsageError, match="--group"):
        grouped(write("a.fq"), **options)


def test_what_pacbio_rejected_is_skipped_only_beside_the_good_reads(write, grouped):
    write(
        "r/hifi_reads/m1.hifi_reads.bam r/fail_reads/m1.fail_reads.bam r/c/m2.subreads.bam r/c/m2.scraps.bam"
    )
    samples, warnings = grouped("r")
    assert set(samples) == {"m1.hifi_reads", "m2.subreads"}
    assert "rejected: c/m2.scraps.bam, fail_reads/" in warnings
    assert list(grouped("r/c").samples) == ["m2.subreads"]
    assert list(grouped("r/fail_reads").samples) == ["m1.fail_reads"]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("@HD\tVN:1.6\n", "samtools"),
        ("r\t4\t*\t0\t0\t*\t*\t0\t0\tA\t*\n", "samtools"),
        ("NCBI.sra", "fasterq"),
    ],
)
def test_a_folder_gives_the_advice_for_a_file_that_needs_converting(
    write, grouped, tmp_path, content, advice
):
    (tmp_path / "reads").write_text(content)
    with pytest.raises(InputError, match=advice):
        grouped(".")
    write("a.fa")
    assert advice in grouped(".").warnings
