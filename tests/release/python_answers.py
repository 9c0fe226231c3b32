"""Questions for the Python API. An array is pinned with its type and its shape."""

import io
import pickle
import shutil
from pathlib import Path

import numpy as np

import obikmer
from tests.release.command_answers import (
    any_order,
    contents,
    digest,
    in_order,
    numbers,
    settled,
    spelled_kmers,
)
from tests.release.study import KMERS

_ATTRIBUTES = ("k", "payload", "evidence", "labels", "metadata", "n_kmers", "n_layers", "summary")


def plain(value):
    if isinstance(value, np.ndarray):
        return {"dtype": str(value.dtype), "shape": list(value.shape), "items": value.tolist()}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [plain(item) for item in value]}
    return value


def _written(write, *arguments, **options):
    file = io.BytesIO()
    assert write(*arguments, file, **options) is None
    return file.getvalue().decode()


def _attributes(name):
    index = obikmer.open(Path(name))
    assert index.url.endswith(name)
    assert (index.m, index.n_partitions) == (index.info()["m"], index.info()["n_partitions"])
    assert index.labels[0] in index._repr_html_()
    return {name: plain(getattr(index, name)) for name in _ATTRIBUTES} | {"info": settled(index.info())}


def _blocks(name):
    tables = list(obikmer.open(name).blocks())
    rows = [
        f"{kmer} {values} {present}"
        for table in tables
        for kmer, values, present in zip(*(column.tolist() for column in table[:3]), strict=True)
    ]
    kinds = [[str(column.dtype), column.ndim] for column in tables[0][:3]]
    return {"kinds": kinds, "labels": plain(tables[0].labels), **digest(sorted(rows))}


def _distances():
    index = obikmer.open("counts")
    one, several = index.distance(), index.distances(["mash", "hamming"], threshold=2)
    again = obikmer.Distances(one.values, one.labels, one.metric)
    return {
        "fields": plain([one.values, one.labels, one.metric]),
        "several": {name: plain(each.values) for name, each in several.items()},
        "texts": list(
            map(numbers, [again.to_tsv(), again.to_tsv(False), again.to_phylip(), again.tree("upgma")])
        ),
        "default tree": numbers(pickle.loads(pickle.dumps(one)).tree()),
    }


def _pictures():
    index = obikmer.open("counts")
    index.distance("jaccard").plot("heat.png")
    index.plot_spectrum(Path("spectrum.pdf"), "a")
    return [Path(name).read_bytes()[:4].hex() for name in ("heat.png", "spectrum.pdf")]


def _outcome(index):
    summary = index.summary and {key: value for key, value in index.summary.items() if key != "phases"}
    assert isinstance(index, obikmer.Index)
    assert not summary or isinstance(index.summary["phases"], dict)
    return {"summary": settled(summary), **contents(index.url)}


def _made(verb):
    def ask():
        shutil.rmtree("made", ignore_errors=True)
        return _outcome(verb())

    return ask


def _changed(verb):
    def ask():
        shutil.rmtree("changed", ignore_errors=True)
        index = obikmer.open(shutil.copytree("counts", "changed"))
        assert verb(index) is index
        return _outcome(index)

    return ask


def _compute_options():
    options = dict.fromkeys(["scheduler", "scheduler_file", "dashboard"])
    options |= {
        "workers": 1,
        "memory": 2 * 10**9,
        "max_open_files": 200,
        "scratch": "scratch",
        "progress": False,
    }
    return obikmer.build(Path("reads"), Path("made"), min_count=2, storage_options={}, **options)


def _merged():
    more = obikmer.build(["probes.fa"], "more", label="more", force=True)
    return obikmer.merge(["counts", more], "made")


def _raised(action):
    def ask():
        try:
            action()
        except Exception as error:
            return {kind.__name__: True for kind in type(error).__mro__ if kind.__name__ in dir(obikmer)}

    return ask


def _counts():
    return obikmer.open("counts")


QUESTIONS = {
    **{f"attributes of {name}": lambda name=name: _attributes(name) for name in ("counts", "set", "approx")},
    **{f"blocks of {name}": lambda name=name: _blocks(name) for name in ("counts", "set")},
    "encode": lambda: plain([obikmer.encode(KMERS), obikmer.encode("ACGTACGTACG", 11)]),
    "decode": lambda: plain(obikmer.decode([0, 27, 4**11 - 1], 11)),
    "lookup of strings": lambda: plain(_counts().lookup(KMERS)),
    "lookup of integers in a set": lambda: plain(obikmer.open("set").lookup(obikmer.encode(KMERS))),
    "lookup of one string": lambda: plain(_counts().lookup(KMERS[0])),
    "query": lambda: plain(_counts().query("probes.fa")),
    "query of means": lambda: plain(_counts().query(["probes.fa"], value="mean", min_fraction=0.2)),
    "spectrum": lambda: plain([_counts().spectrum(), _counts().spectrum("c")]),
    "distances": _distances,
    "pictures": _pictures,
    "write_lookup": lambda: _written(_counts().write_lookup, KMERS, header=False),
    "write_query": lambda: _written(_counts().write_query, "probes.fa", value="fraction"),
    "dump": lambda: any_order(_written(_counts().dump)),
    "unitigs": lambda: spelled_kmers(_written(_counts().unitigs)),
    "superkmers": lambda: in_order(_written(obikmer.superkmers, "reads", k=15)),
    "estimate_spectrum": lambda: settled(obikmer.estimate_spectrum("reads", k=25)),
    "estimate_evidence": lambda: obikmer.estimate_evidence(b=4, fp=1e-5),
    "verify and clean": lambda: plain([_counts().verify(), obikmer.clean("counts")]),
    "build": _made(_compute_options),
    "merge": _made(_merged),
    "filter": _made(lambda: _counts().filter("made", drop=["d"], ingroup="site=gut", min_ingroup=1)),
    "add": _changed(lambda index: index.add("probes.fa")),
    "add and compact": _changed(lambda index: index.add("probes.fa").compact()),
    "reindex": _changed(lambda index: index.reindex(evidence="approx")),
    "annotate": _changed(lambda index: index.annotate("notes.tsv")),
    "open nothing": _raised(lambda: obikmer.open("missing")),
    "build nothing": _raised(lambda: obikmer.build("missing.fa", "none")),
    "an unknown metric": _raised(lambda: _counts().distance("unknown")),
    "an unknown sample": _raised(lambda: _counts().filter("none", keep="unknown")),
}
