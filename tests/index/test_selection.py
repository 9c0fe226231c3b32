"""`filter` chooses what the definitions say, and `dump`, `unitigs` and `export` choose the same."""

import io
import random
from collections import Counter

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import obikmer
from obikmer.index.catalog import SampleEntry
from obikmer.index.selection import Selection
from obikmer.kernels.rows import Rows
from obikmer.kernels.selecting import MAX, MIN, SUM, RowRule
from tests import oracle
from tests.support import random_bases, spectra_of, write_fasta

K = 15
SITES = {"a": "gut", "b": "soil", "c": "gut", "d": "sea", "e": "soil", "f": "gut"}
NAMES = {"site=gut": "acf", "site=sea|soil": "bde", "site!=gut | sea": "be", "a,d": "ad", "sample=b|c": "bc"}
POOL = {"sum": sum, "min": min, "max": max}


class Study:
    def __init__(self, folder, k, **options):
        rng = random.Random(k)
        genome = random_bases(rng, 700)
        reads = {label: [genome[i : i + 90] for i in rng.choices(range(610), k=7)] for label in SITES}
        files = [write_fasta(folder / f"{label}.fa", reads[label]) for label in SITES]
        rows = "".join(
            f"{label},{site},2024,{label}|x,{'n' * (label < 'c')}\n" for label, site in SITES.items()
        )
        (folder / "sheet.csv").write_text(f"sample,site,year,code,note\n{rows}")
        self.index = obikmer.build(files[:4], folder / "index", k=k, theta=0, partition_bits=1, **options)
        self.index.add(files[4:]).annotate(folder / "sheet.csv")
        self.table = oracle.table([oracle.count(reads[label], k) for label in SITES], self.index.payload)

    def expected(
        self, keep=None, drop=None, ingroup=None, min_ingroup=None, group_by=None, aggregate="sum", **bounds
    ):
        kept = [
            label for label in SITES if label in NAMES.get(keep, SITES) and label not in NAMES.get(drop, "")
        ]
        groups = {}
        for label in kept:
            groups.setdefault(SITES[label] if group_by else label, []).append(label)
        inside, table = NAMES.get(ingroup, ""), {}
        for kmer, values in self.table.items():
            row = dict(zip(SITES, values, strict=True))
            facts = {
                "samples": sum(row[label] > 0 for label in kept),
                "total": sum(row[label] for label in kept),
            }
            pooled = tuple(POOL[aggregate](row[label] for label in group) for group in groups.values())
            if (
                all(
                    bounds.get(f"min_{name}", 0) <= n <= bounds.get(f"max_{name}", n)
                    for name, n in facts.items()
                )
                and sum(row[label] > 0 for label in inside) >= (min_ingroup or len(inside))
                and any(pooled)
            ):
                table[kmer] = pooled
        return list(groups), table


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("counts"), K, layout="dense")


def lines_of(write, **choices):
    text = io.BytesIO()
    write(text, **choices)
    return text.getvalue().decode().splitlines()


def dumped(index, **choices):
    (_, *labels), *rows = (line.split("\t") for line in lines_of(index.dump, **choices))
    table = {kmer: tuple(map(int, values)) for kmer, *values in rows}
    assert len(table) == len(rows)
    return labels, table


def assert_all_agree(study, folder, **choices):
    index, k = study.index, study.index.k
    labels, table = expected = study.expected(**choices)
    assert dumped(index, **choices) == expected
    assert list(dumped(index, sorted=True, **choices)[1].items()) == sorted(table.items())
    assert oracle.count(lines_of(index.unitigs, **choices)[1::2], k) == dict.fromkeys(table, 1)
    index.export(f"{folder}/matrix.zarr", **choices)
    group = zarr.open_group(f"{folder}/matrix.zarr", mode="r")
    rows = zip(
        obikmer.decode(group["kmers"][:], k).tolist(), map(tuple, group["values"][:].tolist()), strict=True
    )
    assert (group["samples"][:].tolist(), sorted(rows)) == (labels, sorted(table.items()))
    filtered = index.filter(f"{folder}/filtered", **choices)
    filtered.verify()
    assert dumped(filtered) == expected
    return filtered, table


