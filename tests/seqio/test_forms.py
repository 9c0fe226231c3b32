"""Each form that a file may take reads like the clean file."""

import gzip
import tracemalloc

import pytest
from Bio import SeqIO, bgzf
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from obikmer.seqio.pages import PageReader
from obikmer.seqio.splits import whole
from tests import oracle
from tests.seqio.reading import (
    COMPRESSORS,
    K,
    bgzf_blocks,
    count_whole,
    dna,
    fasta,
    fastq,
    genbank,
    records_of,
    source_of,
    wrap,
    zstd,
)

SEQUENCES = [dna(200, 1), "", dna(7, 2), dna(128, 3), dna(61, 4)]
RECORDS = [(f"r{i}", sequence) for i, sequence in enumerate(SEQUENCES)]
WRITERS = [fasta, fastq, genbank]


def in_members(compress):
    return lambda data: b"".join(map(compress, [b"", data[:77], b"", data[77:], b""]))


def encoded(encoding, mark=""):
    return lambda data: (mark + data.decode().replace("\n", "\r\n")).encode(encoding)


ANY_FORMAT = {
    "clean": lambda data: data,
    **COMPRESSORS,
    **{f"{name} in members": in_members(compress) for name, compress in COMPRESSORS.items()},
    **{f"{name} padded": lambda data, c=c: c(data) + bytes(512) for name, c in COMPRESSORS.items()},
    "BGZF then gzip": lambda data: COMPRESSORS["BGZF"](data[:50]) + gzip.compress(data[50:]),
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    "zstd after a skippable frame": lambda data: b"\x50\x2a\x4d\x18\x04\0\0\0abcd" + zstd.compress(data),
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "CRCRLF": lambda data: data.replace(b"\n", b"\r\r\n"),
    "no final newline": lambda data: data[:-1],
    "DOS end of file": lambda data: data + b"\x1a",
    "blank lines": lambda data: b"\n \n" + data.replace(b"\n", b"\n\n"),
    "a long blank start": lambda data: b"\n" * 50_000 + data,
    "trailing spaces": lambda data: data.replace(b"\n", b" \t\n"),
    "leading comments": lambda data: b";made by hand\n; >not a record\n" + data,
    "byte-order mark": encoded("utf-8", "\ufeff"),
    "UTF-16 of PowerShell": encoded("utf-16-le", "\ufeff"),
    "UTF-16 big-endian": encoded("utf-16-be", "\ufeff"),
    "UTF-16 unmarked": encoded("utf-16-le"),
    "UTF-32": encoded("utf-32"),
    "UTF-16 in gzip": lambda data: gzip.compress(encoded("utf-16")(data)),
    "headers in Latin-1": lambda data: data.replace(b"note", "été\x85".encode("latin-1")),
    "headers in Shift JIS": lambda data: data.replace(b"note", "大腸菌".encode("shift-jis")),
    "headers with marks": lambda data: data.replace(b" note", b"\tA>G @x +y ;z\x01more"),
    "long headers": lambda data: data.replace(b"note", b"ACGT" * 300_000),
}


@pytest.fixture
def written(tmp_path):
    def write(data):
        (path := tmp_path / "input.dat").write_bytes(data if isinstance(data, bytes) else data.encode())
        return path

    return write


@pytest.mark.parametrize("form", ANY_FORMAT)
def test_form_reads_like_the_clean_file(written, form):
    for writer in WRITERS:
        path = written(ANY_FORMAT[form](writer(SEQUENCES).encode()))
        assert records_of(path) == RECORDS
        assert count_whole(path, page_size=40, read_ahead=True) == oracle.count(SEQUENCES, K)


@pytest.mark.parametrize("writer", WRITERS)
def test_letters_are_left_as_they_are(written, writer):
    sequences = [dna(90).lower(), dna(90, 1).replace("T", "U"), "ACRYSWKMBDHVNXryn-.*?~".join([dna(30)] * 3)]
    assert [letters for _, letters in records_of(written(writer(sequences)))] == sequences


@pytest.mark.parametrize("writer", WRITERS)
def test_joined_files_may_each_have_a_byte_order_mark(written, writer):
    assert records_of(written(("\ufeff" + writer(SEQUENCES)) * 2)) == RECORDS * 2


def test_stray_letters_cut_dna_and_are_no_protein(written):
    sequence = dna(100) + "ABCDEFGHIJKLMNOPQRSTUVWXYZ" + dna(100, 1)
    assert count_whole(written(fasta([sequence]))) == oracle.count([sequence], K)


@pytest.mark.parametrize("width", [1, 2, 63, 64, 65, 128, 1000])
def test_fasta_at_any_width(written, width):
    assert records_of(written(fasta(SEQUENCES, width))) == RECORDS


