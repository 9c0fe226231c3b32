"""Indexes of every format version keep their answers: to obikmer, and to a reader of the docs."""

import re
import sys
from pathlib import Path

import pytest
import xxhash

import obikmer
from tests import digest_model
from tests.format import readers
from tests.format.frozen import NAMES
from tests.support import dumped


@pytest.fixture(
    params=[(version, name) for version in NAMES for name in NAMES[version]], ids="{0[0]}-{0[1]}".format
)
def frozen(archives, request):
    version, name = request.param
    return archives[version][name]


def test_a_reader_of_the_docs_recovers_everything(frozen):
    reader = frozen.reader
    assert reader.stored.labels == frozen.labels
    assert sorted(reader.items()) == sorted(frozen.table.items())
    assert reader.stored.spectra() == frozen.spectra


def test_a_reader_of_the_docs_looks_kmers_up(frozen):
    probes = frozen.probes()
    assert {kmer: frozen.reader.lookup(kmer) for kmer in probes} == probes


def test_the_readers_share_no_code():
    sources = "".join(path.read_text() for path in Path(readers.__file__).parent.glob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (\.\.|\w+)", sources, re.MULTILINE))
    assert imported - sys.stdlib_module_names == {"xxhash", "zarr"}


def test_obikmer_verifies_and_exports(frozen):
    frozen.check_exports(obikmer.open(frozen.folder))


def test_obikmer_looks_kmers_up(frozen):
    frozen.check_lookups(obikmer.open(frozen.folder))


def test_obikmer_queries(frozen, tmp_path):
    frozen.check_queries(obikmer.open(frozen.folder), tmp_path, frozen.z)


def test_obikmer_adds_a_sample(frozen, tmp_path):
    index = frozen.copy(tmp_path / "index")
    expected = frozen.add_sample(index, tmp_path)
    assert dumped(index) == expected
    # What is written today still follows the docs, and is of the version that it was.
    reader = readers.read(tmp_path / "index")
    assert dict(reader.items()) == expected
    assert reader.stored.version == frozen.reader.stored.version


def test_it_gains_a_history_and_can_be_frozen(frozen, tmp_path):
    index = frozen.copy(tmp_path / "index")
    assert index.log() == []
    expected, facts = frozen.add_sample(index, tmp_path), index.freeze().info()
    assert [commit["command"] for commit in index.log()] == ["add", "freeze"]
    settings = facts["k"], facts["theta"], facts["level_max"]
    assert facts["frozen"]["digest"] == digest_model.digest(*settings, index.labels, expected)
    assert dict(readers.read(tmp_path / "index").items()) == expected


@pytest.mark.parametrize(
    ("version", "old", "new", "message"),
    [
        (1, '"format_version":1', '"format_version":3', "format version 3"),
        (1, '"payload":"counts"', '"payload":"ranks"', "payload kind 'ranks'"),
        (1, '"kind":"exact"', '"kind":"bloom"', "evidence kind 'bloom'"),
        (1, '"evidence_kind":"exact"', '"evidence_kind":"bloom"', "evidence kind 'bloom'"),
        (1, '"kind":"unitigs-ptrhash"', '"kind":"sshash","skew":3', "layer kind 'sshash'"),
        (1, '"kind":"packed-rows"', '"kind":"runs"', "block kind 'runs'"),
        (2, '"format_version":2', '"format_version":3', "format version 3"),
        (2, '"layout":"dense"', '"layout":"sparse"', "layout.* 'sparse'"),
        (2, '"kind":"superkmers"', '"kind":"sshash","skew":3', "layer kind 'sshash'"),
        (2, '"kind":"row-runs"', '"kind":"runs"', "block kind 'runs'"),
    ],
)
def test_what_a_later_version_may_write_is_refused_by_name(archives, tmp_path, version, old, new, message):
    body = (archives[version]["counts"].folder / "zarr.json").read_text()[:-37].replace(old, new, 1)
    seal = f',"obikmer_xxh3":"{xxhash.xxh3_64_hexdigest(body.encode())}"}}}}\n'
    (tmp_path / "zarr.json").write_text(body + seal)
    with pytest.raises(obikmer.StoreError, match=f"{message}.*Upgrade obikmer") as refusal:
        obikmer.open(tmp_path)
    assert not isinstance(refusal.value, obikmer.DamagedIndexError)
