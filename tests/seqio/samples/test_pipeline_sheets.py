"""The sheets and lists of other programs, taken as they are."""

import re
from pathlib import Path

import pytest

from obikmer.errors import InputError, UsageError
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.samples.sheet_files import resolve
from obikmer.seqio.samples.sheets import read_metadata
from obikmer.seqio.sources import Finder

BOTH = {"A": "a_1.fq a_2.fq", "L": "l.fq"}
ENA = "ftp.sra.ebi.ac.uk/vol1/fastq"
SHEETS = {
    "rnaseq": "sample,fastq_1,fastq_2,strandedness\nA,a_1.fq,a_2.fq,auto\nL,l.fq,,auto\n",
    "mag": "sample,group,short_reads_1,short_reads_2,long_reads\nA,0,a_1.fq,a_2.fq,\nL,0,,,l.fq\n",
    "ampliseq": "sampleID\tforwardReads\treverseReads\trun\nA\ta_1.fq\ta_2.fq\t1\nL\tl.fq\t\t1\n",
    "bacass": "ID\tR1\tR2\tLongFastQ\tFast5\nA\ta_1.fq\ta_2.fq\tNA\tNA\nL\tNA\tNA\tl.fq\tNA\n",
    "taxprofiler": "sample,run_accession,fastq_1,fastq_2,fasta\nA,r1,a_1.fq,a_2.fq,\nL,r2,,,l.fq\n",
    "primers": "name,forward,reverse,reads,read1,read2\nA,ACGT,TTGA,12,a_1.fq,a_2.fq\nL,ACGT,TTGA,9,l.fq,\n",
    "QIIME 2": (
        "sample-id\tforward-absolute-filepath\treverse-absolute-filepath\n"
        "#q2:types\tcategorical\tcategorical\n"
        "A\t$PWD/a_1.fq\t${PWD}/a_2.fq\nL\t$READS/l.fq\t\n"
    ),
    "old QIIME 2": (
        "# note\nsample-id,absolute-filepath,direction\nA,$PWD/a_1.fq,\nA,$PWD/a_2.fq,\nL,l.fq,forward\n"
    ),
    "ENA": (
        "sample_accession\trun_accession\tfastq_ftp\tfastq_aspera\n"
        f"S1\tA\t{ENA}/a_1.fq;{ENA}/a_2.fq\tfasp:/v/a_1.fq;fasp:/v/a_2.fq\nS2\tL\t{ENA}/l.fq\tfasp:/v/l.fq\n"
    ),
    "write.csv": '"","sample","fastq.1","fastq.2"\n"1","A","a_1.fq","a_2.fq"\n"2","L","l.fq",NA\n',
    "write.table": '"sample" "fastq_1" "fastq_2"\n"1" "A" "a_1.fq" "a_2.fq"\n"2" "L" "l.fq" NA\n',
    "kmtricks": "A : a_1.fq ; a_2.fq\nL: l.fq\n",
    "Simka": "A: a_1.fq , a_2.fq\r\n\r\nL:l.fq\r\n",
    "no header": "A\ta_1.fq\ta_2.fq\nL\tl.fq\t\n",
    "no header, spaces": "A a_1.fq a_2.fq\nL l.fq\n",
    "own headings": "sample,trimmed_1,trimmed_2\nA,a_1.fq,a_2.fq\nL,l.fq,\n",
    "unnumbered first mate": "sample,reads,reads2\nA,a_1.fq,a_2.fq\nL,l.fq,\n",
    "Terra": "entity:sample_id\tread1\tread2\nA\ta_1.fq\ta_2.fq\nL\tl.fq\t\n",
    "DRAGEN": "RGID,RGSM,RGLB,Lane,Read1File,Read2File\nx,A,1,1,a_1.fq,a_2.fq\ny,L,2,1,l.fq,\n",
    "unnamed in R": '"","V1","V2","V3"\n"1","A","a_1.fq","a_2.fq"\n"2","L","l.fq",NA\n',
    "unnamed in pandas": "0,1,2\nA,a_1.fq,a_2.fq\nL,l.fq,\n",
    "dashes": "A\ta_1.fq\ta_2.fq\nL\tl.fq\t-\n",
    "colours first": "colour,sample,path\n#f00,A,a_1.fq;a_2.fq\n#0f0,L,l.fq\n",
}
LISTS = [
    "a_1.fq\na_2.fq\nl.fq\n",
    "\ufeff./a_1.fq\r\n\r\n# the mate\r\n./a_2.fq \r\nl.fq",
    '"x"\r"a_1.fq"\r"a_2.fq"\r"l.fq"\r',
    "path,,\na_1.fq,,\na_2.fq,,\nl.fq,,\n",
    "fastq_1,fastq_2\na_1.fq,a_2.fq\nl.fq,\n",
    '"","x"\n"1","a_1.fq"\n"2","a_2.fq"\n"3","l.fq"\n',
    '"x"\n"1" "a_1.fq"\n"2" "a_2.fq"\n"3" "l.fq"\n',
    '"","fastq_1","fastq_2"\n"1","a_1.fq","a_2.fq"\n"7","l.fq",NA\n',
    ",0\n0,a_1.fq\n1,a_2.fq\n2,l.fq\n",
    ".\n",
]


@pytest.fixture
def from_sheet(write, grouped, tmp_path, monkeypatch):
    write("a_1.fq+a_2.fq l.fq")
    monkeypatch.setenv("READS", str(tmp_path))

    def from_sheet(text, name=".sheet", **options):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
        return grouped(sheet=name, **options)

    return from_sheet


@pytest.mark.parametrize("kind", SHEETS)
def test_a_sheet_is_taken_as_it_is(from_sheet, kind):
    assert from_sheet(SHEETS[kind]) == (BOTH, "")


