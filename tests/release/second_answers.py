"""Questions about what the second release added, for the command line and for Python."""

import io
import json
import shutil
from pathlib import Path

import zarr

import obikmer
from tests import oracle
from tests.release import command_answers as commands
from tests.release.command_answers import digest, in_order, json_lines, lines, numbers, settled
from tests.release.python_answers import plain
from tests.release.terminal import outcome, run


def keys(facts):
    """The keys of some JSON, at every depth, without the values."""
    if isinstance(facts, dict):
        return {key: keys(value) for key, value in facts.items()}
    return keys(facts[0]) if isinstance(facts, list) and facts and isinstance(facts[0], dict) else {}


def _canonical(letters):
    return min(letters, oracle.reverse_complement(letters))


def _graph(options):
    """Unitigs and their rows by sequence, since their numbers and strands are free."""
    text = run(f"unitigs -q counts --maximal --format gfa --matrix matrix.tsv {options}")
    fields = [line.split("\t") for line in lines(text)]
    segments = {one[1]: _canonical(one[2]) for one in fields if one[0] == "S"}
    header, *rows = (line.split("\t") for line in lines(Path("matrix.tsv").read_text()))
    return {
        "first": fields[0],
        "segments": digest(sorted(segments.values())),
        "links": sorted(one[5] for one in fields if one[0] == "L"),
        "header": header,
        "rows": digest(sorted(" ".join([segments[name], *values]) for name, *values in rows)),
    }


def _exported(options):
    run(f"export -q --force -o matrix.zarr {options}")
    group = zarr.open_group("matrix.zarr", mode="r")
    rows = zip(group["kmers"][:].tolist(), group["values"][:].tolist(), strict=True)
    return {
        "arrays": {name: [str(group[name].dtype), list(group[name].shape)] for name in ("kmers", "values")},
        "samples": group["samples"][:].tolist(),
        "attributes": keys(dict(group.attrs)),
        **digest(sorted(map(str, rows))),
    }


def _screened(options):
    shutil.rmtree("screened", ignore_errors=True)
    run(f"screen -q counts reads probes.fa -o screened {options}")
    return {file.name: digest(lines(file.read_text())) for file in sorted(Path("screened").iterdir())}


def _report(line):
    run(f"{line} -q --report report.json")
    return keys(json.loads(Path("report.json").read_text()))


def _plots():
    run("distance -q counts --plot heat.svg --pcoa axes.png --color-by site")
    return [Path(name).read_bytes()[:4].hex() for name in ("heat.svg", "axes.png")]


def _lazy():
    kmers, values, samples = (array.compute() for array in obikmer.open("counts").to_dask())
    rows = zip(kmers.tolist(), values.tolist(), strict=True)
    return {"samples": samples.tolist(), "dtype": str(values.dtype), **digest(sorted(map(str, rows)))}


def _screen():
    file = io.BytesIO()
    counts = obikmer.open("counts").screen("probes.fa", file, deplete=True)
    return {"returned": json.loads(json.dumps(counts)), "text": file.getvalue().decode()}


def _renamed():
    shutil.rmtree("renamed", ignore_errors=True)
    return obikmer.open(shutil.copytree("counts", "renamed")).rename("a", "z").metadata


_READING = {
    "dump counts --sorted": in_order,
    "dump counts --sorted --group-by site --aggregate sum": in_order,
    "dump counts --sorted --keep site=gut --min-samples 2 --max-total 3": in_order,
    "dump counts --sorted --max-samples 1 --min-total 2": in_order,
    "unitigs counts --maximal": lambda text: digest(sorted(map(_canonical, lines(text)[1::2]))),
    "query counts probes.fa --format long": lines,
    "query counts probes.fa --format long --value mean --top 1 --no-header": lines,
    "query counts probes.fa --format long --value fraction --min-fraction 0.5": lines,
    "query counts probes.fa --top 2": lines,
    "query counts probes.fa --format jsonl --top 1 --detail": json_lines,
    "screen counts probes.fa": lines,
    "screen counts probes.fa --deplete --min-found 30": lines,
    "screen counts probes.fa --against c --min-fraction 0.5": lines,
    "screen counts reads/a.fa --against site=soil --deplete": lines,
    "distance counts --tree nj --bare-labels": numbers,
    "build --dry-run reads": lambda text: lines(text.replace(f"{Path.cwd()}/", "")),
    "build --dry-run reads --group file": lambda text: lines(text.replace(f"{Path.cwd()}/", "")),
    "estimate build reads --json": lambda text: keys(json.loads(text)),
    "estimate build --bases 1T --threads 64 --json": lambda text: keys(json.loads(text)),
}
_WRITING = [
    "build -o new reads -k 41",
    "build -o new reads --layout mphf --group file",
    "rename new a z",
    "filter counts -o new --group-by site --aggregate max",
    "filter counts -o new --min-samples 2 --min-total 3",
    "compact new --layout mphf -m 9",
]
_REFUSED = [
    "rename counts a b",
    "query set probes.fa --format long",
    "screen counts reads",
    "query counts probes.fa --top 0",
    "dump counts --keep z",
]

QUESTIONS = {
    **{line: commands.reading(line, reader) for line, reader in _READING.items()},
    **{line: commands.writing(line) for line in _WRITING},
    **{line: lambda line=line: list(outcome(line)) for line in _REFUSED},
    **{f"graph {one}": lambda one=one: _graph(one) for one in ("--value fraction", "--value mean --drop d")},
    **{f"export {one}": lambda one=one: _exported(one) for one in ("counts", "presence --keep a,b", "set")},
    **{f"screen {one}": lambda one=one: _screened(one) for one in ("--against a", "--deplete --against a")},
    "report of a build": lambda: _report("build --force -o reported reads"),
    "report of a query": lambda: _report("query counts probes.fa"),
    "plots of distances": _plots,
    "Index.to_dask": _lazy,
    "Index.screen": _screen,
    "Index.rename": _renamed,
    "Index.query of the best": lambda: plain(obikmer.open("counts").query("probes.fa", top=1)),
    "Distances.pcoa": lambda: plain(obikmer.open("counts").distance().pcoa(2).explained.round(6)),
    "sample_sheet": lambda: repr(obikmer.sample_sheet("reads")).replace(f"{Path.cwd()}/", ""),
    "estimate_build": lambda: keys(settled(obikmer.estimate_build(bases="1G"))),
}
