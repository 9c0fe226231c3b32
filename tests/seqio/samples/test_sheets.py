"""Sample sheets as people and spreadsheets write them."""

import gzip
from pathlib import Path

import pytest

from obikmer.errors import InputError
from obikmer.seqio.samples import sheets
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.samples.sheets import read_metadata

CLEAN = "sample,path,site\n001,a.fa,Orléans\nNA,in/b.fa,\nO'Neil (2),a.fa,1.50\n001,in/b.fa,Orléans\n"
EXPECTED = [
    ("001", ["a.fa", "b.fa"], {"site": "Orléans"}),
    ("NA", ["b.fa"], {}),
    ("O'Neil (2)", ["a.fa"], {"site": "1.50"}),
]


def each_line(pattern, separator=","):
    return "".join(pattern.format(line.replace(",", separator)) for line in CLEAN.splitlines())


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "quotes": each_line('"{}"\n', '","'),
    "spaces around quotes": each_line(' "{}" \n', '" ; "'),
    "spaces": each_line("{}\xa0\n", " , "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN[:-1],
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "mixed encodings": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "header case": CLEAN.replace("sample,path", " Sample ,PATH"),
    "commented header": "#" + CLEAN,
    "title": 'Sample,,\nGut study; 5" cores, 2024\n\n' + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": each_line("{}\n,,\n\n"),
    "empty columns": each_line(",{},,\n"),
    "short rows": CLEAN.replace(",\n", "\n"),
    "comment": CLEAN + "# checked in May\n",
    "header repeated": CLEAN.replace("NA,", "sample,path,site\nNA,"),
    "backslashes": CLEAN.replace("/", "\\"),
}


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "in").mkdir()
    for name in ("a.fa", "in/b.fa"):
        (tmp_path / name).write_text(">a\nACGT\n")

    def write(content):
        (path := tmp_path / "sheet.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return write


def described(path):
    samples = gather_samples([], sheet=path)
    return [(s.label, [Path(source.name).name for source in s.sources], s.metadata) for s in samples]


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_like_the_clean_sheet(sheet, form):
    assert described(sheet(FORMS[form])) == EXPECTED
    assert read_metadata(sheet(FORMS[form])) == {label: metadata for label, _, metadata in EXPECTED}


def test_a_guessed_code_page_is_announced(sheet, caplog):
    described(sheet(FORMS["Windows-1252"]))
    assert "line 2: not UTF-8" in caplog.text


def test_mate_columns_folders_and_absolute_paths(sheet, tmp_path):
    path = sheet(f"sample,FASTQ 1,fastq_2\npair,a.fa,{tmp_path}/in/b.fa\nsingle,in,\n")
    assert described(path) == [("pair", ["a.fa", "b.fa"], {}), ("single", ["b.fa"], {})]


def test_quoted_cells_keep_delimiters_quotes_and_line_ends(sheet):
    metadata = read_metadata(sheet('sample;Note\n"a;b";"say ""x"", then\nstop"\nc;1,5\n'))
    assert metadata == {"a;b": {"Note": 'say "x", then\nstop'}, "c": {"Note": "1,5"}}


def test_rows_of_one_sample_that_differ_are_joined_with_a_warning(sheet, caplog):
    assert read_metadata(sheet("sample,lane\na,1\na,2\na,\n")) == {"a": {"lane": "1, 2"}}
    assert "differ in 'lane'" in caplog.text


REFUSED = {
    "empty": ("", "It is empty"),
    "no sample column": ("who,path\na,a.fa\n", "heading `sample`.*who,path"),
    "no path column": ("sample,reference\na,a.fa\n", "line 1: .*`path`"),
    "no rows": ("sample,path\n,\n", "no sample"),
    "no label": ("sample,path\n,a.fa\n", "line 2: the sample label is empty"),
    "no path": ("sample,path\n\na,\n", "line 3: sample 'a' has no path"),
    "formula": ("sample,path\n=A1,a.fa\n", "line 2: .*formula"),
    "missing file": ("title\nsample,path\na,c.fa\n", r"line 3: .*c\.fa: there is no such file"),
    "extra cell": ("sample,path\na,a.fa,in/b.fa\n", "line 2: 'in/b.fa' is in a column without a heading"),
    "unclosed quote": ('sample,path,note\na,a.fa,"x\nb,a.fa,y\n', "line 2: a quote is not closed"),
    "column twice": ("sample,path,Path\na,a.fa,a.fa\n", "two columns"),
    "workbook": (b"PK\x03\x04\x14\0", "Save it as CSV"),
    "binary": (b"sample\0\0\1", "binary"),
    "too large": (gzip.compress(b"a,b\n" * (1 << 20)) * 1000, "limited to 64 MiB"),
    "long line": ("sample,path\n" + "x" * (2 << 20), "line 2: .*limit of 1 MiB"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_is_refused_with_its_line_and_cause(sheet, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=rf"sheet\.csv.*{cause}"):
        described(sheet(content))


def test_a_file_twice_in_one_sample_is_refused(sheet):
    with pytest.raises(InputError, match="given twice"):
        described(sheet("sample,fastq_1,fastq_2\na,a.fa,in/../a.fa\n"))


def test_a_hundred_thousand_samples_are_within_the_limit(sheet, monkeypatch):
    path = sheet("sample,path\n" + "".join(f"s{i},a.fa\n" for i in range(100_000)))
    assert len(gather_samples([], sheet=path)) == 100_000
    monkeypatch.setattr(sheets, "MAX_SAMPLES", 10)
    with pytest.raises(InputError, match="more rows than the limit of 10"):
        read_metadata(path)


@pytest.mark.parametrize(
    "text",
    [
        "Run,Sample Name,site\nSRR0,x,air\nSRR1,,gut\nSRR2,b,soil\n",
        '"","site"\n"SRR1","gut"\n"SRR2","soil"\n',
        'My study\nDate,May\n"","site"\n"SRR1","gut"\n"SRR2","soil"\n',
        '"site"\n"SRR0" "air"\n"SRR1" "gut"\n"SRR2" "soil"\n',
        "\tsite\nSRR1\tgut\nSRR2\tsoil\n",
        "My study\nage;site;tube\n3;gut;SRR1\n4;soil;SRR2\n",
        "sample,site,mother\nSRR1,gut,SRR2\nSRR2,soil,SRR1\n",
    ],
)
def test_the_labels_of_the_index_show_which_column_has_them(sheet, text):
    metadata = read_metadata(sheet(text), labels=["SRR1", "SRR2"])
    assert [metadata[label]["site"] for label in ("SRR1", "SRR2")] == ["gut", "soil"]


def test_labels_make_no_header_of_a_row_and_no_labels_of_ages(sheet):
    with pytest.raises(InputError, match="heading `sample`"):
        read_metadata(sheet("SRR1,gut\nSRR2,soil\n"), labels=["SRR1", "SRR2"])
    assert list(read_metadata(sheet("sample,age\nx,1\n"), labels=["1"])) == ["x"]
