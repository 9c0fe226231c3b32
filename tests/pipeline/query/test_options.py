"""Sequences in place of files, a row for each file, and the least value of a sample."""

import io
import json
import math

import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import obikmer
from obikmer.errors import InputError, UsageError
from tests import query_model as model
from tests.query_model import IN_SHARDS, QUERIES, search_with, write_fasta


@pytest.fixture
def collection(request, tmp_path_factory):
    return model.collection(getattr(request, "param", "counts"), tmp_path_factory)


@pytest.fixture(
    params=[{}, {"batch_letters": 257, "least_page": 1}, IN_SHARDS], ids=["whole", "cut", "shards"]
)
def _sizes(request, monkeypatch):
    search_with(monkeypatch, **request.param)


def rows_of(result):
    return list(zip(*(array.tolist() for array in result[:4]), strict=True))


@pytest.mark.usefixtures("_sizes")
@pytest.mark.parametrize(
    ("value", "least"), [("count", 60), ("fraction", 0.9), ("fraction", 1), ("mean", 1.5)]
)
def test_a_sample_under_the_least_value_is_left_out(collection, value, least):
    answers = [(name, collection.answer(letters, value)) for name, letters in QUERIES]
    rows = [(name, a.kmers, a.found, [v * (v >= least) for v in a.values]) for name, a in answers]
    kept = [row for row in rows if any(row[3])]
    assert 0 < len(kept) < len(rows)
    result = collection.index.query(dict(QUERIES), value=value, min_value=least)
    assert rows_of(result) == kept
    assert result.to_scipy().toarray().tolist() == result.values.tolist()


@pytest.mark.usefixtures("_sizes")
@pytest.mark.parametrize("collection", ["layers", "windows"], indirect=True)
def test_a_row_for_each_file_adds_up_its_records(collection, tmp_path):
    files = {"many": QUERIES[:30], "empty": [], "x_R1": QUERIES[30:32], "x_R2": QUERIES[32:]}
    expected = []
    for label, records in files.items():
        write_fasta(tmp_path / f"{label}.fasta", records)
        answers = [collection.answer(letters) for _, letters in records]
        values = [sum(a.values[sample] for a in answers) for sample in range(3)]
        expected.append((label, sum(a.kmers for a in answers), sum(a.found for a in answers), values))
    assert rows_of(collection.index.query([tmp_path / f"{x}.fasta" for x in files], by="file")) == expected


def test_files_are_labelled_as_build_does_unless_they_would_share_a_label(collection, tmp_path, caplog):
    for name in ("a/contigs.fa", "b/contigs.fa", "b/E. coli.fna"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_fasta(tmp_path / name, QUERIES[:1])
    built = obikmer.build(tmp_path / "b", tmp_path / "index")
    assert collection.index.query(tmp_path / "b", by="file").ids.tolist() == built.labels
    paths = [str(tmp_path / folder / "contigs.fa") for folder in "ab"]
    assert collection.index.query(paths, by="file").ids.tolist() == paths
    assert "go by their paths" in caplog.text


def test_sequences_are_read_as_in_a_file_and_keep_their_ids(collection):
    letters = model.SAMPLES[0][0][:100]
    given = {
        "with spaces é": f" {letters[:50]}\r\n{letters[50:].lower()}\n",
        7: letters.encode(),
        "": SeqRecord(Seq(letters)),
    }
    answer = collection.answer(letters)
    collection.index.write_query(given, file := io.BytesIO(), format="jsonl")
    assert [json.loads(line)["id"] for line in file.getvalue().splitlines()] == list(map(str, given))
    assert rows_of(collection.index.query(given)) == [(str(name), *answer[:3]) for name in given]
    assert (
        collection.index.query({}).values.shape
        == collection.index.query({}, sparse=True).values.shape
        == (0, 3)
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"x": ">x\nACGT"}, "'x' has '>'.*without a header"),
        ({"x": "ACGT1"}, "has '1'"),
        ({"x": "ACGTé"}, "has 'é'"),
        ({"x": None}, "must be text, not NoneType"),
        ({"x": "MKVLLEQPLFIEELK"}, "protein"),
        ({"a\tb": "ACGT"}, r"the character '\\t'"),
    ],
)
def test_what_is_no_sequence_is_refused(collection, given, cause):
    with pytest.raises(InputError, match=cause):
        collection.index.query(given)


@pytest.mark.usefixtures("_sizes")
def test_records_too_short_for_a_kmer_get_one_warning(collection, caplog):
    collection.index.query({"just long enough": "N" * collection.k})
    assert not caplog.messages
    collection.index.query(dict(QUERIES))
    n_short = sum(len(letters) < collection.k for _, letters in QUERIES)
    assert caplog.messages == [f"{n_short} records are too short to have a k-mer, which takes 21 letters."]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"min_value": -1}, "--min-value must be a number"),
        ({"min_value": math.nan}, "--min-value must be a number"),
        ({"min_value": 90, "value": "fraction"}, "from 0 to 1"),
        ({"min_value": 1}, "A set does not record"),
        ({"by": "folder"}, "--by must be record or file"),
        ({"by": "file", "format": "fasta"}, "--by file adds up"),
    ],
)
@pytest.mark.parametrize("collection", ["set"], indirect=True)
def test_wrong_usage(collection, options, cause):
    with pytest.raises(UsageError, match=cause):
        collection.index.write_query({"x": "ACGT"}, io.BytesIO(), **options)
