import random
import sys
from pathlib import Path

import pytest

import obikmer
from obikmer.seqio.splits import Split
from tests import oracle
from tests.support import dumped, mutated, random_bases, write_fasta

pytestmark = pytest.mark.usefixtures("client")
GENOME = random_bases(random.Random(0), 2000)
STRAINS = {label: mutated(random.Random(label), GENOME, 0.01) for label in "abcd"}


@pytest.fixture
def build(tmp_path):
    def make(labels, **options):
        paths = [write_fasta(tmp_path / f"{label}.fa", [STRAINS[label]]) for label in labels]
        return obikmer.build(paths, tmp_path / f"{labels}.idx", **{"theta": 0} | options)

    return make


def objects(index):
    """The packs, but for the history, which every commit adds to."""
    paths = Path(index.url).glob("*/**/c.0")
    return {path: path.read_bytes() for path in paths if not path.parent.name.startswith("log_")}


def test_add_rewrites_nothing_that_is_stored(build, tmp_path):
    index = build("ab")
    before = objects(index)
    index.add(write_fasta(tmp_path / "c.fa", [STRAINS["c"]]))
    assert index.n_layers == 2
    assert before.items() < objects(index).items()


@pytest.mark.parametrize(
    ("options", "layout", "m"),
    [
        ({}, "dense", 15),
        ({"layout": "mphf"}, "mphf", 11),
        ({"evidence": "approx"}, "mphf", 11),
        ({"block_bits": 3}, "mphf", 11),
    ],
)
def test_the_layout_is_dense_unless_an_option_needs_the_other(build, options, layout, m):
    index = build("a", **options)
    assert (index.layout, index.m) == (layout, m)


@pytest.mark.parametrize("options", [{"evidence": "approx"}, {"block_bits": 2}])
def test_a_dense_index_has_no_evidence_until_reindex_changes_its_layout(build, options):
    with pytest.raises(obikmer.UsageError, match="needs --layout mphf"):
        build("ab", layout="dense", **options)
    index = build("ab")
    table, before = dumped(index), objects(index)
    assert objects(index.reindex(evidence="exact")) == before
    assert (index.reindex(**options).layout, index.m, dumped(index)) == ("mphf", 15, table)


def test_the_default_m_grows_with_the_input(build, monkeypatch):
    for bases, m in ((10**10, 15), (10**11, 17), (2 * 10**12, 19)):
        monkeypatch.setattr("obikmer.seqio.splits.whole", lambda source, bases=bases: Split(source, 1, bases))
        monkeypatch.setattr(
            "obikmer.pipeline.build.index_samples", lambda _, catalog, __: sys.exit(catalog.m)
        )
        with pytest.raises(SystemExit, match=str(m)):
            build("a")


def test_reindex_replaces_the_evidence_alone(build):
    index = build("ab", layout="mphf")
    before = objects(index)
    after = objects(index.reindex(evidence="approx"))
    assert {path.parent.name for path in before.keys() - after.keys()} == {"evidence"}
    assert {path.parent.name for path in after.keys() - before.keys()} == {"evidence_0"}
    assert sorted(objects(index.reindex(evidence="exact")).values()) == sorted(before.values())


def test_a_label_that_is_taken_is_refused(build, tmp_path):
    index = build("ab")
    with pytest.raises(obikmer.InputError, match="'a'"):
        index.add(tmp_path / "a.fa")
    with pytest.raises(obikmer.InputError, match="'b'"):
        obikmer.merge([index, build("bc")], tmp_path / "merged")
    assert not (tmp_path / "merged").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 21}, "k = 21"),
        ({"theta": 0.5}, "theta = 0.5"),
        ({"payload": "set"}, "--payload set"),
    ],
)
def test_indexes_that_differ_are_not_merged(build, tmp_path, options, cause):
    with pytest.raises(obikmer.UsageError, match=cause):
        obikmer.merge([build("a"), build("b", **options)], tmp_path / "merged")


def test_filter_takes_a_quorum_of_each_group(build, tmp_path):
    columns = [oracle.count([bases], 31) for bases in STRAINS.values()]
    groups = {"ingroup": ["a", "b"], "outgroup": "c,d", "min_ingroup": 1, "max_outgroup": 1}
    chosen = build("abcd").filter(tmp_path / "chosen", keep=["b", "a"], **groups)
    table = oracle.table(columns)
    assert dumped(chosen) == {
        kmer: row[:2] for kmer, row in table.items() if any(row[:2]) and not all(row[2:])
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"keep": "z"}, "no such sample"),
        ({"drop": ["a", "b"]}, "leave no sample"),
        ({"ingroup": "colour=red"}, "no sample has that key"),
        ({"ingroup": "site=Mouth"}, "only gut, skin"),
        ({"ingroup": "site=gut", "outgroup": "site!=skin"}, "a is in both"),
    ],
)
def test_a_filter_that_names_nothing_is_refused(build, tmp_path, options, cause):
    (tmp_path / "sheet.csv").write_text("sample,Site\na,gut\nb,skin\n")
    with pytest.raises(obikmer.UsageError, match=cause):
        build("ab").annotate(tmp_path / "sheet.csv").filter(tmp_path / "chosen", **options)


def test_metadata_keys_ignore_case_and_values_the_kind_of_space(build, tmp_path):
    (tmp_path / "old.csv").write_text("sample,species\na,wrong\nb,wrong\nc,wrong\n")
    (tmp_path / "new.csv").write_text("sample,Species\na,E. coli\nb,E.\xa0coli\nc,\n", "utf-8")
    index = build("abc").annotate(tmp_path / "old.csv").annotate(tmp_path / "new.csv")
    assert [list(keys) for keys in index.metadata.values()] == [["Species"], ["Species"], ["species"]]
    assert index.filter(tmp_path / "chosen", keep="species=E. coli").labels == ["a", "b"]


def test_a_result_overwrites_neither_an_input_nor_the_index(build, tmp_path):
    index = build("a")
    before = dumped(index), (tmp_path / "a.fa").read_text()
    for attempt in (
        lambda: index.write_query(tmp_path / "a.fa", tmp_path / "a.fa"),
        lambda: index.dump(Path(index.url, "zarr.json")),
        lambda: obikmer.superkmers(tmp_path / "a.fa", tmp_path / "a.fa"),
    ):
        with pytest.raises(obikmer.UsageError, match="overwrite"):
            attempt()
    assert (dumped(obikmer.open(index.url)), (tmp_path / "a.fa").read_text()) == before
