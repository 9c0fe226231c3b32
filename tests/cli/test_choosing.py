"""The choices of `filter` reach each command that takes them."""

import pytest
import zarr

from tests import oracle

CHOICES = "--keep 'sample=a|b' --min-samples 2 --max-samples 2 --min-total 3 --max-total 3"


@pytest.fixture
def chosen(study):
    table = {kmer: row for kmer, row in study.table("ab").items() if all(row) and sum(row) == 3}
    assert table
    return table


def test_filter_and_a_sorted_dump(cli, dump, study, chosen):
    assert cli(f"filter {study.index} -o few {CHOICES} --group-by sample --aggregate max").status == 0
    assert dump("few") == chosen
    rows = cli(f"dump {study.index} --sorted {CHOICES}").rows
    assert rows == [["kmer", "a", "b"], *([kmer, *map(str, chosen[kmer])] for kmer in sorted(chosen))]


def test_unitigs_and_export(cli, study, chosen):
    sequences = cli(f"unitigs {study.index} {CHOICES}").out.splitlines()[1::2]
    assert oracle.count(sequences, 31) == dict.fromkeys(chosen, 1)
    assert cli(f"export {study.index} -o few.zarr {CHOICES}").status == 0
    assert zarr.open_group("few.zarr")["values"].shape == (len(chosen), 2)
    assert cli(f"export {study.index} -o few.zarr").status == 2
    assert cli(f"export {study.index} -o few.zarr --force").status == 0
