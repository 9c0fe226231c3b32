"""Lists of k-mers, as other programs write them."""

import gzip

import pytest

from obikmer.errors import InputError
from obikmer.seqio import kmer_lists
from tests.seqio.reading import dna

K = 21
KMERS = [dna(K, seed) for seed in range(4)]


def each(pattern, header=""):
    return header + "".join(pattern.format(kmer, n, kmer[:15], kmer[15:]) for n, kmer in enumerate(KMERS))


FORMS = {
    "plain": each("{}\n"),
    "CRLF": each("{}\r\n"),
    "CR": each("{}\r"),
    "no final newline": each("{}\n")[:-1],
    "blank lines and spaces": each(" {} \n\n"),
    "KMC": each("{}\t{}\n"),
    "Jellyfish columns": each("{} {}\r"),
    "Jellyfish FASTA": each(">{1}\n{0}\n"),
    "wrapped FASTA": each(">{1}\r\n{2}\r\n{3}\r\n"),
    "uniq -c": each("     {1} {0}\n"),
    "dump": each("{}\t{}\t0\n", "kmer\tgut\tACGTACGTACGTACGTACGTA\n"),
    "CSV": each("{},{}\n,\n", "Markers, May\n# checked\nSequence,Count\n"),
    "R": each('"{1}";"{0}";0,5\n', '"";"x";"p"\n'),
    "header repeated": each("k-mer,n\n{},{}\n"),
    "one line": " ".join(KMERS),
    "byte-order mark": each("{}\n").encode("utf-8-sig"),
    "UTF-16": each("{}\t{}\r\n", "kmer\tn\r\n").encode("utf-16"),
    "gzip": gzip.compress(each("{}\n").encode()),
}
REFUSED = {
    "short": (each("{}\n") + "ACGT\n", "line 5: the k-mer 'ACGT' has 4 letters, where k is 21"),
    "first is short": (KMERS[0][1:] + each("\r\n{}"), "line 1: .*20 letters"),
    "first has N": ("N" + each("{}\n")[1:], "line 1: .*letter 1 is 'N'"),
    "words below": (each("{}\r") + "total\r", "line 5: 'total' is not a k-mer"),
    "first is tiny": (each("{}\n", "ACGT\n"), "line 1: .*4 letters"),
    "words under the header": (each("{},{}\n", "kmer,n\nlost,1\n"), "line 2: 'lost' is not a k-mer"),
    "words alone": ("hello\n", "line 1: 'hello' is not a k-mer"),
    "sequences": (f">a\n{dna(50)}\n", "line 2: .*use `query`"),
    "short record": (f">1\nACGT\n>2\n{KMERS[0]}\n", "line 2: .*4 letters"),
    "database": (b"KMCP\0\0\1\2\0\1", "binary data"),
    "workbook": (b"PK\x03\x04\x14\0", "Save it as CSV"),
    "cut short": (gzip.compress(each("{}\n").encode())[:-9], "ends early"),
}


@pytest.fixture(params=[7, 1 << 20])
def read(tmp_path, request):
    def read(content):
        (path := tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [kmer for batch in kmer_lists.read_kmer_list(path, K, request.param) for kmer in batch]

    return read


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_every_kmer(read, form):
    assert read(FORMS[form]) == KMERS


def test_a_title_is_pointed_out_and_a_header_is_not(read, caplog):
    read(FORMS["CSV"])
    assert "passed over as titles: 'Markers, May'." in caplog.text


def test_case_is_kept_and_a_list_may_be_empty(read):
    assert read(KMERS[0].lower()) == [KMERS[0].lower()]
    assert read("") == read("kmer\tgut\n") == []


@pytest.mark.parametrize("case", REFUSED)
def test_is_refused_with_its_line_and_cause(read, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=f"list.*{cause}"):
        read(content)