def test_comments_and_white_space_inside_a_fasta_record_do_not_cut_it(written):
    path = written(">  a b\nACGT AC\tGT\n;ACGT\n\n  TTTT\n>\nGG\n>last")
    assert records_of(path) == [("a", "ACGTACGTTTTT"), ("", "GG"), ("last", "")]


@pytest.mark.parametrize("score", "I@+>;")
@pytest.mark.parametrize(("letters_wide", "scores_wide"), [(1000, 1000), (30, 30), (1000, 20), (7, 1)])
def test_fastq_wrapped_and_with_any_first_score(written, score, letters_wide, scores_wide):
    lines = []
    for name, sequence in RECORDS:
        scores = wrap(score * len(sequence), scores_wide)
        lines += [f"@{name}", *wrap(sequence, letters_wide), "+other", *scores]
    assert records_of(written("\n".join(lines))) == RECORDS


def test_megabase_reads(written):
    reads = [dna(1000, seed) * 1500 for seed in range(2)]
    assert [letters for _, letters in records_of(written(fastq(reads, "@")))] == reads


def test_one_very_long_line_takes_little_memory(written):
    records_of(written(">warm\nACGT"))
    path = written(gzip.compress(b">chromosome\n") + gzip.compress(b"ACGT" * 2_500_000, 1) * 50)
    tracemalloc.start()
    with PageReader(whole(source_of(path)), overlap=30) as pages:
        windows = sum(page.letters.size - 30 for page in pages)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert windows == 500_000_000 - 30 + len("\n")
    assert peak < 8 << 20
    assert (pages.new_bytes(), pages.records) == (path.stat().st_size, 1)


def test_genbank_release_header(written):
    header = "GBBCT1.SEQ     Genetic Sequence Data Bank\n\n     5 loci\n" + "notes\n" * 2000
    assert records_of(written(header + genbank(SEQUENCES))) == RECORDS


@pytest.mark.parametrize("format", ["fasta", "fastq", "genbank"])
def test_what_biopython_writes(tmp_path, format):
    records = [SeqRecord(Seq(s), name, name, annotations={"molecule_type": "DNA"}) for name, s in RECORDS]
    for record in records:
        record.letter_annotations["phred_quality"] = [31] * len(record)
    with bgzf.BgzfWriter(tmp_path / "a") as file:
        file.write("".join(record.format(format) for record in records))
    with gzip.open(tmp_path / "a", "rt") as text:
        expected = [(record.name, str(record.seq)) for record in SeqIO.parse(text, format)]
    assert [(name, letters.upper()) for name, letters in records_of(tmp_path / "a")] == expected


@pytest.mark.parametrize("content", [b"", b"\n\r\n ", b"\xef\xbb\xbf", b"\xff\xfe", b";a comment\n"])
def test_an_empty_file_has_no_pages(written, content):
    for compress in [bytes, *COMPRESSORS.values()]:
        with PageReader(whole(source_of(written(compress(content)))), overlap=10) as pages:
            assert list(pages) == []


def test_fastq_in_bgzf_without_an_end_marker_is_read_with_a_warning(written, caplog):
    assert records_of(written(b"".join(bgzf_blocks(fastq(SEQUENCES).encode())[:-1]))) == RECORDS
    assert "no BGZF end marker" in caplog.text


@pytest.mark.parametrize("writer", WRITERS)
def test_named_pages_do_not_cut_records_shorter_than_half_a_page(written, writer):
    path = written(writer([dna(n % 50, n) for n in range(0, 3000, 7)]))
    with PageReader(whole(source_of(path)), overlap=10, page_size=100, names=True) as pages:
        assert not any(page.unfinished for page in pages)


def test_long_names_are_kept_whole(written):
    names = [f"{i}" + "x" * length for i, length in enumerate([62, 63, 64, 127, 5000, 2_000_000])]
    path = written("".join(f">{name}\n{dna(40)}\n" for name in names))
    assert records_of(path, page_size=30) == [(name, dna(40)) for name in names]


@pytest.mark.parametrize("reference", ["CONTIG      join(AL1.1:1..9)\n", "WGS         A1-A9\nORIGIN\n"])
def test_genbank_records_that_only_refer_to_their_sequence_are_pointed_out(tmp_path, caplog, reference):
    complete = genbank(["ACGT"]).replace("ORIGIN", "CONTIG      join(AL1.1:1..4)\nORIGIN")
    (path := tmp_path / "a.gb").write_text(complete)
    assert records_of(path) == [("r0", "ACGT")]
    assert not caplog.text
    path.write_text(f"LOCUS       c  9 bp    DNA\n{reference}//\n{complete}")
    assert records_of(path) == [("c", ""), ("r0", "ACGT")]
    assert "a.gb: 1 of 2 GenBank records have a CONTIG" in caplog.text
