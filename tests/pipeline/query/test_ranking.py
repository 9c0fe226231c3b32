"""The long format and the best samples say what the full table says."""

import io
import json

import pytest

import obikmer
from obikmer.errors import UsageError
from tests import oracle
from tests.query_model import search_with
from tests.seqio.reading import dna

GENOME = dna(600)
SAMPLES = {"d": GENOME[:200], 'x "y"': GENOME[:400], "b": GENOME[100:300], "a": GENOME[:200]}
READS = {"all": GENOME, "none": dna(90, 1), "start": GENOME[:90], "=middle": GENOME[150:350], "short": "AC"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranking")
    for label, letters in SAMPLES.items():
        (folder / f"{label}.fa").write_text(f">g\n{letters}\n")
    (folder / "reads").write_text("".join(f">{name}\n{read}\n" for name, read in READS.items()))
    return obikmer.build(
        [folder / f"{label}.fa" for label in SAMPLES], folder / "ix", theta=0
    ), folder / "reads"


@pytest.fixture(params=[None, 100])
def printed(study, request, monkeypatch):
    if request.param:  # records in several parts
        search_with(monkeypatch, batch_letters=request.param)

    def printed(**options):
        study[0].write_query(study[1], file := io.BytesIO(), **options)
        return file.getvalue().decode().splitlines()

    return printed


def hits(read, top):
    counts = {
        s: sum(k in oracle.count([g], 31) for k in oracle.windows(read, 31)) for s, g in SAMPLES.items()
    }
    found = [(label, count) for label, count in counts.items() if count]
    return dict(sorted(found, key=lambda hit: -hit[1])[:top] if top else found)


BEST = {top: {name: hits(read, top) for name, read in READS.items()} for top in (None, 1, 2, 9)}


@pytest.mark.parametrize("top", BEST)
def test_a_row_for_each_sample_hit(printed, top):
    rows = [
        (name.replace("=", "'="), label, len(READS[name]) - 30, count)
        for name, best in BEST[top].items()
        for label, count in best.items()
    ]
    assert printed(format="long", top=top) == ["id\tsample\tkmers\tvalue"] + [
        "\t".join(map(str, r)) for r in rows
    ]
    fractions = printed(format="long", top=top, value="fraction", min_fraction=1, header=False)
    assert fractions == [
        f"{name}\t{label}\t{n}\t{count / n:.6f}" for name, label, n, count in rows if name != "all"
    ]


def test_the_other_formats_keep_the_same_samples(study, printed):
    objects = [json.loads(line) for line in printed(format="jsonl", top=2, detail=True)]
    assert {one["id"]: one["samples"] for one in objects} == BEST[2]
    assert all(one["values_at"].keys() == one["samples"].keys() for one in objects)
    table = [[best.get(label, 0) for label in SAMPLES] for best in BEST[2].values()]
    assert study[0].query(study[1], top=2).values.tolist() == table
    assert [list(map(int, line.split("\t")[3:])) for line in printed(top=2, header=False)] == table


@pytest.mark.parametrize("options", [{"top": 0}, {"format": "long", "detail": True}])
def test_wrong_usage(study, options):
    with pytest.raises(UsageError, match=r"--top|--detail"):
        study[0].write_query(study[1], io.BytesIO(), **options)
