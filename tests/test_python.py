"""Python's own types go in and come out, and a wrong type is refused in words."""

import inspect
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import obikmer
from tests import oracle
from tests.query_model import SAMPLES
from tests.support import write_fasta
from tests.test_api_docs import CALLABLES

GENE = SAMPLES[0][0][:200]
LABELS = ["001", "NA", r"$\odd$"]
COUNTS = [oracle.sample_counts(reads, 31, 0.7) for reads in SAMPLES]


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("python")
    paths = [write_fasta(folder / f"{number}.fa", reads) for number, reads in enumerate(SAMPLES)]
    sheet = pd.DataFrame(
        {"sample": LABELS, "path": paths, "age": [40, None, 7], "note": ['a,"b"', "c\td", "é"]}
    )
    return obikmer.build(None, folder / "index", samples=sheet)


def test_a_frame_is_a_sheet(index):
    assert index.metadata == {
        "001": {"age": "40", "note": 'a,"b"'}, "NA": {"note": "c\td"}, LABELS[2]: {"age": "7", "note": "é"}
    }  # fmt: skip


def test_labels_may_be_the_index_and_paths_start_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, reads in enumerate(SAMPLES):
        write_fasta(Path(f"{number}.fa"), reads)
    index = obikmer.build(None, "index", samples=pd.DataFrame({"path": {"both": ["0.fa", "1.fa"]}}))
    assert index.n_kmers == len(COUNTS[0] | COUNTS[1])
    index.add(samples=pd.DataFrame({"sample": [7], "path": ["2.fa"]}).set_index("sample"))
    index.annotate(pd.DataFrame({"pH": [6.5, 7.25]}, index=["7", "both"]))
    assert index.metadata == {"both": {"pH": "7.25"}, "7": {"pH": "6.5"}}
    assert obikmer.profile("0.fa", samples=pd.DataFrame({"path": {"a": "0.fa"}})).rows[0][:2] == ("a", "0")


def test_lists_of_mates_are_read_side_by_side(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abcdefg":
        write_fasta(Path(f"{name}.fa"), SAMPLES[0])
    first, second = [["a.fa", "b.fa"], ["e.fa", "f.fa"], "g.fa"], [["c.fa", "d.fa"], None, []]
    frame = pd.DataFrame({"sample": LABELS, "fastq_1": first, "fastq_2": second, "age": [40, None, 7]})
    rows = [line.split("\t") for line in obikmer.sample_sheet(samples=frame).splitlines()[1:]]
    assert [(label, Path(path).stem, age) for label, path, age in rows] == [
        *(("001", name, "40") for name in "acbd"),
        *(("NA", name, "") for name in "ef"),
        (LABELS[2], "g", "7"),
    ]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"site": ["gut"]}, "needs a column `sample`"),
        ({"sample": ["a"], "site": ["gut"]}, "needs a column `path`"),
        ({"sample": ["a"], "path": ["absent.fa"]}, "absent.fa"),
        ({"sample": ["a"], "path": [None]}, "'a' has no path"),
        ({"sample": ["a"], "fastq_1": [["a.fa", "b.fa"]], "fastq_2": [["c.fa"]]}, "differ in length"),
        ({"sample": [], "path": []}, "no sample"),
    ],
)
def test_a_bad_frame_is_named(columns, cause):
    with pytest.raises(obikmer.InputError, match=f"The DataFrame.*{cause}"):
        obikmer.sample_sheet(samples=pd.DataFrame(columns))


@pytest.mark.parametrize("sparse", [False, True])
def test_a_query_as_a_frame_is_the_table_of_the_command(index, sparse):
    sequences, text = {"gene": GENE, "none": "ACGT"}, io.BytesIO()
    index.write_query(sequences, text)
    expected = pd.read_csv(io.BytesIO(text.getvalue()), sep="\t", index_col="id")
    pd.testing.assert_frame_equal(index.query(sequences, sparse=sparse).to_pandas(), expected)


def test_tables_as_frames_have_the_counts_of_the_oracle(index):
    expected = dict(zip(LABELS, COUNTS, strict=True))
    for frame in (pd.concat(block.to_pandas() for block in index.blocks()), index.to_dask().to_pandas()):
        assert {label: column[column > 0].to_dict() for label, column in frame.items()} == expected
    table = pickle.loads(pickle.dumps(index.lookup(GENE[:31])))
    assert table.to_pandas().to_dict("index") == {GENE[:31]: dict(zip(LABELS, [1, 1, 0], strict=True))}
    spectrum = index.spectrum()["NA"].to_pandas().set_index("count")["kmers"]
    assert spectrum.to_dict() == pd.Series(COUNTS[1]).value_counts().to_dict()
    shared = index.distance("containment").to_pandas().loc["001", "NA"]
    assert shared == pytest.approx(len(COUNTS[0].keys() & COUNTS[1].keys()) / len(COUNTS[0]))
    points = (distances := index.distance("hellinger")).pcoa().to_pandas()
    assert np.linalg.norm(points.loc["001"] - points.loc["NA"]) == pytest.approx(distances.values[0, 1])


def test_a_plot_with_no_file_is_a_figure_that_shows_itself(index):
    distances = index.distance()
    for figure in (index.plot_spectrum(), distances.plot(), distances.plot_pcoa(color_by="age")):
        assert isinstance(figure, Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_refuses_a_wrong_type(name, index, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reads = str(Path(index.url).with_name("0.fa"))
    right = {"inputs": reads, "references": reads, "url": index.url, "indexes": index.url, "kmers": GENE[:31]}
    right |= {"file": "out.png", "output": "out", "k": 31, "metrics": ["jaccard"], "old": "001", "new": "002"}
    function, parameters = CALLABLES[name], inspect.signature(CALLABLES[name]).parameters
    names = [key for key, one in parameters.items() if key != "self" and one.kind is not one.VAR_KEYWORD]
    given = {
        key: right.get(key, "001") for key in names if parameters[key].default is inspect.Parameter.empty
    }
    # The arguments of a result's method are checked before the result is looked at.
    own = [index if name.startswith("Index.") else None] * ("self" in parameters)
    for key in names + ["workers", "scratch", "report"] * bool({"compute", "options"} & set(parameters)):
        for wrong in (object(), [object()], 1j):
            with pytest.raises(obikmer.UsageError, match=r"(?i)must be|k-mers"):
                function(*own, **given | {key: wrong})
    assert list(tmp_path.iterdir()) == []


def test_a_wrong_type_is_named(index):
    with pytest.raises(obikmer.UsageError, match=r"^force must be True or False, not a str\.$"):
        index.filter("out", force="no")
    with pytest.raises(
        obikmer.UsageError, match=r"^Each item of inputs must be text or a path, not an int\.$"
    ):
        index.query([1])


def test_what_is_as_good_as_the_type_is_taken(index):
    paths = np.array([str(Path(index.url).with_name("0.fa"))])
    for inputs in (paths, pd.Series(paths), iter(paths), Path(paths[0])):
        assert (
            len(index.query(inputs, top=np.int64(1), min_fraction=0, sparse=np.False_, memory=1e9).ids) == 3
        )
    assert pickle.loads(pickle.dumps(obikmer.encode)) is obikmer.encode
