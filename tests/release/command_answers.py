"""Questions for the command line, and the part of each answer that no layout may change."""

import hashlib
import json
import re
import shutil
from pathlib import Path

from tests import oracle
from tests.release.study import KMERS
from tests.release.terminal import outcome, run

METRICS = [
    "bray-curtis",
    "relfreq-bray-curtis",
    "euclidean",
    "relfreq-euclidean",
    "hellinger",
    "jaccard",
    "hamming",
    "mash",
]
_FREE = {"format_version", "m", "n_partitions", "n_buckets", "block_bits", "bytes", "bits_per_kmer"}
_FREE |= {"seconds", "partition_bits"}


def digest(lines):
    return {"lines": len(lines), "sha256": hashlib.sha256("\n".join(lines).encode()).hexdigest()[:20]}


def settled(facts, free=False):
    """The facts, with only the keys of those that depend on the layout or on time."""
    if isinstance(facts, dict):
        return {key: settled(value, free or key in _FREE) for key, value in facts.items()}
    if isinstance(facts, list | tuple):
        return [settled(value, free) for value in facts]
    return "any" if free else facts


def lines(text):
    return text.splitlines()


def numbers(text):
    """Text, with its fractions as numbers, whose last digits depend on the order of a sum."""
    parts = re.split(r"(\d+\.\d+(?:e-?\d+)?)", text)
    return [float(part) if position % 2 else part for position, part in enumerate(parts)]


def any_order(text):
    header = [line for line in lines(text) if line.startswith("kmer")]
    return {"header": header, "first": text.startswith("kmer"), **digest(sorted(lines(text)))}


def spelled_kmers(text):
    assert all(line.startswith(">") for line in lines(text)[::2])
    words = (line[i : i + 31] for line in lines(text)[1::2] for i in range(len(line) - 30))
    return digest(sorted(min(word, oracle.reverse_complement(word)) for word in words))


def in_order(text):
    return {"start": lines(text)[:2], **digest(lines(text))}


def records(text):
    return digest(sorted(map(" ".join, zip(lines(text)[::2], lines(text)[1::2], strict=True))))


def facts(text):
    return settled(json.loads(text))


def json_lines(text):
    return [json.loads(line) for line in lines(text)]


def pairs(text):
    return settled(dict(line.split("\t") for line in lines(text)))


def contents(index):
    run(f"verify -q {index}")
    return {
        "info": facts(run(f"info --json {index}")),
        "dump": any_order(run(f"dump -q {index}")),
        "spectrum": run(f"spectrum {index}"),
    }


READING = {
    **{f"dump {index}": any_order for index in ("counts", "counts --no-header", "presence", "set", "approx")},
    **{f"info --json {index}": facts for index in ("counts", "presence", "set", "approx")},
    "unitigs counts": spelled_kmers,
    **{
        f"lookup {index} {' '.join(KMERS)}": lines
        for index in ("counts", "counts --no-header", "presence", "set", "approx")
    },
    **{f"query {index} probes.fa": lines for index in ("counts", "presence", "set", "approx")},
    "query counts probes.fa --value fraction --no-header": lines,
    "query counts probes.fa --value mean --min-fraction 0.5": lines,
    "query counts probes.fa --format jsonl": json_lines,
    "query counts probes.fa --format jsonl --value mean --detail": json_lines,
    "query set probes.fa --format jsonl --detail": json_lines,
    "query counts probes.fa --format fasta": lines,
    "query counts probes.fa --format fasta --detail": lines,
    "spectrum counts": lines,
    "spectrum counts --no-header --sample b": lines,
    "spectrum counts --sample a --histo": lines,
    "distance counts": numbers,
    **{f"distance counts --metric {metric}": numbers for metric in METRICS},
    "distance presence --metric jaccard --no-header": numbers,
    "distance counts --metric jaccard --threshold 2": numbers,
    "distance counts --format phylip": numbers,
    "distance counts --tree nj": numbers,
    "distance counts --tree upgma": numbers,
    "superkmers reads": in_order,
    "superkmers reads -k 21 -m 9 --theta 0.5 --level-max 4": in_order,
    "superkmers reads --dereplicate": records,
    "superkmers reads --min-count 2": spelled_kmers,
    "estimate spectrum reads": pairs,
    "estimate spectrum reads -k 21 --json": facts,
    "estimate evidence -b 12 -z 3": pairs,
    "estimate evidence --fp 1e-6 -z 2 -k 25 --read-length 100 --layers 2 --json": facts,
}

# Each makes or changes `new`, which starts as a copy of `counts` unless it is the output.
WRITING = [
    "build -o new reads",
    "build -o new reads --label all -k 21 -m 9 --theta 0 --partition-bits 2 --keep-intermediate",
    "build -o new reads --theta 0.9 --level-max 3 --min-count 2 --max-count 2 --block-bits 1",
    "build -o new reads --min-count auto --ntcard k31.hist --workers 1 --memory 2G --max-open-files 200",
    "add new probes.fa --label more --max-count 1",
    "annotate new notes.tsv",
    "merge -o new counts --payload presence --partition-bits 1",
    "filter counts -o new --keep a,b --keep d --drop b",
    "filter counts -o new --ingroup site=gut --outgroup site!=gut",
    "filter counts -o new --ingroup a,b,c --min-ingroup 2 --outgroup d --max-outgroup 1",
    "compact new --partition-bits 1",
    "reindex new --evidence approx -b 16 -z 2",
    "reindex new --block-bits 0",
    "clean new",
]

REFUSED = [
    "build -o counts reads",
    "build -o none",
    "build -o none missing.fa",
    "build -o none reads -k 10",
    "info missing",
    "lookup counts ACGT",
    "distance presence",
    "distance counts --metric unknown",
    "spectrum counts --histo",
]


def reading(line, reader):
    return lambda: reader(run(f"{line} -q"))


def writing(line):
    def ask():
        shutil.rmtree("new", ignore_errors=True)
        if "-o new" not in line:
            shutil.copytree("counts", "new")
        assert run(f"{line} -q") == ""
        return contents("new")

    return ask


def _headings():
    """The text of `info` is for people, but scripts look for these words at the start of its lines."""
    return {line.split()[0]: True for line in lines(run("info counts")) if line[:1].isupper()}


def _file_names():
    run("distance -q counts --metric all -o folder/")
    run("distance -q counts --metric jaccard,mash --tree nj -o folder/prefix")
    run("distance -q counts --metric jaccard --metric mash --format phylip -o folder/prefix")
    return {file.name: True for file in sorted(Path("folder").iterdir())}


QUESTIONS = {
    **{line: reading(line, reader) for line, reader in READING.items()},
    **{line: writing(line) for line in WRITING},
    **{line: lambda line=line: list(outcome(line)) for line in REFUSED},
    "the files of several metrics": _file_names,
    "the headings of info": _headings,
    "--version": lambda: run("--version").split()[0],
}
