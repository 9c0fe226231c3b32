"""Biopython's FASTQ and GenBank test files, where a copy is at hand."""

import csv
import os
from pathlib import Path

import pytest

from obikmer.errors import InputError
from tests.seqio.reading import count_whole

FOLDER = Path(os.environ.get("OBIKMER_SPECIMENS", Path(__file__).parents[3] / "shared" / "specimens"))
if not (FOLDER / "expected.tsv").exists():
    pytest.skip(
        "set OBIKMER_SPECIMENS to a folder of specimens with an expected.tsv", allow_module_level=True
    )
ROWS = list(csv.DictReader((FOLDER / "expected.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.mark.parametrize("page_size", [97, 1 << 20])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_specimen_has_its_expected_outcome(row, page_size):
    try:
        counts, refusal = count_whole(FOLDER / row["file"], page_size=page_size), None
    except InputError as error:
        counts, refusal = None, str(error)
    if refusal:
        assert "refuse" in row["outcome"], refusal
        assert row["file"] in refusal
    else:
        assert "read" in row["outcome"]
        assert (len(counts), counts.total()) == (int(row["distinct"]), int(row["total"]))
