"""Encoding k-mers, and looking them up."""

import csv
import io
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obikmer.errors import UsageError
from obikmer.index import table
from obikmer.index.codec import decode, encode
from tests import oracle
from tests import query_model as model


@pytest.fixture(params=["counts", "layers", "set", "windows"])
def collection(request, tmp_path_factory):
    return model.collection(request.param, tmp_path_factory)


def probes(collection):
    """K-mers as a user may give them, with repeats, and the canonical form of each."""
    rng = random.Random(1)
    kmers = rng.choices(sorted(collection.rows), k=400) + [model.bases(rng, collection.k) for _ in range(99)]
    kmers += ["A" * collection.k, "T" * collection.k]
    rng.shuffle(kmers)
    given = [rng.choice([x, x.lower(), x.replace("T", "U"), oracle.reverse_complement(x)]) for x in kmers]
    return given, list(map(oracle.canonical, kmers))


@given(st.integers(1, 63).flatmap(lambda k: st.lists(st.text("ACGTUacgtu", min_size=k, max_size=k))))
def test_encoding_is_two_bits_a_base_and_decoding_undoes_it(words):
    plain = [word.upper().replace("U", "T") for word in words]
    k = len(words[0]) if words else 31
    assert encode(words).dtype == np.uint64
    numbers = [list(divmod(n, 2**64)) if k > 32 else n for n in map(oracle.encode, plain)]
    assert encode(words).tolist() == encode(np.array(words, "S")).tolist() == numbers
    assert decode(encode(words), k).tolist() == decode(encode(words).tolist(), k).tolist() == plain


def test_decoding_takes_lists_of_numbers_of_any_size():
    assert decode([1, 2**64 - 1], 32).tolist() == ["A" * 31 + "C", "T" * 32]
    assert decode(6, 2).tolist() == ["CG"]
    assert decode([[1, 2**64 - 1]], 33).tolist() == ["C" + "T" * 32]


def test_long_kmers_are_decoded_from_any_order_in_memory_and_none_have_a_shape():
    words = ["ACGT" * 10, "GGTA" * 10, "TTTC" * 10]
    assert decode(np.asfortranarray(encode(words))[::-1], 40).tolist() == words[::-1]
    assert encode([], 40).shape == (0, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: encode(["ACGT", "ACG", "ACGTA"]), "'ACG' has 3 letters, where k is 4"),
        (lambda: encode(["ACGT", "ACNT"]), "Letter 3 of the k-mer 'ACNT' is 'N'"),
        (lambda: encode("ACéT"), "Letter 3"),
        (lambda: encode("A" * 64), "1 to 63 bases"),
        (lambda: decode([[0, 0]], 64), "1 to 63 bases"),
        (lambda: decode(np.zeros(2, np.uint64), 33), r"shape \(n, 2\), .* not \(2,\)"),
        (lambda: decode(np.zeros((2, 3), np.uint64), 33), r"not \(2, 3\)"),
        (lambda: decode([[0, 0], [0]], 33), "integers"),
        (lambda: decode([[4, 0]], 33), "4 is not the high word of an encoded 33-mer"),
        (lambda: decode([[0, -1]], 33), "-1 is not the low word"),
        (lambda: encode(["ACGT", 3]), "all as strings"),
        (lambda: decode([256], 4), "256 is not an encoded 4-mer"),
        (lambda: decode(np.array([3, -1]), 4), "-1 is not"),
        (lambda: decode(np.array([1.0]), 4), "integers"),
        (lambda: decode(np.zeros((2, 2), int), 4), "flat"),
    ],
)
def test_what_is_not_a_kmer_is_refused(call, message):
    with pytest.raises(UsageError, match=message):
        call()


def test_lookup_gives_a_row_for_each_kmer_in_any_form(collection):
    words, kmers = probes(collection)
    zeros = (0,) * len(collection.labels)
    numbers = encode(words)
    for form in (words, np.array(words), iter(words), numbers, numbers.astype(np.int64), numbers.tolist()):
        found = collection.index.lookup(form)
        assert list(map(tuple, found.values.tolist())) == [collection.rows.get(x, zeros) for x in kmers]
        assert found.present.tolist() == [kmer in collection.rows for kmer in kmers]
        assert (found.kmers.tolist(), found.labels) == (numbers.tolist(), collection.labels)
    assert collection.index.lookup(words[0]).kmers.tolist() == [numbers[0]]
    assert collection.index.lookup([]).values.shape == (0, len(zeros))


def test_written_lookups_repeat_the_kmers_as_given(collection):
    words, kmers = probes(collection)
    file = io.BytesIO()
    collection.index.write_lookup(words, file)
    header, *rows = csv.reader(io.StringIO(file.getvalue().decode()), delimiter="\t")
    labels = collection.labels or ["present"]
    values = [collection.rows[x] or [1] if x in collection.rows else [0] * len(labels) for x in kmers]
    assert header == ["kmer", *labels]
    assert rows == [[word, *map(str, row)] for word, row in zip(words, values, strict=True)]
    table.write_lookup(collection.index._reader, words, in_parts := io.BytesIO(), True, most_values=500)
    assert in_parts.getvalue() == file.getvalue()


def test_a_kmer_of_another_length_is_refused_before_any_output(tmp_path_factory):
    index, file = model.collection("counts", tmp_path_factory).index, io.BytesIO()
    with pytest.raises(UsageError, match="31 letters, where k is 21"):
        index.write_lookup(["A" * 31], file)
    with pytest.raises(UsageError, match="not an encoded 21-mer"):
        index.lookup(np.array([4**21], np.uint64))
    assert not file.getvalue()