@pytest.mark.parametrize("text", LISTS)
def test_the_paths_of_a_list_are_grouped_like_inputs(from_sheet, text):
    assert from_sheet(text).samples == {"a": "a_1.fq a_2.fq", "l": "l.fq"}
    assert list(from_sheet(text, group="file").samples) == ["a_1", "a_2", "l"]


def test_a_path_may_hold_spaces_and_commas_and_start_from_the_working_folder(from_sheet):
    for name in ("my l.fq", "x, y.fq"):
        Path(name).write_text(Path("l.fq").read_text())
    assert list(from_sheet("my l.fq\nx, y.fq\n../l.fq\n", "lists/all.txt").samples) == ["my l", "x, y", "l"]


@pytest.mark.parametrize(
    ("text", "files", "said"),
    [
        ("sample,fastq_1,extra\nA,a_1.fq,l.fq\n", "a_1.fq", "line 2: the column 'extra'.*not read: l.fq"),
        ("sample,fastq_1,fasta\nA,a_1.fq,ref.fa\n", "a_1.fq", "'fasta'.*not read: ref.fa"),
        ("sample,long_reads,assembly\nA,l.fq,ref.fa\n", "l.fq", "'assembly'.*not read"),
        ("sample,fastq_1,bam\nA,a_1.fq,s3://b/a.bam\n", "a_1.fq", "'bam'.*not read"),
        ("sample,fastq_1,long_reads\nA,a_1.fq,l.fq\n", "a_1.fq l.fq", "'long_reads' are read too"),
        ("sample,path\nA,a_1.fq\n#L,l.fq\n# failed\n", "a_1.fq", "comments.*line 3 .#L, l.fq"),
        ("A : a_1.fq\n# L : l.fq\n", "a_1.fq", "comments.*line 2"),
        ("sample,path,note\nA,a_1.fq,x.cram (old)\n", "a_1.fq", "'note'.*not read: x.cram"),
        ("#L,l.fq\nsample,path\nA,a_1.fq\n", "a_1.fq", "above the header.*l.fq"),
        ("strain,path\nA,a_1.fq\nA,l.fq\n", "a_1.fq l.fq", "rows of one 'strain' are pooled: A"),
        ("sample,fastq_1,fastq_2\nA,a_1.fq,-\n", "a_1.fq", "empty cell, not standard input: line 2"),
        ("sample,fastq,fastq_2\nA,a_1.fq,a_2.fq\n", "a_1.fq a_2.fq", "'fastq' are read too"),
        ("A : a_1.fq ! 2\n", "a_1.fq", "not applied.*--min-count"),
        ("sample,path\nA,a_1.fq\nB,./a_1.fq\n", "a_1.fq", "a_1.fq is in two samples, 'A' and 'B'"),
    ],
)
def test_nothing_is_left_out_or_added_in_silence(from_sheet, text, files, said):
    samples, warnings = from_sheet(text)
    assert samples["A"] == files
    assert re.search(said, warnings)


@pytest.mark.parametrize("header", ["", "genome,path\n", "V1,V2\n"])
def test_numbers_are_labels_unless_their_column_lacks_a_heading(from_sheet, header):
    assert from_sheet(f"{header}1,a_1.fq\n2,l.fq\n").samples == {"1": "a_1.fq", "2": "l.fq"}


def test_replicates_of_a_group_are_samples(from_sheet):
    text = "group,replicate,barcode,input_file\nwt,1,,a_1.fq\nwt,2,,l.fq\n"
    assert from_sheet(text) == ({"wt_R1": "a_1.fq", "wt_R2": "l.fq"}, "")


def test_a_line_of_files_that_are_not_mates_is_pointed_out(from_sheet):
    assert "parts the lines of a_1.fq" in from_sheet("a_1.fq,l.fq\n").warnings


def test_columns_that_are_not_read_are_metadata(from_sheet):
    from_sheet(SHEETS["primers"])
    metadata = {"forward": "ACGT", "reverse": "TTGA", "reads": "12"}
    assert gather_samples(None, sheet=".sheet")[0].metadata == metadata
    Path(".sheet").write_text("#SampleID\tsite\n#q2:types\tcategorical\nA\tgut\n")
    assert read_metadata(".sheet") == {"A": {"site": "gut"}}


def test_a_file_of_ena_that_is_not_beside_the_sheet_is_at_its_address(from_sheet):
    assert resolve(f"{ENA}/b.fq", Finder(None).locate("l.fq")) == f"https://{ENA}/b.fq"


def test_any_label_survives_the_dry_run(write, grouped):
    assert list(grouped(write('#1.fa NA.fa a"b,c.fa sample.fa')).samples) == ["#1", "NA", 'a"b,c', "sample"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("l.fq\nlost.fq\n", r"line 2: lost\.fq: there is no such file"),
        ("A : a_1.fq\nl.fq\n", "line 2: some lines of this list have a label"),
        ("sample,raw,trimmed\nA,a_1.fq,l.fq\n", "needs a column `path`"),
        ("sample,r1,extra\nA,a_1.fq,\nC,,c.fa\n", "'C' has no path. The column 'extra' names a file"),
        (">l\nACGT\n", "a sequence file, not a sample sheet"),
        ("sample,fastq_1,fastq_2\nA,,NA\n", "line 2: sample 'A' has no path"),
    ],
)
def test_a_wrong_list_is_refused(from_sheet, text, cause):
    with pytest.raises(InputError, match=cause):
        from_sheet(text)


def test_labels_leave_nothing_to_group(from_sheet):
    with pytest.raises(UsageError, match="takes no --group"):
        from_sheet(SHEETS["rnaseq"], group="file")
