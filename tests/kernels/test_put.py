"""The text kernels against Python's own formatting and parsers."""

import csv
import io
import json
from decimal import Decimal

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from obikmer.kernels.put import Strings, literal
from obikmer.kernels.rows import Rows
from obikmer.kernels.search.totals import SampleValues
from obikmer.kernels.text.answers import Zeros, json_strings, table_lines
from obikmer.kernels.text.exports import dump_lines
from tests.support import any_kmer_size, encoded


def strings(*texts):
    return Strings(literal(b"".join(texts)), np.cumsum([0, *map(len, texts)]))


def written(kernel, *arguments):
    out = np.empty(1 << 16, np.uint8)
    return out[: kernel(*arguments, out)].tobytes()


def table_line(name, row, ratios=False):
    """The first two numbers are a record's totals, and the others its samples' values."""
    values = np.array(row[2:], np.uint64)
    held = np.flatnonzero(values)
    samples = SampleValues(np.array([0, held.size]), held.astype(np.uint32), values[held])
    totals, zeros = np.array([row[:2]], np.uint64), Zeros.of(values.size, ratios=ratios)
    return written(table_lines, strings(name), totals, samples, np.arange(1), zeros)


def through_json(name):
    return json.loads(written(json_strings, strings(name), np.arange(1))[1:].decode("utf-8"))


@given(st.lists(st.integers(0, 2**64 - 1), min_size=1, max_size=20))
@example([10**n - less for n in range(20) for less in (0, 1)])
def test_numbers_are_written_in_decimal(row):
    assert table_line(b"r", row).decode() == "\t".join(["r", *map(str, row)]) + "\n"


@given(total=st.integers(0, 2**40), kmers=st.integers(1, 2**33))
@example(total=1, kmers=128)
@example(total=3, kmers=128)
@example(total=19_999_999, kmers=2_000_000)
@example(total=2**62, kmers=2**30 + 1)
def test_ratios_are_rounded_to_six_decimals(total, kmers):
    assert table_line(b"r", [kmers, 0, total], True).split()[3].decode() == f"{Decimal(total) / kmers:.6f}"


def test_a_ratio_over_no_kmers_is_zero():
    assert table_line(b"r", [0, 0, 0], True) == b"r\t0\t0\t0.000000\n"


@given(st.text("\"'=+-@a,\\é", max_size=6))
def test_ids_are_read_back_from_tsv_and_are_never_formulas(name):
    [[cell, _]] = csv.reader(io.StringIO(table_line(name.encode(), [1]).decode()), delimiter="\t")
    assert cell == ("'" + name if name.startswith(("=", "+", "-", "@")) else name)


@given(st.text(max_size=30))
def test_utf8_ids_are_read_back_from_json(name):
    assert through_json(name.encode()) == name


@given(st.lists(st.sampled_from(b'\0"\\a\x7f\x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xe0\xe9\xed\xf0\xf4\xf5')))
@example(b"\xed\xa0\x80\xed\x9f\xbf\xe0\x9f\x80\xf0\x8f\x80\x80\xf4\x90\x80\x80\xf4\x8f\xbf\xbf\xf0\x90\x80")
def test_bytes_that_are_not_utf8_are_read_as_latin1(name):
    escaped = bytes(name).decode("utf-8", "surrogateescape")
    assert through_json(bytes(name)) == escaped.translate({0xDC00 + byte: byte for byte in range(128, 256)})


@given(k=any_kmer_size, columns=st.integers(0, 23), seed=st.integers(0, 99))
def test_a_dump_spells_kmers_and_fills_in_zeros(k, columns, seed):
    rng = np.random.default_rng(seed)
    kmers = ["".join(rng.choice(list("ACGT"), k)) for _ in range(20)]
    dense = rng.choice(np.array([0] * 8 + [1, 10, 2**32 - 1], np.uint32), (20, columns))
    starts = np.cumsum([0, *np.count_nonzero(dense, axis=1)])
    rows = Rows(starts, np.nonzero(dense)[1].astype(np.uint32), dense[dense > 0])
    expected = [[kmer, *map(str, row)] for kmer, row in zip(kmers, dense, strict=True)]
    text = written(dump_lines, encoded(kmers, k), k, rows, columns).decode()
    assert text == "".join("\t".join(line) + "\n" for line in expected)