@pytest.mark.parametrize(
    "choices",
    [
        {"min_samples": 2},
        {"max_samples": 1, "drop": "a,d"},
        {"min_total": 3, "max_total": 3},
        {"min_total": 1000},
        {"keep": "site=sea|soil", "min_samples": 3},
        {"keep": "site!=gut | sea", "ingroup": "sample=b|c"},
        {"ingroup": "site=gut", "min_ingroup": 2, "max_samples": 4, "group_by": "site", "aggregate": "max"},
        {"group_by": "Site", "aggregate": "min", "drop": "a,d"},
    ],
    ids=str,
)
def test_every_verb_makes_the_same_choice(choices, study, tmp_path):
    _, table = assert_all_agree(study, tmp_path, **choices)
    assert len(table) < len(study.table)
    assert table or choices == {"min_total": 1000}


def test_a_group_has_the_spectrum_of_its_column_and_the_metadata_that_it_agrees_on(study, tmp_path):
    grouped, table = assert_all_agree(study, tmp_path, group_by="site")
    columns = zip(grouped.labels, zip(*table.values(), strict=True), strict=True)
    assert spectra_of(grouped) == {label: Counter(filter(None, column)) for label, column in columns}
    assert grouped.metadata["gut"] == {"site": "gut", "year": "2024"}


@pytest.mark.parametrize(("layout", "k"), [("dense", 41), ("mphf", 31), ("mphf", 63)])
@pytest.mark.parametrize(("aggregate", "payload"), [("sum", "counts"), ("max", "presence")])
def test_presences_add_up_to_counts_of_samples(aggregate, payload, layout, k, tmp_path):
    study = Study(tmp_path, k, payload="presence", layout=layout)
    grouped, _ = assert_all_agree(study, tmp_path, group_by="site", aggregate=aggregate, min_samples=2)
    assert grouped.payload == payload


def test_chosen_unitigs_stay_joined(study):
    assert len(lines_of(study.index.unitigs, min_samples=1)) <= 2 * len(lines_of(study.index.unitigs))


def test_a_value_with_a_bar_is_taken_whole(study):
    assert dumped(study.index, keep="code=a|x")[0] == ["a"]


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), width=st.sampled_from([1, 3, 200]), how=st.sampled_from([SUM, MIN, MAX]))
def test_groups_in_any_order_and_counts_that_saturate(seed, width, how):
    rng = np.random.default_rng(seed)
    columns = rng.permutation(np.concatenate([np.arange(width), rng.integers(-1, width, width)]))
    table = rng.choice([1, 7, 2**32 - 2], (30, 2 * width)) * (
        rng.random((30, 2 * width)) < rng.random((30, 1)) ** 3
    )
    rule = RowRule(columns, 0 * columns, np.bincount(columns[columns >= 0]), how, 0, 0, 0, 2**62, 0, 2**62)
    selection = Selection(rule, [SampleEntry("", 1, None)] * width, "counts", True, {})
    lines, samples = np.nonzero(table)
    rows = Rows(np.searchsorted(lines, range(31)), samples.astype("u4"), table[lines, samples].astype("u4"))
    kmers, left = selection.choose(np.arange(30, dtype=np.uint64), rows)
    pool = {SUM: np.sum, MIN: np.min, MAX: np.max}[how]
    pooled = np.array([pool(table[:, columns == column], axis=1) for column in range(width)]).T
    lines, samples = np.nonzero(pooled)
    assert np.repeat(kmers, np.diff(left.starts)).tolist() == lines.tolist()
    assert left.samples.tolist() == samples.tolist()
    assert left.values.tolist() == np.minimum(pooled[lines, samples], 2**32 - 1).tolist()


@pytest.mark.parametrize(
    ("choices", "reason"),
    [
        ({"min_samples": 7}, "more than the 6"),
        ({"min_samples": 3, "max_samples": 2}, "nothing would be kept"),
        ({"min_total": -1}, "--min-total must be a whole number"),
        ({"max_total": 0}, "--max-total must be a whole number"),
        ({"keep": "site=gut|sand"}, "the value 'sand', only gut, sea, soil"),
        ({"aggregate": "max"}, "needs --group-by"),
        ({"group_by": "site", "aggregate": "mean"}, "sum, min or max"),
        ({"group_by": "town"}, "no sample has that key"),
        ({"group_by": "note"}, "no value for c, d, e, f"),
        ({"min_sample": 2}, "no option 'min_sample'"),
    ],
)
def test_impossible_choices_are_refused_and_leave_nothing(choices, reason, study, tmp_path):
    for verb in (study.index.filter, study.index.dump, study.index.unitigs, study.index.export):
        with pytest.raises(obikmer.UsageError, match=reason):
            verb(tmp_path / "result", **choices)
    assert not any(tmp_path.iterdir())
