"""An index of format 1 stays as it is until its owner asks, and then keeps every answer."""

import pytest

import obikmer
from tests.format import readers
from tests.format.frozen import NAMES
from tests.support import dumped


@pytest.fixture(params=NAMES[1])
def frozen(archives, request):
    return archives[1][request.param]


def bytes_and_times(folder):
    return {
        path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns, path.stat().st_ctime_ns)
        for path in [folder, *folder.rglob("*")]
    }


def test_reading_changes_nothing(frozen, tmp_path):
    frozen.copy(tmp_path / "index")
    before = bytes_and_times(tmp_path / "index")
    index = obikmer.open(tmp_path / "index")
    assert index.info()["layout"] == "mphf"
    frozen.check_exports(index)
    frozen.check_lookups(index)
    frozen.check_queries(index, tmp_path, frozen.z)
    if index.payload != "set":
        index.distance("jaccard")
    assert bytes_and_times(tmp_path / "index") == before


def test_add_and_compact_keep_the_format(frozen, tmp_path):
    index = frozen.copy(tmp_path / "index")
    expected = frozen.add_sample(index, tmp_path)
    assert readers.read(tmp_path / "index").stored.version == 1

    assert dumped(index.compact()) == expected
    reader = readers.read(tmp_path / "index")
    assert (reader.stored.version, len(reader.layers)) == (1, 1)
    assert {kmer: reader.lookup(kmer) for kmer in expected} == expected


def test_migration_keeps_every_answer(frozen, tmp_path):
    frozen.copy(tmp_path / "index").compact(layout="dense")
    reader = readers.read(tmp_path / "index")
    assert (reader.stored.version, reader.stored.layout) == (2, "dense")
    assert dict(reader.items()) == frozen.table
    for kept in ("k", "theta", "level_max", "payload", "min_count", "max_count", "samples"):
        assert reader.content[kept] == frozen.reader.content[kept]

    index = obikmer.open(tmp_path / "index")
    frozen.check_exports(index)
    frozen.check_lookups(index)
    # A dense index is exact, and so asks for no run of z k-mers.
    frozen.check_queries(index, tmp_path, z=1)
